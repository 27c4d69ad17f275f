"""Compiles every kernel, or loads it from the cache, before real reports arrive."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from stream_agg._compiled import COMPILING, on_first_compile
from stream_agg._compiled.cache import folder_of
from stream_agg._engine.area import AreaEngine
from stream_agg._model.config import load_config
from stream_agg._model.reports import DEFAULT_AREA, Correction, ReportBatch

_NOTICE = "compiling the kernels, which takes about a minute, once on each machine"


def compile_kernels(announce: Callable[[str], None]) -> None:
    """`announce` hears of it only if something has to be compiled."""
    if not COMPILING:
        return
    collecting = gc.isenabled()
    gc.disable()  # or the compiler's many objects are rescanned again and again
    try:
        with on_first_compile(lambda: announce(_NOTICE)):
            _rehearse()
    finally:
        if collecting:
            gc.enable()
    if receipt := _receipt():
        with suppress(OSError):
            receipt.parent.mkdir(parents=True, exist_ok=True)
            receipt.touch()


@contextmanager
def kernels_on_demand(announce: Callable[[str], None]) -> Iterator[None]:
    """For work that nobody waits on tick by tick: cached kernels load only as they are called."""
    if not ((receipt := _receipt()) and receipt.exists()):
        compile_kernels(announce)
    with on_first_compile(lambda: announce(_NOTICE)):
        yield


def _receipt() -> Path | None:
    """A file that says that the cache has every kernel of this source."""
    folder = folder_of(compile_kernels)
    return folder / f"complete.{sys.implementation.cache_tag}" if folder else None


@cache
def _rehearse() -> None:
    """Run a short feed that reaches every kernel: units form, are corrected, and leave.

    In a second feed, one sensor is found to be off.
    """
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
    reports = _two_companies([5.0 * turn for turn in range(9)])
    offset = 1e-3 * (np.array(reports.sensors) == reports.sensors[0])
    ticks = AreaEngine(load_config(), DEFAULT_AREA).push(replace(reports, lon=offset)).ticks
    list(ticks[-1].levels)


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
