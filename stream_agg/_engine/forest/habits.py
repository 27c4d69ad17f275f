"""What an area teaches about its vehicles. Each figure starts from a few imagined cases."""

from dataclasses import dataclass, field

import numpy as np

from stream_agg._engine.forest.table import NONE, ON_COURSE, Yardsticks, length
from stream_agg._engine.forest.whereabouts import USUAL_HALT, moving_chance

_IMAGINED_HALTS = 30.0  # of vehicles, so a few units'
_MEMORY = 2_000.0  # cases
_GLIMPSED, _PASSING = range(2)
_FIRST_TRUST = (0.62, 0.3)
_IMAGINED_LONERS = 4.0
_PACES = 8  # classes of speed
_FIRST_DROVE_ON, _IMAGINED_VANISHED, _HALTING = 0.1, 8.0, 0.5
_BLIND_FOR = 6.0  # windows
_MET = 60.0  # the vehicles that novelty is judged by
_LASTING = 2  # labels that have come back after a silence


@dataclass
class Habits:
    halted_s: float = 0.0  # how long vehicles were known to stand,
    departures: float = 0.0  # and how many then left
    # Of lone vehicles that were only glimpsed, or lost on the move: those found there, and all
    confirmed: list[float] = field(default_factory=lambda: [0.0, 0.0])
    checked: list[float] = field(default_factory=lambda: [0.0, 0.0])
    # By their speed, of members of units that vanished on the move: all, and those that drove on
    vanished: list[float] = field(default_factory=lambda: [0.0] * _PACES)
    drove_on: list[float] = field(default_factory=lambda: [0.0] * _PACES)
    novelty: float = 1.0
    labels_back: int = 0

    def halt_s(self, scales: Yardsticks) -> float:
        imagined = _IMAGINED_HALTS * USUAL_HALT * scales.window_s
        return (self.halted_s + imagined) / (self.departures + _IMAGINED_HALTS)

    @property
    def lasting_labels(self) -> bool:
        """Whether a label stays with its vehicle, so that another label is another vehicle."""
        return self.labels_back >= _LASTING

    def trust(self, rows: np.ndarray, scales: Yardsticks) -> np.ndarray:
        """The chance that each is worth holding. A lone one may be a false alarm or a passer-by."""
        shares = np.add(self.confirmed, np.multiply(_FIRST_TRUST, _IMAGINED_LONERS))
        shares /= np.add(self.checked, _IMAGINED_LONERS)
        kind, on_course = _kind_of_loner(rows, scales), rows["weight"][:, ON_COURSE]
        trust = np.append(shares, 1.0)[kind]
        return np.where(kind == _PASSING, on_course + (1 - on_course) * trust, trust)

    def halting(self, rows: np.ndarray, scales: Yardsticks) -> np.ndarray:
        """Vehicles slow down to halt, and vanish at speed where the sensor cannot see them."""
        share = np.add(self.drove_on, _FIRST_DROVE_ON * _IMAGINED_VANISHED)
        share /= np.add(self.vanished, _IMAGINED_VANISHED)
        return (_HALTING * (1 - share) ** 2 / share)[_pace(rows, scales)]

    def note_vanished(self, rows: np.ndarray, scales: Yardsticks) -> None:
        counts = np.bincount(_pace(rows, scales), minlength=_PACES)
        kept = np.minimum(_MEMORY / (self.vanished + counts + 1), 1.0)
        self.vanished = (kept * (self.vanished + counts)).tolist()
        self.drove_on = (kept * self.drove_on).tolist()

    def note_retaken(self, older: np.ndarray, newer: np.ndarray, scales: Yardsticks) -> None:
        away = newer["first_seen"] - older["last_seen"]
        near = length(newer["start"] - older["place"]) < scales.span_m
        left = ~near | (moving_chance(newer, scales) > 0.5)
        stood = ~np.isnan(older["halted_since"]) & (older["kin"][:, 0] != NONE)
        kept = min(_MEMORY / (self.departures + 1), 1.0)
        # One that is found elsewhere left halfway through, on average.
        self.halted_s = kept * self.halted_s + float((away * np.where(near, 1, 0.5))[stood].sum())
        self.departures = kept * self.departures + float((stood & left).sum())
        self.note_loners(older[~left & (away > scales.window_s)], True, scales)
        self.note_met(int(stood.sum()), False)
        on = older[older["vanished"] & ~near & (away < _BLIND_FOR * scales.window_s)]
        counts = self.drove_on + np.bincount(_pace(on, scales), minlength=_PACES)
        self.drove_on = np.minimum(counts, self.vanished).tolist()

    def note_met(self, count: int, new: bool) -> None:
        kept = (1 - 1 / _MET) ** count
        self.novelty = kept * self.novelty + (1 - kept) * new

    def note_loners(self, rows: np.ndarray, there: bool, scales: Yardsticks) -> None:
        kinds = _kind_of_loner(rows, scales)
        for kind in (_GLIMPSED, _PASSING):
            count = int(np.count_nonzero(kinds == kind))
            kept = min(_MEMORY / (self.checked[kind] + 1), 1.0)
            self.confirmed[kind] = kept * self.confirmed[kind] + count * there
            self.checked[kind] = kept * self.checked[kind] + count


def _pace(rows: np.ndarray, scales: Yardsticks) -> np.ndarray:
    return np.minimum(length(rows["velocity"]) / scales.max_speed * _PACES, _PACES - 1).astype(int)


def _kind_of_loner(rows: np.ndarray, scales: Yardsticks) -> np.ndarray:
    """NONE for a member of a unit, for one that names itself, and for one seen to stand."""
    kind = np.where(moving_chance(rows, scales) > 0.5, _PASSING, NONE)
    kind[rows["glimpsed"] & (kind == NONE)] = _GLIMPSED
    return np.where((rows["kin"] == NONE).all(axis=1) & (rows["label"] == 0), kind, NONE)
