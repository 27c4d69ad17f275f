"""The `[[levels]]` and `[[known]]` tables: what kinds of unit there are, and which ones exist."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from stream_agg._model.reports import AFFILIATIONS
from stream_agg._model.table import Table, suggestion

VEHICLE = "vehicle"

_MOST_IN_A_SLOT = 1_000


class Slot(NamedTuple):
    label: str  # as it was written
    depth: int  # of what fills it: 0 for vehicles, 1 for the first level's units, and so on
    types: tuple[str, ...]
    least: int
    most: int


@dataclass(frozen=True)
class Level:
    name: str
    span_m: float
    min_fit: float
    # A usual make-up of each, in single types of the level just below. `slots` has the whole truth.
    templates: Mapping[str, Mapping[str, int]]
    slots: Mapping[str, tuple[Slot, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class KnownUnit:
    name: str
    level: str
    type: str
    parent: str | None = None
    affiliation: str = "unknown"
    place: tuple[float, float] | None = None  # latitude and longitude
    error_m: float = 0.0


_Words = Mapping[str, tuple[str, ...]]  # the types that each name stands for, at one depth


def read_levels(root: Table, types: Sequence[str], classes: _Words) -> tuple[Level, ...]:
    levels: list[Level] = []
    below: list[_Words] = [{name: (name,) for name in types} | dict(classes)]
    for table in _entries(root, "levels", ("name", "span_m", "min_fit", "templates")):
        name = table.text("name")
        if name == VEHICLE or any(level.name == name for level in levels):
            raise table.error("name", f"another level is called {name!r}")
        if "/" in name:
            raise table.error("name", "must not hold '/', which parts the area from the id in keys")
        slots = _read_templates(table, below)
        usual = {template: _usual_make_up(own, len(levels)) for template, own in slots.items()}
        span_m, min_fit = table.positive("span_m", most=2e7), table.positive("min_fit", 0.3, most=1)
        levels.append(Level(name, span_m, min_fit, usual, slots))
        below.append({template: (template,) for template in slots})
    return tuple(levels)


def _entries(root: Table, key: str, keys: Sequence[str]) -> list[Table]:
    entries = root.values.get(key, [])
    if not isinstance(entries, list | tuple):
        what = "level" if key == "levels" else "unit"
        raise root.error(key, f"write each {what} as [[{key}]], with two brackets")
    return [Table(entry, root.path(f"{key}[{n}]"), keys) for n, entry in enumerate(entries)]


def _read_templates(level: Table, below: list[_Words]) -> dict[str, tuple[Slot, ...]]:
    table, example = level.table("templates"), next(iter(below[-1]))
    if not table.values:
        raise level.error("templates", f"give at least one, such as pair = {{ {example} = 2 }}")
    templates = {}
    for name in table.values:
        own = table.table(name)
        slots = templates[name] = tuple(_read_slot(own, label, below) for label in own.values)
        if not slots:
            raise table.error(name, "has no slots")
        if not any(slot.least for slot in slots):
            raise table.error(name, "has only optional slots; let one range start at 1")
        if all(slot.depth < len(below) - 1 for slot in slots):
            raise table.error(name, "has no slot for the level just below; move it down a level")
    return templates


def _read_slot(slots: Table, label: str, below: list[_Words]) -> Slot:
    """A name that two levels have means the higher."""
    parts = [part.strip() for part in label.split("|")]
    for depth, words in reversed(list(enumerate(below))):
        for names in ([label], parts):
            if all(name in words for name in names):
                types = dict.fromkeys(kind for name in names for kind in words[name])
                return Slot(label, depth, tuple(types), *_read_range(slots, label))
    known = [name for words in reversed(below) for name in words]
    for name in parts:
        if name not in known:
            raise slots.error(label, f"unknown type; {suggestion(name, known)}")
    raise slots.error(label, "the types of a choice must be of one level")


def _read_range(slots: Table, label: str) -> tuple[int, int]:
    value: Any = slots.values[label]
    if not isinstance(value, list | tuple):
        count = slots.count(label, most=_MOST_IN_A_SLOT)
        return count, count
    whole = len(value) == 2 and all(type(end) is int for end in value)
    if not (whole and 0 <= value[0] <= value[1] and 1 <= value[1] <= _MOST_IN_A_SLOT):
        problem = f"expected the least and the most, from 0 to {_MOST_IN_A_SLOT}, such as [2, 4]"
        raise slots.error(label, f"{problem}, not {value!r}")
    return value[0], value[1]


def _usual_make_up(slots: Sequence[Slot], depth: int) -> dict[str, int]:
    counts: dict[str, int] = {}
    for slot in slots:
        if slot.depth == depth:
            counts[slot.types[0]] = counts.get(slot.types[0], 0) + (slot.least + slot.most + 1) // 2
    return counts


def read_known(root: Table, levels: Sequence[Level]) -> tuple[KnownUnit, ...]:
    keys = ("name", "level", "type", "parent", "affiliation", "lat", "lon", "error_m")
    tables, by_name = _entries(root, "known", keys), {level.name: level for level in levels}
    units = []
    for table in tables:
        level = by_name[_one_of(table, "level", list(by_name))]
        kind = _one_of(table, "type", list(level.templates))
        side = _one_of(table, "affiliation", AFFILIATIONS, "unknown")
        parent = table.text("parent") if "parent" in table.values else None
        place = None
        if table.values.keys() & {"lat", "lon", "error_m"}:
            place = _degrees(table, "lat", 90), _degrees(table, "lon", 180)
        error_m = table.positive("error_m", level.span_m, most=2e7)
        units.append(KnownUnit(table.text("name"), level.name, kind, parent, side, place, error_m))
    above, seen = dict(zip(by_name, list(by_name)[1:], strict=False)), set()
    for table, unit in zip(tables, units, strict=True):
        if (key := (unit.level, unit.parent, unit.name)) in seen:
            raise table.error("name", f"another {unit.level} of the same parent has this name")
        seen.add(key)
        parents = [each.name for each in units if each.level == above.get(unit.level)]
        if unit.parent is not None and parents.count(unit.parent) != 1:
            problem = "no known unit of the level above has this name"
            problem += f"; {suggestion(unit.parent, parents)}"
            twice = unit.parent in parents
            raise table.error("parent", "several units have this name" if twice else problem)
    return tuple(units)


def _one_of(table: Table, key: str, names: Sequence[str], default: str | None = None) -> str:
    if (name := table.text(key, default)) not in names:
        raise table.error(key, f"unknown {key} {name!r}; {suggestion(name, names)}")
    return name


def _degrees(table: Table, key: str, most: int) -> float:
    if (value := table.values.get(key)) is None:
        raise table.error(key, "is required to give a place")
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= most:
        raise table.error(key, f"expected degrees from -{most} to {most}, not {value!r}")
    return float(value)
