"""Sums verdicts into figures: F1, id switches, and how well belief and fit foretell being right."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

from stream_agg._model.config import VEHICLE, Config
from stream_agg._sim.judging import Document, JudgedTick, Verdict, judge
from stream_agg._sim.truth import Truth

SCORE_SCHEMA = 1

_BIN_EDGES = (0.0, 0.5, 0.7, 0.8, 0.9, 0.97, 1.0)


def score(
    config: Config, truth: Truth, reports: Iterable[Document], pictures: Iterable[Document]
) -> dict[str, Any]:
    """What `stream-agg score` prints. Pictures are dicts, as from `Picture.to_dict`."""
    scorecard = Scorecard(config)
    scorecard.add(truth, judge(config, truth, reports, pictures))
    return scorecard.figures()


class Scorecard:
    """Counts over the ticks of one scenario, or of several with one configuration."""

    def __init__(self, config: Config) -> None:
        self._classes = config.vehicles.classes
        names = [VEHICLE, *(level.name for level in config.levels)]
        self._levels: dict[str, Counter[str]] = {name: Counter() for name in names}
        self._ticks: Counter[str] = Counter()
        self._bins: dict[str, dict[int, list[float]]] = {
            figure: defaultdict(lambda: [0, 0.0, 0]) for figure in ("belief", "fit")
        }

    def add(self, truth: Truth, ticks: Iterable[JudgedTick]) -> None:
        known_as: dict[str, str] = {}
        for tick in ticks:
            self._ticks.update(scored=1, missing=tick.picture is None)
            for name, reports in tick.owed.items():
                self._levels[truth.entities[name].level].update(owed=1, reports=reports)
            for verdict in tick.verdicts:
                entity, match = verdict.entity, verdict.match
                counts = self._levels[entity["level"]]
                self._calibrate(truth, verdict)
                if match is None:
                    counts["wrong"] += 1
                elif match in tick.owed:
                    counts["right"] += 1
                    counts["placed"] += verdict.shared_reports
                    counts["typed"] += truth.entities[match].type in (None, entity["type"])
                    counts["switches"] += known_as.get(match, entity["id"]) != entity["id"]
                    known_as[match] = entity["id"]

    def _calibrate(self, truth: Truth, verdict: Verdict) -> None:
        """A vehicle's belief comes true if it is real and its type or class holds the true type."""
        entity = verdict.entity
        figure = "belief" if entity["level"] == VEHICLE else "fit"
        value, claimed = entity.get(figure), entity["type"]
        if value is None or claimed is None:
            return
        true_types = (None, claimed, *self._classes.get(claimed, ()))
        right = verdict.match is not None and truth.entities[verdict.match].type in true_types
        sums = self._bins[figure][bisect_right(_BIN_EDGES[1:-1], value)]
        sums[:] = sums[0] + 1, sums[1] + value, sums[2] + right

    def figures(self) -> dict[str, Any]:
        levels, vehicles = self._levels.items(), self._levels[VEHICLE]
        return {
            "schema": SCORE_SCHEMA,
            "ticks": self._ticks["scored"],
            "ticks_without_picture": self._ticks["missing"],
            "f1": {
                n: _share(2 * c["right"], c["right"] + c["wrong"] + c["owed"]) for n, c in levels
            },
            "switches": {n: _share(100 * c["switches"], c["right"], 2) for n, c in levels},
            "placed": _share(vehicles["placed"], vehicles["reports"]),
            "typed": _share(vehicles["typed"], vehicles["right"]),
            "calibration": {
                figure: [_describe_bin(index, *bins[index]) for index in sorted(bins)]
                for figure, bins in self._bins.items()
            },
        }


def _describe_bin(index: int, count: float, total: float, right: float) -> dict[str, float]:
    return {
        "from": _BIN_EDGES[index],
        "to": _BIN_EDGES[index + 1],
        "count": count,
        "mean": _share(total, count),
        "right": _share(right, count),
    }


def _share(part: float, whole: float, digits: int = 3) -> float:
    return round(part / whole, digits) if whole else 0.0
