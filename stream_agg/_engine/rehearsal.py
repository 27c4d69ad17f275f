"""Short feeds that between them reach every kernel."""

from dataclasses import replace
from functools import cache

import numpy as np

from stream_agg._engine.area import AreaEngine
from stream_agg._engine.elements import Elements
from stream_agg._engine.units.hierarchy import Hierarchy
from stream_agg._model.config import load_config
from stream_agg._model.geo import to_cartesian
from stream_agg._model.reports import DEFAULT_AREA, Correction, ReportBatch


@cache
def rehearse() -> None:
    _find_a_sensor_off()
    _form_correct_and_leave()
    _fill_a_large_tick()
    _find_the_parts_of_a_hull()
    _hold()


def rehearse_from_the_top() -> None:
    """Meets the kernels in another order than `rehearse`, so that two processes share the work."""
    _group_given_vehicles()
    engine = AreaEngine(load_config(), DEFAULT_AREA)
    sightings = _two_companies([0.0, 5.0, 10.0, 15.0]).take(slice(0, None, 4))
    for picture in engine.push(replace(sightings, count=np.full(len(sightings), 4))).pictures:
        picture.to_json()


def _form_correct_and_leave() -> None:
    engine = AreaEngine(load_config(), DEFAULT_AREA)
    engine.push(_two_companies([0.0, 5.0, 10.0, 30.0]))
    reports = _two_companies([125.0, 130.0])
    entities = engine.push(reports).pictures[-1].entities
    platoon = next(entity for entity in entities if entity.level == "platoon")
    corrections = [
        Correction("retype", entity=platoon.id, type=platoon.type),
        Correction("attach", entity=platoon.members[0], to=platoon.id),
    ]
    engine.push(replace(reports.take([-2, -1]), ids=["retype", "attach"], corrections=corrections))
    for picture in engine.flush().pictures:
        picture.to_json()


def _find_a_sensor_off() -> None:
    reports = _two_companies([5.0 * turn for turn in range(9)])
    offset = 1e-3 * (np.array(reports.sensors) == reports.sensors[0])
    ticks = AreaEngine(load_config(), DEFAULT_AREA).push(replace(reports, lon=offset)).ticks
    list(ticks[-1].levels)


def _find_the_parts_of_a_hull() -> None:
    """Plots that never scatter have errors that are all shared."""
    reports = _two_companies([2.5 * turn for turn in range(12)])
    AreaEngine(load_config(), DEFAULT_AREA).push(replace(reports, error_m=10 * reports.error_m))


def _fill_a_large_tick() -> None:
    AreaEngine(load_config(), DEFAULT_AREA).push(_two_companies([*np.arange(1, 13) / 4, 6.0]))


def _hold() -> None:
    config = load_config()
    engine = AreaEngine(replace(config, window=replace(config.window, hold_s=600.0)), DEFAULT_AREA)
    for picture in engine.push(_two_companies([0.0, 5.0, 10.0])).pictures:
        picture.to_json()


def _group_given_vehicles() -> None:
    """All that the units need, with no kernel of the vehicles'."""
    config, reports = load_config(), _two_companies([0.0])
    zeros, ones = np.zeros(len(reports)), np.ones(len(reports))
    tanks = np.outer(ones, np.array(config.vehicles.types) == "tank")
    motion = to_cartesian(reports.lat, reports.lon), np.zeros((len(reports), 3)), ones, ones
    rest = tanks, ones, reports.affiliation, zeros, ones, ones
    vehicles, units = Elements(np.arange(len(reports)), *motion, *rest), Hierarchy(config, "e")
    formed = units.update(0.0, vehicles)
    platoon, company = formed.ids(1)[0], formed.ids(2)[0]
    for correction in (
        Correction("retype", entity=platoon, type=next(iter(config.levels[0].templates))),
        Correction("attach", entity=platoon, to=company),
    ):
        units.ledger.add(units.directory.ruling(correction.kind, 0.0, correction))
    units.update(5.0, vehicles).encode("json")


def _two_companies(times: list[float]) -> ReportBatch:
    vehicle = np.tile(np.arange(24), len(times))
    size = len(vehicle)
    return ReportBatch(
        time=np.repeat(times, 24),
        lat=5e-4 * vehicle + 4e-3 * (vehicle // 4) + 0.02 * (vehicle // 12),
        lon=np.zeros(size),
        error_m=np.full(size, 5.0),
        speed_mps=np.where(vehicle == 0, 2.0, 0.0),
        course_deg=np.zeros(size),
        count=1 + (np.arange(size) == size - 1),  # the last is a sighting
        affiliation=np.zeros(size, np.int64),
        ids=[f"{times[0]}-{row}" for row in range(size)],
        areas=[DEFAULT_AREA] * size,
        sensors=[f"sensor {row // 24 % 2}" for row in range(size)],
        tracks=["leader" if number == 0 else None for number in vehicle],
        evidence=[((("tank",), 0.9),)] * size,
        origins=[None] * size,
    )
