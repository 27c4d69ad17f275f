"""Reads the vehicle level of a version 2 checkpoint, whose plots held their nodes' fields too."""

import numpy as np

from stream_agg._engine.checkpoint import State, put_records
from stream_agg._engine.vehicles.store.records import MODES, STATE


def from_version_2(old: State) -> State:
    bases = np.zeros(len(old["bases"]), STATE)
    alike = [name for name in old["bases"].dtype.names if name != "moments"]
    put_records(bases, slice(None), old["bases"][alike])
    # They lay mode by mode, with the blend last.
    bases["moments"] = old["bases"]["moments"][:, :MODES].swapaxes(1, 2)
    return old | {"nodes": old["plots"], "bases": bases}
