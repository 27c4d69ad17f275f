"""One tick of the vehicle level: expire, anneal, review the sensors, learn, and name."""

from collections.abc import Collection

import numpy as np

from stream_agg._engine.elements import Elements
from stream_agg._engine.vehicles.association.index import empty_table
from stream_agg._engine.vehicles.association.passes import NO_PLOTS, recluster, settle, wait_s
from stream_agg._engine.vehicles.association.reheating import VISITS
from stream_agg._engine.vehicles.classification.belief import VERDICT, TypeFrame, judge_types
from stream_agg._engine.vehicles.output.confidence import confidence
from stream_agg._engine.vehicles.output.judging import name_tracks, scanning, to_show
from stream_agg._engine.vehicles.output.snapshot import VehicleSnapshot
from stream_agg._engine.vehicles.output.summary import SUMMARY, summarise
from stream_agg._engine.vehicles.sensors.expectation import expect_all
from stream_agg._engine.vehicles.sensors.learning import hear, learn
from stream_agg._engine.vehicles.sensors.repeats import date_repeats
from stream_agg._engine.vehicles.sensors.review import next_review, review_sensors
from stream_agg._engine.vehicles.sensors.scene import longest_scan, vehicle_density
from stream_agg._engine.vehicles.sensors.velocities import CONTRADICTED, check_velocities
from stream_agg._engine.vehicles.store.expiry import expire
from stream_agg._engine.vehicles.store.intake import PlotIntake, name_key
from stream_agg._engine.vehicles.store.records import MEMBER
from stream_agg._engine.vehicles.store.tracks import close_tick
from stream_agg._engine.vehicles.store.window import PlotWindow
from stream_agg._model.config import VEHICLE, Config
from stream_agg._model.outcome import LevelStats
from stream_agg._model.reports import ReportBatch

_RIPE = 0.25  # in windows: the age at which what came after a plot has arrived
_MOVING = 0.05  # in top speeds; a parked vehicle often states a little
_SETTLED = 0.5  # in windows: the ages of a feed between which its first guesses are done again
_GROWN = 2.0
_CALMER = 0.8  # by how much the log of the process noise must have fallen since
_IN_DOUBT = 0.01  # the mean doubt below which that is not worth the work


class VehicleLayer:
    def __init__(self, config: Config, cold: bool = False) -> None:
        self._config, self._cold = config, cold
        self.window, self.intake = PlotWindow(config), PlotIntake()
        self.next_serial = 1
        vehicles = config.vehicles
        classes = sorted(vehicles.classes, key=lambda name: len(vehicles.classes[name]))
        self._type_names = [*vehicles.types, *classes]
        in_class = [[name in vehicles.classes[c] for name in vehicles.types] for c in classes]
        self._classes = np.array(in_class, np.bool_).reshape(len(classes), len(vehicles.types))

    @property
    def type_frame(self) -> TypeFrame:
        evidence = self.window.evidence
        return TypeFrame(evidence.masses, evidence.sets, evidence.sizes, self._classes)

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
        places = np.flatnonzero(window.stamps <= cutoff)
        if not len(places):
            return []
        expire(window.store, window.memory, window.in_time_order(places))
        return window.free(places)

    def update(self, time: float, batch: ReportBatch | None) -> tuple[VehicleSnapshot, LevelStats]:
        window, context = self.window, self.window.context[0]
        context["tick"], context["sweeps"], context["bounded"] = time, 0, 0
        due = np.flatnonzero(window.due <= time)
        new = NO_PLOTS if batch is None else self._take_in(batch)
        self._set_the_time()
        if self._cold:
            recluster(window, VISITS, keep_past=False)
        else:
            settle(window, new, due)
        notices = self._review(new) if len(new) else []
        age = time - window.stamps - _RIPE * context["length"]
        ripe = np.flatnonzero((age >= 0) & (age < context["tick_s"]))
        late = new[age[new] >= context["tick_s"]]
        learn(window.store, window.sensors, new, np.concatenate([ripe, late]))
        snapshot = self._snapshot(notices)
        self.intake.tidy(window, time - self._config.window.memory_s)
        count = len(snapshot.verdicts)
        conflict = float(snapshot.verdicts["conflict"].sum()) / max(count, 1)
        sweeps, bounded = int(context["sweeps"]), int(context["bounded"])
        return snapshot, LevelStats(VEHICLE, count, sweeps, conflict, None, bounded)

    def _take_in(self, batch: ReportBatch) -> np.ndarray:
        window, context = self.window, self.window.context[0]
        plots, ids = self.intake.plots(batch, window)
        every = np.arange(len(plots))
        hear(plots, every, window.sensors, window.context)
        expect_all(plots, every, window.sensors, window.context)
        new = window.add(plots, ids)
        moving = new[window.plots["speed_mps"][new] > _MOVING * context["max_speed"]]
        if len(moving):
            date_repeats(window.plots, window.live, moving, empty_table(4 * len(moving)))
        window.due[new] = window.stamps[new] + wait_s(window)
        if (plots["scan"] & 1).any():
            given = window.live[window.plots["scan"][window.live] != 0]
            context["longest_scan"] = longest_scan(
                window.plots["scan"][given], window.stamps[given]
            )
        if context["review_at"] <= context["tick"]:
            context["review_at"], live = next_review(context, context["began"]), window.live
            times, positions = window.plots["time"][live], window.plots["position"][live]
            context["density"] = vehicle_density(times, positions, context)
        return new

    def _set_the_time(self) -> None:
        """Ticks follow the clock that is furthest ahead, so the present is the tick on that one."""
        context, sensors = self.window.context[0], self.window.sensors
        heard = sensors["last_heard"] > context["tick"] - context["length"]
        ahead = sensors["clock_offset"][heard].max() if heard.any() else 0.0
        context["present"] = context["now"] = context["tick"] - ahead

    def _review(self, new: np.ndarray) -> list[str]:
        """Returns what the user should hear."""
        window, names = self.window, self.intake.sensors.values
        reference = self._config.vehicles.reference_sensor
        changed = review_sensors(window, names.index(reference) if reference in names else None)
        changed |= self._first_guesses_are_stale()
        if changed:
            self._set_the_time()
            recluster(window, 2)
        doubted = (window.sensors["discounted"] > 0) | (window.sensors["log_speed_unit"] != 0)
        labelled = new[window.plots["label"][new] != 0]
        if len(labelled):
            doubted |= check_velocities(window.store, window.sensors, labelled)[:, CONTRADICTED] > 0
        close_tick(window.store, NO_PLOTS)
        untold = np.flatnonzero(doubted & (window.sensors["told"] == 0)).tolist()
        window.sensors["told"][untold] = 1
        return [_velocity_notice(names[sensor]) for sensor in untold]

    def _first_guesses_are_stale(self) -> bool:
        """A young feed is clustered again when it proves calmer than was thought, if in doubt."""
        window, context = self.window, self.window.context[0]
        age = (context["tick"] - context["began"]) / context["length"]
        if not _SETTLED < age < _GROWN or context["log_process_noise"] > context["settled"]:
            return False
        context["settled"] = context["log_process_noise"] - _CALMER
        return bool(window.plots["doubt"][window.live].mean() > _IN_DOUBT)

    def _snapshot(self, notices: list[str]) -> VehicleSnapshot:
        window, vehicles = self.window, self._config.vehicles
        tracks = np.flatnonzero(window.tracks["alive"])
        summaries, members = np.empty(len(tracks), SUMMARY), np.empty(window.size, MEMBER)
        summarise(window.store, tracks, scanning(window.sensors), members, summaries)
        judged = vehicles.judge_existence and vehicles.min_reports == 1
        showing = to_show(summaries, None if judged else vehicles.min_reports)
        self.next_serial = name_tracks(
            window, tracks, summaries, members, showing, self.next_serial
        )
        shown = np.flatnonzero(showing)
        shown = shown[np.argsort(window.tracks["serial"][tracks[shown]])]
        tracks, summaries = tracks[shown], summaries[shown]
        verdicts = np.empty(len(tracks), VERDICT)
        frame = self.type_frame
        judge_types(window.store, window.memory, frame, tracks, summaries, members, verdicts)
        elements = Elements(
            serial=window.tracks["serial"][tracks],
            position=summaries["position"].copy(),
            velocity=summaries["velocity"].copy(),
            error_m=summaries["error"].copy(),
            speed_error=summaries["speed_error"].copy(),
            types=window.types[tracks],
            existence=summaries["existence"].copy(),
            affiliation=window.tracks["affiliation"][tracks],
            last_seen=summaries["last_seen"].copy(),
            reports=window.tracks["size"][tracks].astype(np.float64),
            confidence=confidence(summaries),
        )
        sensor_names = list(self.intake.sensors.values)
        return VehicleSnapshot(
            elements,
            verdicts,
            members,
            summaries["start"],
            window.ids.frozen(),
            sensor_names,
            self._type_names,
            self.intake.names,
            window.sensors[: len(sensor_names)].copy(),
            window.context.copy()[0],
            self._config.window.memory_s,
            notices,
        )


def _velocity_notice(sensor: str | None) -> str:
    whose = "reports with no sensor" if sensor is None else f"sensor {sensor!r}"
    return (
        f"{whose}: the positions keep contradicting stated speeds or courses, which are "
        "discounted while they do. If they are in another unit, such as knots, or a value means "
        "unknown, say so under [mapping.fields]"
    )
