"""The configuration: the window, the vehicle types, and the templates of each level."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib import resources
from pathlib import Path
from typing import Any

from stream_agg._model.feeds import Feed, read_feeds
from stream_agg._model.levels import VEHICLE as VEHICLE
from stream_agg._model.levels import KnownUnit, Level, read_known, read_levels
from stream_agg._model.limits import Limits, read_limits
from stream_agg._model.mapping import FeedMapping, read_mapping
from stream_agg._model.symbols import Symbols, read_symbols
from stream_agg._model.table import ConfigError, Table, suggestion

CONFIG_VERSION = 1

_SECTIONS = (
    "version",
    "window",
    "vehicles",
    "levels",
    "known",
    "limits",
    "mapping",
    "symbols",
    "feeds",
    "areas",
)
# A record is read before its area is known, and the map has one key for all areas.
_NOT_BY_AREA = ("version", "mapping", "symbols", "feeds", "areas")
_LIMITS_OF_AN_AREA = ("window_reports", "held_entities")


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
class Config:
    """A checked configuration. Make one with `load_config` or `Config.from_dict`."""

    window: Window
    vehicles: Vehicles
    levels: tuple[Level, ...]
    limits: Limits
    mapping: FeedMapping
    symbols: Symbols
    feeds: Mapping[str, Feed] = field(default_factory=dict)
    areas: Mapping[str, "Config"] = field(default_factory=dict)  # those with settings of their own
    known: tuple[KnownUnit, ...] = ()

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Config":
        """Check a mapping shaped like the TOML file. Raises `ConfigError`."""
        root = Table(values, "", _SECTIONS)
        if root.count("version", CONFIG_VERSION) != CONFIG_VERSION:
            raise root.error("version", f"this release reads version {CONFIG_VERSION}; upgrade it")
        top, tables = _read_forces(values, ""), root.table("areas")
        areas = {
            name: _read_forces(_overlaid(values, tables, name), tables.path(name))
            for name in tables.values
        }
        types, templates = _names_in([top, *areas.values()])
        shared: dict[str, Any] = {
            "mapping": read_mapping(root, types, templates),
            "symbols": read_symbols(Table(_with_built_in(values), ""), types, templates),
        }
        return replace(
            top,
            **shared,
            feeds=read_feeds(root, types, templates),
            areas={name: replace(own, **shared) for name, own in areas.items()},
        )


def of_area(config: Config, area: str) -> Config:
    return config.areas.get(area, config)


def of_feed(config: Config, name: str | None) -> Config:
    """With that feed's mapping in place of the one at the top."""
    return config if name is None else replace(config, mapping=config.feeds[name].mapping)


def feed_of_topic(config: Config, topic: str) -> str | None:
    return next((name for name, feed in config.feeds.items() if feed.topic == topic), None)


def every_area(config: Config) -> list[Config]:
    """The configuration at the top, and that of each area that has its own."""
    return [config, *config.areas.values()]


def level_names(config: Config) -> list[str]:
    """Those of every area, from the vehicles up."""
    names = (level.name for each in every_area(config) for level in each.levels)
    return [VEHICLE, *dict.fromkeys(names)]


def _with_built_in(values: Mapping[str, Any]) -> Mapping[str, Any]:
    """A file that names no types of its own keeps the built-in order of battle."""
    given = values.get("vehicles", {})
    if not isinstance(given, Mapping) or "types" in given:
        return values
    ground = _built_in()
    return {**ground, **values, "vehicles": {**ground["vehicles"], **given}}


def _read_forces(values: Mapping[str, Any], place: str) -> Config:
    """The tables that an area may have for itself."""
    root = Table(_with_built_in(values), place)
    vehicles = _read_vehicles(root)
    levels = read_levels(root, vehicles.types, vehicles.classes)
    tables = _read_window(root), vehicles, levels, read_limits(root)
    return Config(*tables, FeedMapping(), Symbols(), known=read_known(root, levels))


def _overlaid(top: Mapping[str, Any], areas: Table, name: str) -> dict[str, Any]:
    """An area's keys in place of the same keys at the top. A list of tables is replaced whole."""
    for key in areas.table(name).values.keys() & _NOT_BY_AREA:
        raise areas.table(name).error(key, "cannot differ between areas; put it at the top")
    own = areas.table(name, [key for key in _SECTIONS if key not in _NOT_BY_AREA])
    own.table("limits", _LIMITS_OF_AN_AREA)
    values = {**top, "known": []}  # a unit is in one area
    types = set(own.table("vehicles").names("types", ()))
    if types and not types >= set(top.get("vehicles", {}).get("types", ())):
        # The classes and levels at the top are made of types that this area lacks.
        values["vehicles"], values["levels"] = {**top["vehicles"], "classes": {}}, []
    for key, value in own.values.items():
        above = values.get(key)
        both_tables = isinstance(value, Mapping) and isinstance(above, Mapping)
        values[key] = {**values[key], **value} if both_tables else value
    return values


def _names_in(configs: list[Config]) -> tuple[list[str], dict[str, list[str]]]:
    """Every type and class, and each level's templates."""
    types = (name for each in configs for name in (*each.vehicles.types, *each.vehicles.classes))
    templates: dict[str, list[str]] = {}
    for level in (level for each in configs for level in each.levels):
        templates[level.name] = list(
            dict.fromkeys([*templates.get(level.name, ()), *level.templates])
        )
    return list(dict.fromkeys(types)), templates


def load_config(path: str | os.PathLike[str] | None = None) -> Config:
    """Read a TOML file, or with no path the built-in ground order of battle."""
    if path is None:
        return Config.from_dict(_built_in())
    try:
        data = Path(path).read_bytes()
        utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        config = Config.from_dict(tomllib.loads(data.decode("utf-16" if utf16 else "utf-8-sig")))
        return _with_files_in(config, Path(path).parent)
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise ConfigError(f"{path}: byte {error.start} is not UTF-8; save it as UTF-8") from error
    except (tomllib.TOMLDecodeError, ConfigError) as error:
        raise ConfigError(f"{path}: {error}") from error


def _with_files_in(config: Config, folder: Path) -> Config:
    """A file that the configuration names is looked for beside it."""

    def placed(mapping: FeedMapping) -> FeedMapping:
        return replace(mapping, schema=str(folder / mapping.schema)) if mapping.schema else mapping

    feeds = {name: replace(f, mapping=placed(f.mapping)) for name, f in config.feeds.items()}
    return replace(config, mapping=placed(config.mapping), feeds=feeds)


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
