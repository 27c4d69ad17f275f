"""A level's state as plain arrays, and back again under a configuration that may have changed."""

from typing import Any

import numpy as np

from stream_agg._engine.units.energy.scene import FIRST_TEMPLATE, MEMBER, NONE
from stream_agg._engine.units.energy.tables import LevelSpec
from stream_agg._engine.units.level import LevelState, no_state
from stream_agg._engine.units.lifecycle.identity import UNIT

_MEMBER_FIELDS = ("serial", "unit", "searched", "due", "calm")
_UNIT_FIELDS = ("serial", "size", "template", "favourite")


def save_level(spec: LevelSpec, state: LevelState) -> dict[str, Any]:
    return {
        "name": spec.name,
        "templates": list(spec.templates),
        "rules": _rules(spec),
        "members": {name: state.members[name].copy() for name in _MEMBER_FIELDS},
        "units": {name: state.units[name].copy() for name in _UNIT_FIELDS},
        "habits": state.counts,
    }


def load_level(spec: LevelSpec, saved: dict[str, Any]) -> tuple[LevelState, bool]:
    """The state, and whether the rules are the same."""
    members, units = _records(saved["members"], MEMBER), _records(saved["units"], UNIT)
    if saved["rules"] == _rules(spec) and list(saved["templates"]) == list(spec.templates):
        return LevelState(members, units, np.array(saved["habits"])), True
    index = {name: number for number, name in enumerate(spec.templates)}
    renumbered = np.array([*(index.get(name, NONE) for name in saved["templates"]), NONE])
    units["template"] = renumbered[units["template"]]
    units["favourite"] = renumbered[units["favourite"]]
    members["due"] = members["calm"] = 0
    counts = no_state(spec).counts
    counts[:FIRST_TEMPLATE] = saved["habits"][:FIRST_TEMPLATE]
    return LevelState(members, units, counts), False


def _rules(spec: LevelSpec) -> str:
    return repr((spec.span_m, spec.min_fit, spec.accel_mps2, spec.slots))


def _records(columns: dict[str, np.ndarray], dtype: np.dtype) -> np.ndarray:
    records = np.zeros(len(columns["serial"]), dtype)
    for name, column in columns.items():
        records[name] = column
    return records
