"""From time to time, asks whether a sensor is other than we take it to be.

A large change has to earn its place in a trial: a sample of the window is clustered afresh with it
and without it, and it is adopted only if the sample has less conflict with it. Reviews come often
while a feed or a sensor is new, and searches that find nothing come half as often each time.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from stream_agg._engine.vehicles.association.index import CONFIRMED
from stream_agg._engine.vehicles.association.passes import recluster, total_worth
from stream_agg._engine.vehicles.sensors.learning import FREE_RISE
from stream_agg._engine.vehicles.sensors.registration import Alignment, PathMatcher
from stream_agg._engine.vehicles.sensors.scene import Looks, find_looks, spread_over
from stream_agg._engine.vehicles.sensors.velocities import (
    BORNE_OUT,
    CONTRADICTED,
    check_velocities,
)
from stream_agg._engine.vehicles.store.records import ANONYMOUS
from stream_agg._engine.vehicles.store.window import PlotWindow

# Bounds on the work
_SENSORS_A_TICK = 4
_SAMPLE = 3_000  # plots, in three patches
_LEAST_PLOTS = 8
_NEAR_PATHS, _FAR_PATHS = 10, 32  # that a plot is compared with: as it stands, and in a search

# Chosen by search or by hand; docs/method.md says on what.
_MARGIN = 15.0  # what a trial must gain, besides
_MARGIN_A_PLOT = 0.05  # this for each of the sensor's plots
_ILL_EXPLAINED = 0.2  # the share of a sensor's plots that starts a search
_SHORT_LIFE = 3.0  # or the mean life of a track, in windows
_WELL_MATCHED = 0.7  # the share that must lie on the others' paths, for there to be no search
_SHARED = 0.9  # and the part of those that must be in the others' tracks
_LEAD_WEIGHT = 3.0
_LEAST_MATCHED = 0.35
_SIGNIFICANT = 20.0
_SMALL_SHIFT = 0.7  # sigmas; a shift below this needs no trial
_UNIT_MARGIN = 0.1  # more for each plot, to read its speeds otherwise
_VAGUE = 1.0  # a log of the velocity noise at which that is tried
_NOISE_STEP = 1.1
_RESTLESS = 0.5  # a log of the process noise that may be the sensor's fault
_MOST_LOG_NOISE = 4.6
_LEAST_VEHICLES = 3  # fewer could be one following another, each in sight of a different sensor
_LOOKS_TO_SEARCH = 3  # turns of a sensor before its first search

_LOG_SPEED_UNITS = np.log([1, 1852 / 3600, 1 / 3.6]).tolist()  # m/s, knots, km/h


class _Proposal(NamedTuple):
    sensors: np.ndarray
    margin: float  # what it must gain in a trial
    calmer: float = 0.0  # by how much the log of the process noise falls with it


def next_review(context: np.void, began: float) -> float:
    return float(context["tick"] + min((context["tick"] - began) / 2, context["length"] / 2))


def review_sensors(window: PlotWindow, reference: int | None) -> bool:
    """Returns whether the window has to be clustered again."""
    sensors, context = window.sensors, window.context[0]
    due = (sensors["review_at"] <= context["tick"]) & (sensors["last_heard"] == context["tick"])
    for sensor in np.flatnonzero(due & (sensors["turns"] > 1))[:_SENSORS_A_TICK].tolist():
        sensors["review_at"][sensor] = next_review(context, sensors["first_heard"][sensor])
        review = _SensorReview(window, sensor, reference)
        if len(review.own) >= _LEAST_PLOTS and (review.learn_looks() or review.calibrate()):
            return True
    return False


class _SensorReview:
    def __init__(self, window: PlotWindow, sensor: int, reference: int | None) -> None:
        self._window, self._sensor, self._reference = window, sensor, reference
        self._live = window.live
        self.own = self._live[window.plots["sensor"][self._live] == sensor]

    def learn_looks(self) -> bool:
        window = self._window
        record, looks = (
            window.sensors[self._sensor],
            find_looks(window.plots, self.own, window.context["speed2"][0]),
        )
        before = record["exclusion_s"]
        if looks is None:
            # One odd spell does not unlearn it.
            record["irregular"] += 1
            looks = None if record["irregular"] < 2 else Looks(0.0, 0.0)
        else:
            record["irregular"] = 0
        if looks is not None:
            record["revisit_s"], record["exclusion_s"] = looks
        if self._sensor == ANONYMOUS:
            record["exclusion_s"] = 0.0  # it may be many sensors
        return not 0.5 * before <= record["exclusion_s"] <= 2 * before

    def calibrate(self) -> bool:
        window, context = self._window, self._window.context[0]
        record = window.sensors[self._sensor]
        if record["turns"] < _LOOKS_TO_SEARCH:
            return False
        standing = self._align_standing()
        if standing and standing.size < _SMALL_SHIFT and self._is_near(standing):
            if standing.significance > _SIGNIFICANT:
                _shift(record, 0.7 * standing.shift)
                self._lean_on_the_best()
            standing = None
        if record["search_at"] > context["tick"]:
            return False
        tried = False
        for change in chain(self._velocities(), self._registration(standing), self._noise()):
            tried = True
            if change is not None and self._worth(change) > self._standing_worth + change.margin:
                window.sensors[:] = change.sensors
                window.context["log_process_noise"] -= change.calmer
                window.sensors["searches"] = window.sensors["search_at"] = 0
                self._lean_on_the_best()
                return True
        if tried:
            # While the window is still filling, more data will soon make a search worth repeating.
            record["searches"] += context["tick"] - record["first_heard"] > context["length"]
            pause = context["length"] * 2.0 ** min(record["searches"], 4) / 4
            record["search_at"] = context["tick"] + pause
        return False

    def _change(self) -> _Proposal:
        plots = len(self._sides[0])
        return _Proposal(self._window.sensors.copy(), min(_MARGIN, plots) + _MARGIN_A_PLOT * plots)

    @cached_property
    def _ill_explained(self) -> bool:
        window, plots, own = self._window, self._window.plots, self.own
        settled = own[plots["time"][own] < plots["time"][own].max()]
        scores, later = window.tracks["score"][plots["track"][settled]], plots["previous"][settled]
        poor = (scores < CONFIRMED) | ((later >= 0) & (window.states["score"][settled] < 0))
        births, lived_s, length = window.context[["births", "lived_s", "length"]][0].item()
        short_lived = births > 2 + lived_s / (_SHORT_LIFE * length)
        return bool(poor.sum() > _ILL_EXPLAINED * len(poor) or short_lived)

    def _velocities(self) -> Iterator[_Proposal]:
        """Read its speeds in another unit, leave its velocities out, or take them in again."""
        window, own, sensor = self._window, self.own, self._sensor
        record, speeds = window.sensors[sensor], window.plots["speed_mps"][own]
        if np.isnan(speeds).all() and np.isnan(window.plots["course_deg"][own]).all():
            return
        verdicts = check_velocities(window.store, window.sensors, own)[sensor]
        against, with_ = verdicts[CONTRADICTED], verdicts[BORNE_OUT]
        if record["discounted"]:
            if with_ > 2 * against:
                yield self._velocity_change(discounted=0)
        elif self._ill_explained or 2 * against > with_ or record["log_noise"][1, 1] > _VAGUE:
            # In a column a wrong speed can link each plot to the next vehicle's, and seem right.
            for unit in _LOG_SPEED_UNITS if (speeds > 0).any() else ():
                if unit != record["log_speed_unit"]:
                    yield self._velocity_change(log_speed_unit=unit)
            change = self._velocity_change(discounted=1, log_speed_unit=0.0)
            yield change._replace(margin=-np.inf) if against > 2 * with_ + 1 else change

    def _velocity_change(self, **fields: float) -> _Proposal:
        change = self._change()
        change.sensors["log_noise"][self._sensor, 1] = 0.0
        for name, value in fields.items():
            change.sensors[name][self._sensor] = value
        return change._replace(margin=change.margin + _UNIT_MARGIN * len(self._sides[0]))

    def _registration(self, standing: Alignment | None) -> Iterator[_Proposal | None]:
        """Shift it. None is a search that found nothing."""
        if standing:
            found = standing if self._is_near(standing) else self._search()
            likely = found and found.matched > _LEAST_MATCHED and found.vehicles >= _LEAST_VEHICLES
            if found and likely and found.size > 0.5 * _SMALL_SHIFT:
                change = self._change()
                _shift(change.sensors[self._sensor], found.shift)
                # A trial is noisy where the sensor has few of the plots, so the pattern has a say.
                lead = found.lead if found.matched > _WELL_MATCHED else 0.0
                yield change._replace(margin=change.margin - _LEAD_WEIGHT * lead)
            else:
                yield None

    def _is_near(self, standing: Alignment) -> bool:
        """Whether its plots lie on the others' paths, and so are in their tracks.

        In a column, vague plots lie on some path wherever they are.
        """
        (own, above), tracks = self._sides, self._window.plots["track"]
        room = len(self._window.tracks)
        mine, theirs = (np.bincount(tracks[side], minlength=room) for side in (own, above))
        fair = 0.3 * mine * len(above) / len(own)
        shared = mine[theirs > fair].sum() / max(mine[mine + theirs > 1].sum(), 1)
        return bool(standing.matched > _WELL_MATCHED and shared > _SHARED * standing.matched)

    def _noise(self) -> Iterator[_Proposal]:
        """Trust its positions less. Their noise may so far have been taken for manoeuvres."""
        change = self._change()
        record, level = change.sensors[self._sensor], self._window.context["log_process_noise"][0]
        noise = record["log_noise"][0].max()
        at_ceiling = noise >= record["noise_ceiling"] + FREE_RISE
        if noise < _MOST_LOG_NOISE and (at_ceiling or level > _RESTLESS or self._ill_explained):
            record["log_noise"][0] += _NOISE_STEP
            record["noise_ceiling"] = max(noise + _NOISE_STEP, record["noise_ceiling"])
            yield change._replace(calmer=level if level > _RESTLESS else 0.0)

    @cached_property
    def _ranking(self) -> list[int]:
        """The sensors with plots enough, the sharpest first."""
        return self._ranked(np.zeros(len(self._window.sensors)))

    def _ranked(self, log_scales: np.ndarray) -> list[int]:
        """By their variances as learned, over these scales."""
        plots = self._window.plots
        sensors = plots["sensor"][self._live]
        counts = np.bincount(sensors)
        heard = np.flatnonzero(counts >= _LEAST_PLOTS).tolist()
        total = np.bincount(sensors, np.log(plots["variance"][self._live, 1]).mean(axis=1))
        return sorted(heard, key=lambda s: (round(2 * (total[s] / counts[s] - log_scales[s])), s))

    @cached_property
    def _sample(self) -> np.ndarray:
        """The whole window, or the plots around three of this sensor's."""
        if len(self._live) <= _SAMPLE:
            return self._live
        positions = self._window.plots["position"]
        patches = []
        for centre in positions[self.own[spread_over(len(self.own), 3)]]:
            apart2 = ((positions[self._live] - centre) ** 2).sum(axis=1)
            patches.append(np.argpartition(apart2, _SAMPLE // 3)[: _SAMPLE // 3])
        return self._live[np.unique(np.concatenate(patches))]

    @cached_property
    def _sides(self) -> tuple[np.ndarray, np.ndarray]:
        """The sample's plots of this sensor, and those of the sensors that rank above it."""
        above = (
            self._ranking[: self._ranking.index(self._sensor)]
            if self._sensor in self._ranking
            else []
        )
        sensors = self._window.plots["sensor"][self._sample]
        return self._sample[sensors == self._sensor], self._sample[np.isin(sensors, above)]

    def _align_standing(self) -> Alignment | None:
        (own, above), window = self._sides, self._window
        own = own[window.tracks["size"][window.plots["track"][own]] > 1]  # less likely false
        if min(len(own), len(above)) < _LEAST_PLOTS:
            return None
        return PathMatcher(window.plots[own], window, above, _NEAR_PATHS).refine(np.zeros(3), 2)

    def _search(self) -> Alignment | None:
        """Track one side alone, as the standing tracks may be spoilt, and match the other to it."""
        own, above = self._sides
        flipped = len(own) > 2 * len(above)
        tracked = self._window.sample(own if flipped else above)
        recluster(tracked, 1)
        places = np.flatnonzero(tracked.tracks["size"][tracked.plots["track"]] >= 2)
        if len(places) < _LEAST_PLOTS:
            return None
        found = PathMatcher(
            self._window.plots[above if flipped else own], tracked, places, _FAR_PATHS
        ).search()
        return found._replace(shift=-found.shift) if flipped else found

    def _worth(self, change: _Proposal) -> float:
        trial = self._window.sample(self._sample)
        trial.sensors[:] = change.sensors
        trial.context["log_process_noise"] -= change.calmer
        recluster(trial, 0)
        return total_worth(trial)

    @cached_property
    def _standing_worth(self) -> float:
        return self._worth(self._change())

    def _lean_on_the_best(self) -> None:
        """Only differences show, so the best sensor is taken to stand true."""
        sensors = self._window.sensors
        if stated := self._ranked(sensors["log_noise"][:, 0, 1]):
            best = self._reference if self._reference in stated else stated[0]
            sensors["offset"][stated] -= sensors["offset"][best].copy()


def _shift(record: np.void, shift: np.ndarray) -> None:
    record["offset"] += shift[:2]
    record["clock_offset"] += shift[2]
