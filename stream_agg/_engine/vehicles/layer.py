"""One tick of the vehicle level: expire, anneal, review the sensors, learn, and name."""

import math
from collections.abc import Collection
from functools import lru_cache, partial

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.vehicles.association.passes import NO_PLOTS, recluster, settle
from stream_agg._engine.vehicles.association.reheating import VISITS, judge_calm, wait_s
from stream_agg._engine.vehicles.classification.belief import TypeFrame, judge_types
from stream_agg._engine.vehicles.motion.flow import chart_flows
from stream_agg._engine.vehicles.output.judging import BY_EXISTENCE, show
from stream_agg._engine.vehicles.output.snapshot import VehicleSnapshot
from stream_agg._engine.vehicles.sensors.artefacts import Artefacts
from stream_agg._engine.vehicles.sensors.expectation import expect_all
from stream_agg._engine.vehicles.sensors.hulls import hide_parts
from stream_agg._engine.vehicles.sensors.learning import learn
from stream_agg._engine.vehicles.sensors.review import (
    KEEP,
    START_AFRESH,
    is_due,
    next_review,
    review_sensors,
)
from stream_agg._engine.vehicles.sensors.scene import longest_scan, vehicle_density
from stream_agg._engine.vehicles.sensors.velocities import CONTRADICTED, check_velocities
from stream_agg._engine.vehicles.store.expiry import expire
from stream_agg._engine.vehicles.store.intake import PlotIntake, name_key
from stream_agg._engine.vehicles.store.records import NONE, SENSOR, Record, TrackStore
from stream_agg._engine.vehicles.store.tracks import close_tick
from stream_agg._engine.vehicles.store.window import PlotWindow
from stream_agg._model.config import Config
from stream_agg._model.reports import ReportBatch

_DAY_S = 86_400.0  # for which a silent sensor stays listed, at least
_SETTLED = 0.5  # in windows: the ages of a feed between which its first guesses are done again
_GROWN = 2.0
_CALMER = 0.8  # by how much the log of the process noise must have fallen since
_IN_DOUBT = 0.01  # the mean doubt below which that is not worth the work


class VehicleLayer:
    def __init__(self, config: Config, cold: bool = False) -> None:
        self._config, self._cold = config, cold
        self.window, self.intake = PlotWindow(config), PlotIntake()
        self.artefacts, self.next_serial = Artefacts(), 1
        self.listed_s = max(config.window.memory_s, config.window.hold_s, _DAY_S)
        self._frame: TypeFrame | None = None
        vehicles = config.vehicles
        named = _types_and_classes(tuple(vehicles.types), tuple(vehicles.classes.items()))
        self._type_names, self._classes = named
        judged = vehicles.judge_existence and vehicles.min_reports == 1
        self._min_reports = BY_EXISTENCE if judged else vehicles.min_reports

    @property
    def type_frame(self) -> TypeFrame:
        evidence = self.window.evidence
        if self._frame is None or self._frame.masses is not evidence.masses:
            self._frame = TypeFrame(evidence.masses, evidence.sets, evidence.sizes, self._classes)
        return self._frame

    def report_ids(self) -> list[str]:
        return self.window.ids.at(self.window.live)

    def ids_of_track(self, sensor: str | None, track: str) -> list[str]:
        places = self.window.live
        return self.window.ids.at(
            places[self.window.plots["label"][places] == name_key(sensor, track)]
        )

    def retract(self, ids: Collection[str]) -> ReportBatch | None:
        """Drop these reports, and return those that were there, in the default area."""
        window, wanted = self.window, set(ids)
        places = window.live[np.array([id_ in wanted for id_ in self.report_ids()], np.bool_)]
        if not len(places):
            return None
        reports = self.intake.reports(places, window)
        close_tick(window.store, places)
        window.free(places)
        return reports

    def expire(self, cutoff: float) -> list[str]:
        """Drop the plots up to a time, and return their report ids."""
        window = self.window
        places = expire(window.store, window.memory, window.stamps, window.due, cutoff)
        return window.release(places) if len(places) else []

    def update(self, time: float, batch: ReportBatch | None) -> VehicleSnapshot:
        window = self.window
        window.set_tick(time)
        new = NO_PLOTS if batch is None else self.intake.take_in(batch, window)
        held = window.store, window.due, window.sensors
        due, labelled, scanned, measuring, reviewing, echoing = _open_tick(*held, new)
        if scanned:
            given = window.live[window.plots["scan"][window.live] != 0]
            scans = window.plots["scan"][given]
            window.context["longest_scan"] = longest_scan(scans, window.stamps[given])
        if measuring:
            expect_all(window.plots, new, window.sensors, window.context)
            window.context["density"] = vehicle_density(window.plots, window.stamps, window.context)
        if len(new) and (echoing or len(self.artefacts.places)):
            self.artefacts.foresee(window, new)
        if self._cold:
            recluster(window, VISITS, keep_past=False)
        else:
            settle(window, new, due)
        notices = self._review(reviewing, labelled) if len(new) else []
        learn(window.store, window.sensors, window.stamps, new)
        hide_parts(window)
        snapshot = self._snapshot(time, notices)
        self.intake.tidy(window, time - self.listed_s)
        return snapshot

    def _review(self, due: bool, labelled: np.ndarray) -> list[str]:
        """Returns what the user should hear."""
        window, names = self.window, self.intake.sensors.values
        name = self._config.vehicles.reference_sensor
        reference = names.index(name) if name and name in names else NONE
        adopted = review_sensors(window, self.artefacts, reference) if due else KEEP
        if _first_guesses_are_stale(window.nodes, window.context) or adopted:
            _reset_the_time(window.sensors, window.context)
            recluster(window, 2, keep_past=adopted != START_AFRESH)
        if not (adopted or len(labelled)):
            if due:
                close_tick(window.store, NO_PLOTS)
            return []
        doubted = (window.sensors["discounted"] > 0) | (window.sensors["log_speed_unit"] != 0)
        doubted |= check_velocities(window.store, window.sensors, labelled)[:, CONTRADICTED] > 0
        close_tick(window.store, NO_PLOTS)
        untold = (doubted & (window.sensors["told"] == 0)).nonzero()[0].tolist()
        for sensor in untold:
            window.sensors[sensor]["told"] = 1
        return [_velocity_notice(names[sensor]) for sensor in untold]

    def _snapshot(self, time: float, notices: list[str]) -> VehicleSnapshot:
        window, sensor_names = self.window, self.intake.sensors.values.copy()
        shown = show(
            window.store, window.memory, window.sensors, self._min_reports, self.next_serial
        )
        elements, traits, starts, past_ends, members, past, unexplained, self.next_serial = shown
        evidence = elements.types, starts, elements.reports, members, past, past_ends
        learned, sweeps, bounded = _figures(window.sensors, len(sensor_names), window.context)
        return VehicleSnapshot(
            elements,
            traits,
            partial(judge_types, self.type_frame, *evidence),
            members,
            starts,
            past,
            past_ends,
            window.ids.frozen(),
            sensor_names,
            self._type_names,
            self.intake.names,
            learned,
            float(time),
            self.listed_s,
            unexplained,
            notices,
            sweeps,
            bounded,
        )


@kernel
def _figures(sensors: np.ndarray, count: int, context: np.ndarray) -> tuple[np.ndarray, int, int]:
    """A copy of the first sensors, and the tick's work."""
    learned = np.empty(count, SENSOR)
    for which in range(count):
        learned[which] = sensors[which]
    return learned, context[0].sweeps, context[0].bounded


@kernel
def _first_guesses_are_stale(nodes: np.ndarray, contexts: np.ndarray) -> bool:
    """A young feed is clustered again when it proves calmer than was thought, if in doubt."""
    context, excess = contexts[0], 0.0
    if context.log_process_noise > context.settled:
        return False
    if not _SETTLED < (context.tick - context.began) / context.length < _GROWN:
        return False
    context.settled = context.log_process_noise - _CALMER
    for place in range(len(nodes)):
        excess += nodes[place].doubt - _IN_DOUBT if nodes[place].live else 0.0
    return excess > 0


@kernel
def _open_tick(
    store: TrackStore,
    due: np.ndarray,
    sensors: np.ndarray,
    new: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, bool, bool, bool, bool]:
    """The plots that are due and the new ones that have a label; and whether any has a given scan,
    the density is to be measured, a sensor to be reviewed, and any sensor gives second plots."""
    context, count, labels, scanned, reviewing = store.context[0], 0, 0, False, False
    context.sweeps = context.bounded = 0
    _set_the_time(sensors, context)
    judge_calm(context)
    chart_flows(store)
    for which in range(context.track_end):
        store.tracks[which].hidden, store.tracks[which].hull = 0, 0.0
    for place in range(len(due)):
        count += int(due[place] <= context.tick)
    found, labelled, count = np.empty(count, np.int64), np.empty(len(new), np.int64), 0
    for place in range(len(due)):
        if due[place] <= context.tick:
            found[count], count = place, count + 1
    for place in new:
        plot = store.plots[place]
        due[place], labelled[labels] = plot.stamp + wait_s(context), place
        labels, scanned = labels + int(plot.label != 0), scanned or plot.scan & 1 == 1
    measuring = len(new) > 0 and context.review_at <= context.tick
    if measuring:
        context.review_at = next_review(context, context.began)
    echoing = False
    for sensor in sensors:
        reviewing |= is_due(sensor, context)
        for rate in sensor.echoes:
            echoing |= rate > 0
    return found, labelled[:labels], scanned, measuring, reviewing, echoing


@lean
def _set_the_time(sensors: np.ndarray, context: Record) -> None:
    """Ticks follow the clock that is furthest ahead, so the present is the tick on that one."""
    ahead = -math.inf
    for which in range(len(sensors)):
        if sensors[which].last_heard > context.tick - context.length:
            ahead = max(ahead, sensors[which].clock_offset)
    context.present = context.now = context.tick - (ahead if ahead > -math.inf else 0.0)


@kernel
def _reset_the_time(sensors: np.ndarray, context: np.ndarray) -> None:
    _set_the_time(sensors, context[0])


@lru_cache(maxsize=16)
def _types_and_classes(
    types: tuple[str, ...], classes: tuple[tuple[str, tuple[str, ...]], ...]
) -> tuple[tuple[str, ...], np.ndarray]:
    """All their names, and each class's types. The narrowest class comes first."""
    narrowest = sorted(classes, key=lambda entry: len(entry[1]))
    in_class = [[name in members for name in types] for _, members in narrowest]
    names = (*types, *(name for name, _ in narrowest))
    return names, np.array(in_class, np.bool_).reshape(len(classes), len(types))


def _velocity_notice(sensor: str | None) -> str:
    whose = "reports with no sensor" if sensor is None else f"sensor {sensor!r}"
    return (
        f"{whose}: the positions keep contradicting stated speeds or courses, which are "
        "discounted while they do. If they are in another unit, such as knots, or a value means "
        "unknown, say so under [mapping.fields]"
    )
