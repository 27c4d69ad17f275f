"""The configuration: the window, the vehicle types, and the templates of each level."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

from stream_agg._model.limits import Limits, read_limits
from stream_agg._model.mapping import FeedMapping, read_mapping
from stream_agg._model.symbols import Symbols, read_symbols
from stream_agg._model.table import ConfigError, Table, suggestion

CONFIG_VERSION = 1
VEHICLE = "vehicle"

_SECTIONS = (
    "version",
    "window",
    "vehicles",
    "levels",
    "limits",
    "mapping",
    "symbols",
)


@dataclass(frozen=True)
class Window:
    length_s: float
    tick_s: float
    memory_s: float = 0.0
    hold_s: float = 0.0


@dataclass(frozen=True)
class Vehicles:
    types: tuple[str, ...]
    classes: Mapping[str, tuple[str, ...]]
    max_speed_mps: float
    accel_mps2: float
    min_reports: int
    error_m: float
    judge_existence: bool = False  # `min_reports` was not set
    reference_sensor: str | None = None


@dataclass(frozen=True)
class Level:
    name: str
    span_m: float
    min_fit: float
    templates: Mapping[str, Mapping[str, int]]


@dataclass(frozen=True)
class Config:
    """A checked configuration. Make one with `load_config` or `Config.from_dict`."""

    window: Window
    vehicles: Vehicles
    levels: tuple[Level, ...]
    limits: Limits
    mapping: FeedMapping
    symbols: Symbols

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Config":
        """Check a mapping shaped like the TOML file. Raises `ConfigError`."""
        root = Table(values, "", _SECTIONS)
        if root.count("version", CONFIG_VERSION) != CONFIG_VERSION:
            raise root.error("version", f"this release reads version {CONFIG_VERSION}; upgrade it")
        given = values.get("vehicles", {})
        if isinstance(given, Mapping) and "types" not in given:
            # A file that names no types of its own keeps the built-in order of battle.
            ground = _built_in()
            root = Table({**ground, **values, "vehicles": {**ground["vehicles"], **given}}, "")
        vehicles = _read_vehicles(root)
        levels = _read_levels(root, vehicles)
        return cls(
            window=_read_window(root),
            vehicles=vehicles,
            levels=levels,
            limits=read_limits(root),
            mapping=read_mapping(
                root,
                [*vehicles.types, *vehicles.classes],
                {level.name: level.templates for level in levels},
            ),
            symbols=read_symbols(
                root,
                [*vehicles.types, *vehicles.classes],
                {level.name: level.templates for level in levels},
            ),
        )


def load_config(path: str | os.PathLike[str] | None = None) -> Config:
    """Read a TOML file, or with no path the built-in ground order of battle."""
    if path is None:
        return Config.from_dict(_built_in())
    try:
        data = Path(path).read_bytes()
        utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        return Config.from_dict(tomllib.loads(data.decode("utf-16" if utf16 else "utf-8-sig")))
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise ConfigError(f"{path}: byte {error.start} is not UTF-8; save it as UTF-8") from error
    except (tomllib.TOMLDecodeError, ConfigError) as error:
        raise ConfigError(f"{path}: {error}") from error


def _built_in() -> dict[str, Any]:
    return tomllib.loads(resources.files(__package__).joinpath("ground.toml").read_text("utf-8"))


def _read_window(root: Table) -> Window:
    table = root.table("window", ("length_s", "tick_s", "memory_s", "hold_s"))
    length_s = table.positive("length_s", 120)
    memory_s, hold_s = _duration(table, "memory_s", 10 * length_s), _duration(table, "hold_s", 0)
    window = Window(length_s, table.positive("tick_s", 5), memory_s, hold_s)
    if 0 < hold_s <= length_s:
        raise table.error("hold_s", f"must be 0, or longer than length_s ({length_s:g})")
    if window.tick_s > window.length_s:
        raise table.error("tick_s", f"must not be longer than length_s ({window.length_s:g})")
    if window.tick_s < 0.001:
        raise table.error("tick_s", "must be at least 0.001")
    return window


def _duration(table: Table, key: str, default: float) -> float:
    """Seconds, of which 0 switches something off."""
    value = table.values.get(key, default)
    return 0.0 if value == 0 and value is not False else table.positive(key, default, most=1e10)


def _read_vehicles(root: Table) -> Vehicles:
    keys = ("types", "classes", "max_speed_mps", "accel_mps2", "min_reports", "error_m")
    table = root.table("vehicles", (*keys, "reference_sensor"))
    reference = table.text("reference_sensor") if "reference_sensor" in table.values else None
    types = table.names("types")
    if not types:
        raise table.error("types", "name at least one type")
    class_table = table.table("classes")
    classes = {name: class_table.names(name) for name in class_table.values}
    for name, members in classes.items():
        if name in types:
            raise class_table.error(name, "a type has this name already; rename the class")
        if not members:
            raise class_table.error(name, "name at least one type")
        for member in members:
            if member not in types:
                problem = f"unknown type {member!r}; {suggestion(member, types)}"
                raise class_table.error(name, problem)
    max_speed = table.positive("max_speed_mps", 20, most=1e5)
    return Vehicles(
        types=types,
        classes=classes,
        max_speed_mps=max_speed,
        accel_mps2=table.positive("accel_mps2", 0.015 * max_speed, most=1e5),
        min_reports=table.count("min_reports", 1),
        # One second's travel, so that the default suits walkers and airliners alike.
        error_m=table.positive("error_m", max_speed, most=1e6),
        judge_existence="min_reports" not in table.values,
        reference_sensor=reference,
    )


def _read_levels(root: Table, vehicles: Vehicles) -> tuple[Level, ...]:
    entries = root.values.get("levels", [])
    if not isinstance(entries, list | tuple):
        raise root.error("levels", "write each level as [[levels]], with two brackets")
    levels: list[Level] = []
    below = vehicles.types
    for index, entry in enumerate(entries):
        table = Table(entry, f"levels[{index}]", ("name", "span_m", "min_fit", "templates"))
        name = table.text("name")
        if name == VEHICLE or any(level.name == name for level in levels):
            raise table.error("name", f"another level is called {name!r}")
        if "/" in name:
            raise table.error("name", "must not hold '/', which parts the area from the id in keys")
        templates = _read_templates(table, below)
        span_m = table.positive("span_m", most=2e7)
        levels.append(Level(name, span_m, table.positive("min_fit", 0.3, most=1), templates))
        below = tuple(templates)
    return tuple(levels)


def _read_templates(level: Table, below: tuple[str, ...]) -> dict[str, dict[str, int]]:
    table = level.table("templates")
    if not table.values:
        raise level.error("templates", f"give at least one, such as pair = {{ {below[0]} = 2 }}")
    templates = {}
    for name in table.values:
        slots = table.table(name)
        if not slots.values:
            raise table.error(name, "has no slots")
        for member in slots.values:
            if member not in below:
                raise slots.error(member, f"unknown type; {suggestion(member, below)}")
        templates[name] = {member: slots.count(member, most=1_000) for member in slots.values}
    return templates
