"""The peer on a scenario folder: its score, and its speed."""

import time
from collections import defaultdict, deque
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks.peer import tracker, units
from stream_agg._model.reports import DEFAULT_AREA
from stream_agg._sim.feed import Report
from stream_agg._sim.folder import read_folder
from stream_agg._sim.scoring import score

# Idle BLAS threads spin, and their processor time would count against the peer.
threadpool_limits(1)


def score_peer(folder: Path) -> dict[str, Any]:
    config, truth, stream = read_folder(folder)
    reports = list(stream)
    pictures = (
        picture | {"area": area}
        for area, own in _by_area(reports).items()
        for picture in units.pictures(
            config, tracker.track(config, own, tracker.Settings()), units.Settings()
        )
    )
    return score(config, truth, reports, pictures)


def tracker_seconds(folder: Path) -> float:
    """Processor time for vehicles alone, without imports, reading or units."""
    config, _, reports = read_folder(folder)
    areas = _by_area(list(reports))
    began = time.process_time()
    for own in areas.values():
        deque(tracker.track(config, own, tracker.Settings()), 0)
    return time.process_time() - began


def _by_area(reports: list[Report]) -> dict[str, list[Report]]:
    areas = defaultdict(list)
    for report in reports:
        areas[report.get("area", DEFAULT_AREA)].append(report)
    return areas
