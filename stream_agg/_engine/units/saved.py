"""A level's memory as plain arrays, and back again under a configuration that may have changed."""

from typing import Any

import numpy as np

from stream_agg._engine.units.identity import UNIT
from stream_agg._engine.units.level import Memory, no_memory
from stream_agg._engine.units.rules import Plan
from stream_agg._engine.units.scene import FIRST_TEMPLATE, MEMBER, NONE

_MEMBER_FIELDS = ("serial", "unit", "searched", "due", "calm")
_UNIT_FIELDS = ("serial", "size", "template", "favourite")


def save_level(plan: Plan, memory: Memory, used_habits: np.ndarray) -> dict[str, Any]:
    return {
        "name": plan.name,
        "templates": list(plan.templates),
        "rules": _rules(plan),
        "members": {name: memory.members[name].copy() for name in _MEMBER_FIELDS},
        "units": {name: memory.units[name].copy() for name in _UNIT_FIELDS},
        "habits": memory.habits,
        "used_habits": used_habits,
    }


def load_level(plan: Plan, saved: dict[str, Any]) -> tuple[Memory, np.ndarray, bool]:
    """The memory, the habits that its last tick went by, and whether the rules are the same."""
    members, units = _records(saved["members"], MEMBER), _records(saved["units"], UNIT)
    if saved["rules"] == _rules(plan) and list(saved["templates"]) == list(plan.templates):
        return (
            Memory(members, units, np.array(saved["habits"])),
            np.array(saved["used_habits"]),
            True,
        )
    index = {name: number for number, name in enumerate(plan.templates)}
    renumbered = np.array([*(index.get(name, NONE) for name in saved["templates"]), NONE])
    units["template"] = renumbered[units["template"]]
    units["favourite"] = renumbered[units["favourite"]]
    members["due"] = members["calm"] = 0
    habits = no_memory(plan).habits
    habits[:FIRST_TEMPLATE] = saved["habits"][:FIRST_TEMPLATE]
    return Memory(members, units, habits), habits, False


def _rules(plan: Plan) -> str:
    return repr((plan.span_m, plan.min_fit, plan.accel_mps2, plan.slots))


def _records(columns: dict[str, np.ndarray], dtype: np.dtype) -> np.ndarray:
    records = np.zeros(len(columns["serial"]), dtype)
    for name, column in columns.items():
        records[name] = column
    return records
