"""Sums verdicts into figures: F1, ids kept, the census, and how true the stated certainty is."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import dropwhile
from typing import Any

from stream_agg._model.config import VEHICLE, Config
from stream_agg._sim.judging import Document, JudgedTick, Verdict, judge
from stream_agg._sim.truth import Truth

SCORE_SCHEMA = 1

_BIN_EDGES = (0.0, 0.5, 0.7, 0.8, 0.9, 0.97, 1.0)
_FIGURES = ("belief", "fit", "confidence")
_SURE = 0.9
_CONFIDENCE_BINS = 10


def score(
    config: Config, truth: Truth, reports: Iterable[Document], pictures: Iterable[Document]
) -> dict[str, Any]:
    """What `stream-agg score` prints. Pictures are dicts, as from `Picture.to_dict`."""
    scorecard = Scorecard(config)
    scorecard.add(truth, judge(config, truth, reports, pictures))
    return scorecard.figures()


class Scorecard:
    """Counts over the ticks of one scenario, or of several alike."""

    def __init__(self, config: Config) -> None:
        self._classes = config.vehicles.classes
        self._window_s = config.window.length_s
        names = [VEHICLE, *(level.name for level in config.levels)]
        self._levels: dict[str, Counter[str]] = {name: Counter() for name in names}
        self._ticks: Counter[str] = Counter()
        self._bins: dict[str, dict[int, list[float]]] = {
            figure: defaultdict(lambda: [0, 0.0, 0]) for figure in _FIGURES
        }
        self._confidences: dict[str, list[tuple[float, bool]]] = defaultdict(list)
        self._scored = names

    def add(self, truth: Truth, ticks: Iterable[JudgedTick]) -> None:
        # Where reports are only of units, nothing tells one vehicle of a unit from the next.
        reported = {truth.entities[name].level for name in truth.source.values() if name}
        self._scored = list(dropwhile(lambda name: reported and name not in reported, self._levels))
        last_right: dict[str, tuple[str, float]] = {}  # under which id, and when
        for tick in ticks:
            self._ticks.update(scored=1, missing=tick.picture is None)
            self._take_census(truth, tick)
            for name, reports in tick.owed.items():
                self._levels[truth.entities[name].level].update(owed=1, reports=reports)
            for verdict in tick.verdicts:
                entity, match = verdict.entity, verdict.match
                counts = self._levels[entity["level"]]
                self._calibrate(truth, verdict)
                if match is None:
                    counts["wrong"] += 1
                elif match in tick.owed:
                    known_as, when = last_right.get(match, (entity["id"], tick.time))
                    last_right[match] = entity["id"], tick.time
                    counts["right"] += 1
                    counts["placed"] += verdict.shared_reports
                    counts["typed"] += truth.entities[match].type in (None, entity["type"])
                    counts["switches"] += known_as != entity["id"]
                    if tick.time - when > self._window_s:
                        counts.update(back=1, returned=known_as == entity["id"])

    def _take_census(self, truth: Truth, tick: JudgedTick) -> None:
        """How far the numbers of each type agree, whoever is in what."""
        facts = [truth.entities[name] for name in (*tick.owed, *tick.counted)]
        for level, counts in self._levels.items():
            real = Counter(fact.type for fact in facts if fact.level == level)
            claims = (v.entity["type"] for v in tick.verdicts if v.entity["level"] == level)
            shown = Counter(None if None in real else kind for kind in claims)
            counts.update(agreed=2 * (real & shown).total(), listed=real.total() + shown.total())

    def _calibrate(self, truth: Truth, verdict: Verdict) -> None:
        entity, match = verdict.entity, verdict.match
        if entity["level"] not in self._scored:
            return
        if (confidence := entity.get("confidence")) is not None:
            self._confidences[entity["level"]].append((confidence, match is not None))
            self._bin("confidence", confidence, match is not None)
        figure = "belief" if entity["level"] == VEHICLE else "fit"
        value, claimed = entity.get(figure), entity["type"]
        if value is not None and claimed is not None:
            # A vehicle's belief comes true if its type, or its class, holds the true type.
            true_types = (None, claimed, *self._classes.get(claimed, ()))
            self._bin(figure, value, match is not None and truth.entities[match].type in true_types)

    def _bin(self, figure: str, value: float, right: bool) -> None:
        sums = self._bins[figure][bisect_right(_BIN_EDGES[1:-1], value)]
        sums[:] = sums[0] + 1, sums[1] + value, sums[2] + right

    def figures(self) -> dict[str, Any]:
        levels = [(name, self._levels[name]) for name in self._scored]
        lowest = levels[0][1]
        return {
            "schema": SCORE_SCHEMA,
            "ticks": self._ticks["scored"],
            "ticks_without_picture": self._ticks["missing"],
            "f1": {
                n: share(2 * c["right"], c["right"] + c["wrong"] + c["owed"]) for n, c in levels
            },
            "switches": {n: share(100 * c["switches"], c["right"], 2) for n, c in levels},
            "returned": {n: share(c["returned"], c["back"]) for n, c in levels if c["back"]},
            "census": {n: share(c["agreed"], c["listed"]) for n, c in self._levels.items()},
            "sure": {n: _sureness(self._confidences[n]) for n, _ in levels if self._confidences[n]},
            "placed": share(lowest["placed"], lowest["reports"]),
            "typed": share(lowest["typed"], lowest["right"]),
            "calibration": {
                figure: [_describe_bin(index, *bins[index]) for index in sorted(bins)]
                for figure, bins in self._bins.items()
            },
        }


def calibration_error(claims: list[tuple[float, bool]]) -> float:
    """The mean gap between a stated chance and the share that comes true, over ten bins."""
    excess: dict[int, float] = defaultdict(float)
    for chance, right in claims:
        excess[min(int(chance * _CONFIDENCE_BINS), _CONFIDENCE_BINS - 1)] += chance - right
    return share(sum(map(abs, excess.values())), len(claims))


def _sureness(claims: list[tuple[float, bool]]) -> dict[str, float | None]:
    sure = [right for confidence, right in claims if confidence >= _SURE]
    return {
        "right": share(sum(sure), len(sure)) if sure else None,
        "covered": share(sum(sure), sum(right for _, right in claims)),
        "error": calibration_error(claims),
    }


def _describe_bin(index: int, count: float, total: float, right: float) -> dict[str, float]:
    return {
        "from": _BIN_EDGES[index],
        "to": _BIN_EDGES[index + 1],
        "count": count,
        "mean": share(total, count),
        "right": share(right, count),
    }


def share(part: float, whole: float, digits: int = 3) -> float:
    return round(part / whole, digits) if whole else 0.0
