"""The entities of one level at one tick, as the level above sees them."""

from typing import NamedTuple

import numpy as np

from stream_agg._engine.era import Era


class Elements(NamedTuple):
    """One row for each entity, by rising serial. The arrays are never changed once made."""

    serial: np.ndarray  # int64; stays with the thing, and is never used again
    position: np.ndarray  # (n, 3) Earth-centred metres, at the tick
    velocity: np.ndarray  # (n, 3) metres a second
    error_m: np.ndarray  # one sigma per axis
    speed_error: np.ndarray  # one sigma per axis; infinite where nothing is known of the velocity
    types: np.ndarray  # (n, types) probabilities; even over the types that evidence cannot part
    existence: np.ndarray  # the chance that it is real, and no false alarm or double
    affiliation: np.ndarray  # int64 index into AFFILIATIONS
    last_seen: np.ndarray  # epoch seconds
    reports: np.ndarray  # float64; how many reports in the window lie under it
    confidence: np.ndarray  # the chance that it is right as published


def entity_ids(level: str, serials: np.ndarray, era: Era) -> list[str]:
    prefix, suffix = era.affixes(level)
    return [f"{prefix}{number}{suffix}" for number in era.shown(level, serials).tolist()]
