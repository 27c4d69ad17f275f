"""Scores pictures by place against the true world, whether or not a sensor sees it just then."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import datetime
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from stream_agg._model import geo
from stream_agg._model.config import VEHICLE, Config
from stream_agg._sim.judging import Document
from stream_agg._sim.moments import Thing, moments
from stream_agg._sim.scenario import Scales, Scenario
from stream_agg._sim.scoring import SCORE_SCHEMA, calibration_error, share
from stream_agg._sim.truth import Truth

_F1_FIGURES = ("found", "known", "kept")


def score_world(
    config: Config, truth: Truth, reports: Iterable[Document], pictures: Iterable[Document]
) -> dict[str, Any]:
    """What `stream-agg score --world` prints."""
    due = list(moments(config, truth, reports))
    times = [moment.time for moment in due]
    # Of each area, the last picture since the moment before.
    fresh: dict[int, dict[str, Document]] = defaultdict(dict)
    for picture in pictures:
        time = round(datetime.fromisoformat(picture["time"]).timestamp(), 3)
        fresh[bisect_left(times, time)][picture["area"]] = picture
    reaches = _reaches(config)
    ours, oracle = ({name: _Tally(reach) for name, reach in reaches.items()} for _ in range(2))
    latest: dict[str, Document] = {}
    for index, moment in enumerate(due):
        latest |= fresh[index]
        for level in reaches:
            ours[level].add(moment.real[level], moment.owed, _shown(latest.values(), level))
            oracle[level].add(moment.real[level], moment.owed, moment.oracle[level])
    return {
        "schema": SCORE_SCHEMA,
        "ticks": len(due),
        "ticks_without_picture": sum(not fresh[index] for index in range(len(due))),
        **_f1_figures(ours),
        "ghosts": {level: tally.ghosts() for level, tally in ours.items()},
        "sure": {level: calibration_error(t.claims) for level, t in ours.items() if t.claims},
        "oracle": _f1_figures(oracle),
    }


def _reaches(config: Config) -> dict[str, float]:
    """How far from its true place something of each level may be shown."""
    levels = config.levels
    vehicle = levels[0].span_m / 4 if levels else 1.5 * Scales.of(config, Scenario()).spacing_m
    return {VEHICLE: vehicle} | {level.name: level.span_m / 2 for level in levels}


def _shown(pictures: Iterable[Document], level: str) -> list[Thing]:
    found = [(p["area"], e) for p in pictures for e in p["entities"] if e["level"] == level]
    points = geo.to_cartesian(*np.array([(e["lat"], e["lon"]) for _, e in found]).reshape(-1, 2).T)
    return [
        Thing(f"{area}/{entity['id']}", entity["type"], point, entity.get("presence"))
        for (area, entity), point in zip(found, points, strict=True)
    ]


def _f1_figures(tallies: dict[str, "_Tally"]) -> dict[str, dict[str, float]]:
    by_level = {level: tally.f1() for level, tally in tallies.items()}
    return {name: {level: own[name] for level, own in by_level.items()} for name in _F1_FIGURES}


class _Tally:
    """Counts for one level."""

    def __init__(self, reach_m: float) -> None:
        self._reach_m = reach_m
        self._counts: Counter[str] = Counter()
        self._met: Counter[tuple[str, str]] = Counter()  # how often a true and a shown id were near
        self.claims: list[tuple[float, bool]] = []  # each `presence`, and whether it was found

    def add(self, real: list[Thing], owed: set[str], shown: list[Thing]) -> None:
        gaps = cdist(*(np.reshape([t.place for t in own], (-1, 3)) for own in (real, shown)))
        near = gaps <= self._reach_m
        alike = np.zeros_like(near)
        for row, column in np.argwhere(near):
            alike[row, column] = real[row].type in (None, shown[column].type)
            if real[row].id in owed:
                self._met[real[row].id, shown[column].id] += 1
        is_owed = np.array([thing.id in owed for thing in real], dtype=bool)
        rows, columns = self._match(gaps, near)
        # To show a real thing that is not owed neither earns nor costs anything.
        self._counts.update(
            owed=int(is_owed.sum()),
            shown=len(shown),
            spare=int((~is_owed[rows]).sum()),
            found=int(is_owed[rows].sum()),
        )
        known = int(is_owed[self._match(gaps, alike)[0]].sum())
        self._counts["known"] += min(known, int(is_owed[rows].sum()))
        there = set(columns.tolist())
        self.claims += [
            (t.presence, i in there) for i, t in enumerate(shown) if t.presence is not None
        ]

    def _match(self, gaps: np.ndarray, allowed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As many allowed pairs as there can be, one to one, and of those the closest."""
        forbidden = self._reach_m * (len(gaps) + 1)
        rows, columns = linear_sum_assignment(np.where(allowed, gaps, forbidden))
        kept = allowed[rows, columns]
        return rows[kept], columns[kept]

    def f1(self) -> dict[str, float]:
        counts = self._counts
        right = {"found": counts["found"], "known": counts["known"], "kept": self._kept()}
        listed = counts["owed"] + counts["shown"] - counts["spare"]
        return {name: share(2 * count, listed) for name, count in right.items()}

    def ghosts(self) -> float:
        counts = self._counts
        return share(counts["shown"] - counts["found"] - counts["spare"], counts["shown"])

    def _kept(self) -> int:
        """The meetings under the best pairing of true ids with shown ones, as in IDF1."""
        if not self._met:
            return 0
        rows, columns = (
            np.unique(ids, return_inverse=True)[1] for ids in np.array(list(self._met)).T
        )
        table = np.zeros((rows.max() + 1, columns.max() + 1), np.int64)
        table[rows, columns] = list(self._met.values())
        return min(
            int(table[linear_sum_assignment(table, maximize=True)].sum()), self._counts["found"]
        )
