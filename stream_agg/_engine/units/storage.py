"""A level's state as plain arrays, and back again under a configuration that may have changed."""

from typing import Any

import numpy as np

from stream_agg._engine.units.energy.priors import FIRST_TEMPLATE, Priors
from stream_agg._engine.units.energy.scene import MEMBER, NONE
from stream_agg._engine.units.energy.tables import LevelSpec
from stream_agg._engine.units.level import LevelState, UnitLevel
from stream_agg._engine.units.lifecycle.identity import ESTABLISHED, UNIT

_MEMBER_FIELDS = (
    "serial",
    "side",
    "unit",
    "bond",
    "loyalty",
    "searched",
    "rivals",
    "due",
    "calm",
    "left_behind",
)
_UNIT_FIELDS = (
    *("serial", "number", "priority", "born", "size", "side", "template", "favourite", "forced"),
    *("seen", "position", "velocity", "moving", "seen_as", "evident", "parent", "until"),
    *("ahead", "regained", "first_seen"),
)
_TEMPLATE_FIELDS = ("template", "favourite", "forced", "seen_as", "evident")
# What a unit of a version 1 checkpoint lacks, where that is not 0
_UNIT_DEFAULTS = {
    "priority": ESTABLISHED,
    "seen": -np.inf,
    **dict.fromkeys(("forced", "seen_as", "evident", "parent"), NONE),
}


def save_level(level: UnitLevel) -> dict[str, Any]:
    members, units, priors = level.state
    return {
        "name": level.spec.name,
        "types": list(level.spec.types),
        "templates": list(level.spec.templates),
        "rules": _rules(level.spec),
        "members": {name: members[name].copy() for name in _MEMBER_FIELDS},
        "units": {name: units[name].copy() for name in _UNIT_FIELDS},
        "unseen": {name: level.unseen[name].copy() for name in _UNIT_FIELDS}
        if len(level.unseen)
        else None,
        "forgotten": level.forgotten,
        "habits": priors.counts,
        "loners": priors.by_type,
        "drift": list(priors[2:]),
        "wear": level.wear,
        "reports": level.tracker.state(),
        "roll": level.roll.state(),
    }


def load_level(level: UnitLevel, saved: dict[str, Any]) -> bool:
    """Fill a new level. Returns whether its rules are the same as they were."""
    spec, fresh = level.spec, level.state.priors
    members = records_from(saved["members"], MEMBER)
    units = _units(saved["units"])
    if saved.get("unseen"):
        level.unseen = _units(saved["unseen"])
    level.set_wear(saved.get("wear", 0.0))
    level.forgotten = saved.get("forgotten", 0.0)
    if "reports" in saved:
        level.tracker.load(saved["reports"])
    if "roll" in saved:
        level.roll.load(saved["roll"])
    counts = np.array(saved["habits"])
    same = saved["rules"] == _rules(spec) and list(saved["templates"]) == list(spec.templates)
    if not same:
        index = {name: number for number, name in enumerate(spec.templates)}
        renumbered = np.array([*(index.get(name, NONE) for name in saved["templates"]), NONE])
        for records in (units, level.unseen):
            for name in _TEMPLATE_FIELDS:
                records[name] = renumbered[records[name]]
        members["due"] = members["calm"] = 0
        counts = np.append(counts[:FIRST_TEMPLATE], fresh.counts[FIRST_TEMPLATE:])
    by_type = np.array(saved["loners"]) if saved.get("types") == list(spec.types) else fresh.by_type
    level.state = LevelState(
        members, units, Priors(counts, by_type, *saved.get("drift", fresh[2:]))
    )
    return same


def _units(saved: dict[str, Any]) -> np.ndarray:
    first_seen = saved.get("born", np.inf)
    earlier_versions = {"number": saved["serial"], "first_seen": first_seen, **_UNIT_DEFAULTS}
    return records_from(earlier_versions | saved, UNIT)


def _rules(spec: LevelSpec) -> str:
    """Plain slots are written as version 1 wrote them."""
    slots = tuple(
        tuple(
            (slot.label, slot.most) if slot[2:4] == ((slot.label,), slot.most) else tuple(slot)
            for slot in own
        )
        for own in spec.slots
    )
    return repr((spec.span_m, spec.min_fit, spec.accel_mps2, slots))


def records_from(columns: dict[str, Any], dtype: np.dtype) -> np.ndarray:
    records = np.zeros(len(columns["serial"]), dtype)
    for name, column in columns.items():
        records[name] = column
    return records
