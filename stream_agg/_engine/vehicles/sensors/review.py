"""From time to time, asks whether a sensor is other than we take it to be.

A large change has to earn its place in a trial: a sample of the window is clustered afresh with it
and without it, and it is adopted only if the sample has less conflict with it. Reviews come often
while a feed or a sensor is new, and searches that find nothing come half as often each time.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.vehicles.association.passes import recluster, total_worth
from stream_agg._engine.vehicles.classification.evidence import grown
from stream_agg._engine.vehicles.sensors.alignment import WELL_MATCHED, Aligner, shift_by, shift_of
from stream_agg._engine.vehicles.sensors.artefacts import Artefacts
from stream_agg._engine.vehicles.sensors.census import fates_of
from stream_agg._engine.vehicles.sensors.checks import (
    BESIDE,
    LOOKALIKE,
    OVERCOUNTED,
    SOUND,
    overcount,
    share_beside,
    try_a_fresh_start,
)
from stream_agg._engine.vehicles.sensors.learning import FREE_RISE
from stream_agg._engine.vehicles.sensors.registration import SIGNIFICANT, Alignment
from stream_agg._engine.vehicles.sensors.survey import Survey, survey
from stream_agg._engine.vehicles.sensors.velocities import (
    BORNE_OUT,
    CONTRADICTED,
    STANDING,
    check_velocities,
)
from stream_agg._engine.vehicles.store.records import ANONYMOUS, NONE, Record
from stream_agg._engine.vehicles.store.window import PlotWindow

# Bounds on the work
_SENSORS_A_TICK = 4

# Chosen by search or by hand; docs/method.md says on what.
_MARGIN = 15.0  # what a trial must gain, besides
_MARGIN_A_PLOT = 0.05  # this for each of the sensor's plots
_ILL_EXPLAINED = 0.2  # the share of a sensor's plots that starts a search
_SHORT_LIFE = 3.0  # or the mean life of a track, in windows
_WELL_EXPLAINED = 0.02  # the share below which clustering again could only do harm
_SHARED = 0.9  # the part of its well-matched plots that must be in the others' tracks
_LEAD_WEIGHT = 3.0
_LEAST_MATCHED = 0.35
_SMALL_SHIFT = 0.7  # sigmas; a shift below this needs no trial
_VEHICLE_OUT = 2.5  # and one above this lays plots on other vehicles
_UNIT_MARGIN = 0.1  # more for each plot, to read its speeds otherwise
_VAGUE = 1.0  # a log of the velocity noise at which that is tried
_NOISE_STEP = 1.1
_TIME_STEP = 4.0
_RESTLESS = 0.5  # a log of the process noise that may be the sensor's fault
_MOST_LOG_NOISE = 4.6
_LEAST_VEHICLES = 3  # fewer could be one following another, each in sight of a different sensor
_LONG_COLUMN = 8  # vehicles; in a shorter one, the first or the last is plainly left over
_FIRST_AUDIT, _LONGEST_PAUSE = 0.3, 4.0  # windows
_LOOKS_TO_SEARCH = 3  # turns of a sensor before its first search
_LOOKS_FOR_ARTEFACTS = 5  # before which true tracks are thin, and have not yet gone anywhere

KEEP, RECLUSTER, START_AFRESH = range(3)  # what a review asks for the window's tracks

_LOG_SPEED_UNITS = np.log([1, 1852 / 3600, 1 / 3.6]).tolist()  # m/s, knots, km/h


class _Proposal(NamedTuple):
    sensors: np.ndarray
    margin: float  # what it must gain in a trial
    calmer: float = 0.0  # by how much the log of the process noise falls with it
    needed: bool = False  # it is adopted even without a gain, unless another has one
    slight: bool = False  # the tracks can stay as they are


@lean
def next_review(context: Record, began: float) -> float:
    return context.tick + min((context.tick - began) / 2, context.length / 2)


@lean
def is_due(sensor: Record, context: Record) -> bool:
    return sensor.review_at <= context.tick == sensor.last_heard and sensor.turns > 1


@kernel
def _call_up(sensors: np.ndarray, context: np.ndarray) -> int:
    """The first sensor that is due, which then no longer is; or NONE."""
    for which in range(len(sensors)):
        sensor = sensors[which]
        if is_due(sensor, context[0]):
            sensor.review_at = next_review(context[0], sensor.first_heard)
            return which
    return NONE


def review_sensors(window: PlotWindow, artefacts: Artefacts, reference: int) -> int:
    for _ in range(_SENSORS_A_TICK):
        if (sensor := _call_up(window.sensors, window.context)) == NONE:
            break
        found = survey(window, sensor, reference)
        if found and (verdict := _SensorReview(window, sensor, reference, found).run(artefacts)):
            return verdict
    return KEEP


class _SensorReview:
    def __init__(self, window: PlotWindow, sensor: int, reference: int, found: Survey) -> None:
        self._window, self._sensor, self._reference = window, sensor, reference
        self._found, self._record = found, window.sensors[sensor]
        self._aligner = Aligner(window, sensor, found)

    def run(self, artefacts: Artefacts) -> int:
        window, record = self._window, self._record
        if self._learn_looks():
            return RECLUSTER
        if record["turns"] < _LOOKS_TO_SEARCH:
            return KEEP
        subject = window, self._sensor, self._found, fates_of(window.store, self._found.every)
        if try_a_fresh_start(*subject):
            return START_AFRESH
        standing, shift = self._aligner.standing(), shift_of(record)
        searching = record["search_at"] <= window.context["tick"][0]
        # Plots that are out of place say nothing of artefacts, and artefacts spoil other trials.
        astray = standing and searching and not self._is_near(standing)
        if not astray and self._review_artefacts(artefacts, subject[-1]):
            return RECLUSTER
        if self._calibrate(standing):
            record["fault"] = SOUND
            if (shift_of(record) != shift).any():
                artefacts.forget(window, self._sensor)
                record["review_at"] = window.context["tick"][0]
            return RECLUSTER
        if astray and self._review_artefacts(artefacts, subject[-1]):
            return RECLUSTER
        if standing and not self._is_near(standing):
            if self._aligner.lookalike_m:
                record["fault"], record["fault_size"] = LOOKALIKE, self._aligner.lookalike_m
            elif searching or record["fault"] != LOOKALIKE:
                self._note(BESIDE, share_beside(window, self._found))
        else:
            record["fault"] = SOUND
        if not record["fault"]:
            self._note(OVERCOUNTED, overcount(*subject))
        return KEEP

    def _review_artefacts(self, artefacts: Artefacts, fates: np.ndarray) -> bool:
        window, record = self._window, self._record
        if record["turns"] < _LOOKS_FOR_ARTEFACTS:
            return False
        if found := artefacts.review(window, self._sensor, self._found, fates):
            record["review_at"] = window.context["tick"][0]  # the rest is better judged after this
        return found

    def _note(self, fault: int, size: float) -> None:
        self._record["fault"], self._record["fault_size"] = fault if size else SOUND, size

    def _learn_looks(self) -> bool:
        record, found = self._record, self._found
        before = record["exclusion_s"]
        record["irregular"] = irregular = 0 if found.revisit_s else record["irregular"] + 1
        if irregular != 1:  # one odd spell does not unlearn it
            record["revisit_s"], record["exclusion_s"] = found.revisit_s, found.exclusion_s
        if self._sensor == ANONYMOUS:
            record["exclusion_s"] = 0.0  # it may be many sensors
        return not 0.5 * before <= record["exclusion_s"] <= 2 * before

    def _calibrate(self, standing: Alignment | None) -> bool:
        window, context, record = self._window, self._window.context[0], self._record
        if standing and standing.size < _SMALL_SHIFT and self._is_near(standing):
            better = self._look_past(standing)
            if not better and standing.significance > SIGNIFICANT:
                shift_by(record, standing.shift, self._aligner.pivot)
                self._lean_on_the_best()
            standing = better
        if record["search_at"] > context["tick"]:
            return False
        # More noise explains a part of any fault, so it never stands alone.
        noise = list(self._noise())
        changes = [*self._velocities(bool(noise)), *self._registration(standing), *noise]
        gains = [
            (self._worth(change) - self._standing_worth - change.margin, change)
            for change in filter(None, changes)
        ]
        # Several may each explain a part of one fault, so the first that passes will not do.
        if passed := [(gain, change) for gain, change in gains if gain > 0 or change.needed]:
            _, change = max(passed, key=lambda entry: entry[0])
            window.sensors[:] = change.sensors
            window.context["log_process_noise"] -= change.calmer
            window.sensors["searches"] = window.sensors["search_at"] = 0
            self._lean_on_the_best()
            return not change.slight
        if changes:
            # While the window is still filling, more data will soon make a search worth repeating.
            record["searches"] += context["tick"] - record["first_heard"] > context["length"]
            pause = context["length"] * 2.0 ** min(record["searches"], 4) / 4
            record["search_at"] = context["tick"] + pause
        return False

    def _change(self) -> _Proposal:
        plots, sensors = len(self._found.own), self._window.sensors
        return _Proposal(grown(sensors, len(sensors)), min(_MARGIN, plots) + _MARGIN_A_PLOT * plots)

    @property
    def _ill_explained(self) -> bool:
        context = self._window.context[0]
        short_lived = context["births"] > 2 + context["lived_s"] / (_SHORT_LIFE * context["length"])
        return self._found.poor > _ILL_EXPLAINED or bool(short_lived)

    def _velocities(self, noisy: bool) -> Iterator[_Proposal]:
        """Read its speeds in another unit, leave its velocities out, or take them in again."""
        window, found, record = self._window, self._found, self._record
        if not found.states_motion:
            return
        verdicts = check_velocities(window.store, window.sensors, found.own)[self._sensor].tolist()
        against, with_ = verdicts[CONTRADICTED], verdicts[BORNE_OUT]
        vague = record["log_noise"][1, 1] > _VAGUE
        if record["discounted"]:
            if with_ > 2 * against:
                yield self._velocity_change(discounted=0)
        elif against + with_ < min(verdicts[STANDING], _LEAST_VEHICLES):
            return  # where all stand, the smallest unit always fits best, and shows nothing
        elif noisy or self._ill_explained or 2 * against > with_ or vague:
            # In a column a wrong speed can link each plot to the next vehicle's, and seem right.
            for unit in _LOG_SPEED_UNITS if found.states_speed else ():
                if unit != record["log_speed_unit"]:
                    yield self._velocity_change(log_speed_unit=unit)
            change = self._velocity_change(discounted=1, log_speed_unit=0.0)
            yield change._replace(needed=against > 2 * with_ + 1)

    def _velocity_change(self, **fields: float) -> _Proposal:
        change = self._change()
        change.sensors["log_noise"][self._sensor, 1] = 0.0
        for name, value in fields.items():
            change.sensors[name][self._sensor] = value
        return change._replace(margin=change.margin + _UNIT_MARGIN * len(self._found.own))

    def _registration(self, standing: Alignment | None) -> Iterator[_Proposal | None]:
        """Shift it. None is a search that found nothing."""
        if standing:
            found = standing if self._is_near(standing) else self._aligner.search()
            likely = found and found.matched > _LEAST_MATCHED and found.vehicles >= _LEAST_VEHICLES
            if found and likely and found.size > 0.5 * _SMALL_SHIFT:
                change = self._change()
                shift_by(change.sensors[self._sensor], found.shift, self._aligner.pivot)
                # A trial is noisy where the sensor has few of the plots, so the pattern has a say.
                lead = found.lead if found.matched > WELL_MATCHED else 0.0
                yield change._replace(margin=change.margin - _LEAD_WEIGHT * lead)
            else:
                yield None

    def _is_near(self, standing: Alignment) -> bool:
        """Whether its plots lie on the others' paths, and so are in their tracks.

        In a column, vague plots lie on some path wherever they are.
        """
        matched = standing.matched
        return matched > WELL_MATCHED and self._found.shared > _SHARED * matched

    def _noise(self) -> Iterator[_Proposal]:
        """Trust its positions less. Their noise may so far have been taken for manoeuvres."""
        record, level = self._record, self._window.context[0]["log_process_noise"]
        noise = max(record["log_noise"][0].tolist())
        at_ceiling = noise >= record["noise_ceiling"] + FREE_RISE
        if noise < _MOST_LOG_NOISE and (at_ceiling or level > _RESTLESS or self._ill_explained):
            change = self._change()
            tried = change.sensors[self._sensor]
            tried["log_noise"][0] += _NOISE_STEP
            tried["noise_ceiling"] = max(noise + _NOISE_STEP, record["noise_ceiling"])
            calmer = level if level > _RESTLESS else 0.0
            yield change._replace(calmer=calmer)
            yield from self._timing(calmer)
        if record["time_variance"]:
            change = self._change()
            less = record["time_variance"] / _TIME_STEP
            change.sensors[self._sensor]["time_variance"] = less * (less > self._least_blur)
            yield change._replace(margin=0.0, slight=self._found.poor < _WELL_EXPLAINED)

    @property
    def _least_blur(self) -> float:
        """The variance of a stamp that does as much as the stated error, at a usual speed."""
        log_stated = self._found.log_variances[self._sensor] - self._record["log_noise"][0, 1]
        return float(np.exp(log_stated) / (2 * self._window.context[0]["speed2"]))

    def _timing(self, calmer: float) -> Iterator[_Proposal]:
        """Trust its stamps less, and its positions as much as it says."""
        record = self._record
        # Rounding to steps of q has a variance of q² / 12, and leaves no shorter gap than q.
        most = (record["revisit_s"] or record["usual_turn"]) ** 2 / 12
        for variance in (most, most / _TIME_STEP):
            if variance > max(self._least_blur, 1.5 * record["time_variance"]):
                change = self._change()
                tried = change.sensors[self._sensor]
                tried["time_variance"], tried["noise_ceiling"] = variance, 0.0
                tried["log_noise"][0] = np.minimum(tried["log_noise"][0], 0.0)
                yield change._replace(calmer=calmer)

    def _look_past(self, standing: Alignment) -> Alignment | None:
        """A much better shift than one that seems right.

        In a long column, plots that are one vehicle out lie on the others' paths too.
        """
        record, context = self._record, self._window.context[0]
        tick, age = context["tick"], context["tick"] - record["first_heard"]
        due = max(record["audit_at"], record["search_at"]) <= tick
        if not due or age < _FIRST_AUDIT * context["length"] or standing.vehicles < _LONG_COLUMN:
            return None
        record["audit_at"] = tick + min(age, _LONGEST_PAUSE * context["length"])
        found = self._aligner.search_standing()
        if found.size > _VEHICLE_OUT and found.lead > SIGNIFICANT:
            return found._replace(lead=0.0)  # against what seems right, the trial alone decides
        return None

    def _worth(self, change: _Proposal) -> float:
        trial = self._window.sample(self._found.sample)
        trial.sensors = change.sensors
        trial.context["log_process_noise"] -= change.calmer
        recluster(trial, 0)
        return total_worth(trial)

    @cached_property
    def _standing_worth(self) -> float:
        return self._worth(self._change())

    def _lean_on_the_best(self) -> None:
        """Only differences show, so the best sensor is taken to stand true."""
        sensors = self._window.sensors
        grades = np.rint(2 * (self._found.log_variances - sensors["log_noise"][:, 0, 1]))
        stated = np.flatnonzero(grades < np.inf).tolist()
        best = self._reference if self._reference in stated else grades.argmin()
        sensors["offset"][stated] -= sensors["offset"][best].copy()
