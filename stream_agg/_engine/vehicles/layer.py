"""One tick of the vehicle level: expire, anneal the new rows, reheat the doubtful, and name."""

from copy import deepcopy
from statistics import median_high, median_low

import numpy as np

from stream_agg._engine.elements import Elements
from stream_agg._engine.vehicles.belief import VERDICT, Frame, judge_types
from stream_agg._engine.vehicles.chains import close_tick
from stream_agg._engine.vehicles.expiry import expire
from stream_agg._engine.vehicles.field import SPIN
from stream_agg._engine.vehicles.index import empty_index
from stream_agg._engine.vehicles.intake import Intake
from stream_agg._engine.vehicles.moves import LONGEST, rearrange
from stream_agg._engine.vehicles.records import MEMBER, NONE, Store
from stream_agg._engine.vehicles.skew import find_skew
from stream_agg._engine.vehicles.snapshot import VehicleSnapshot
from stream_agg._engine.vehicles.summary import SUMMARY, summarise
from stream_agg._engine.vehicles.sweep import sweep, worth_reheating
from stream_agg._engine.vehicles.window import Window
from stream_agg._model.config import VEHICLE, Config
from stream_agg._model.outcome import LevelStats
from stream_agg._model.reports import ReportBatch

_VISITS = 3  # how often a doubtful row is reheated, at doubling intervals
_SKEW_MARGIN = 15.0
_SPARE_NUMBERS = 1_000


class VehicleLayer:
    def __init__(self, config: Config, cold: bool = False) -> None:
        self._config, self._cold = config, cold
        self.window, self.intake = Window(config), Intake(config)
        self.next_serial = 1
        self.tidy_at = _SPARE_NUMBERS
        vehicles = config.vehicles
        classes = sorted(vehicles.classes, key=lambda name: len(vehicles.classes[name]))
        self._type_names = [*vehicles.types, *classes]
        in_class = [[name in vehicles.classes[c] for name in vehicles.types] for c in classes]
        self._classes = np.array(in_class, np.bool_).reshape(len(classes), len(vehicles.types))

    @property
    def store(self) -> Store:
        return self.window.store(self.intake.evidence)

    def expire(self, cutoff: float) -> list[str]:
        """Drop the rows up to a time, and return their report ids."""
        window = self.window
        places = np.flatnonzero(window.stamps <= cutoff)
        if not len(places):
            return []
        expire(self.store, window.memory, window.in_time_order(places))
        return window.free(places)

    def update(self, time: float, batch: ReportBatch | None) -> tuple[VehicleSnapshot, LevelStats]:
        window, habits = self.window, self.intake.habits
        context = window.context
        context["tick"], context["now"] = time, time - self._config.window.tick_s
        context["sweeps"] = context["bounded"] = 0
        new = np.zeros(0, np.int64)
        if batch is not None:
            new = window.add(*self.intake.rows(batch))
            window.due[new] = window.rows["time"][new] + self._wait
        if self._cold:
            self._anneal_afresh()
        else:
            self._anneal(new)
            context["now"] = time
            self._reheat(np.flatnonzero(window.due <= time))
        close_tick(self.store)
        judged = self._ripe_rows(time)
        self._correct_skew(judged)

        clusters, summaries, members = self._summarise()
        self._name(clusters, summaries, members)
        if len(new):
            habits.learn_noise(self.store, new)
        self._learn(judged, clusters, summaries)
        snapshot = self._snapshot(clusters, summaries, members)
        self._tidy()
        count = len(snapshot.verdicts)
        conflict = float(snapshot.verdicts["conflict"].sum()) / max(count, 1)
        sweeps, bounded = self.window.context[["sweeps", "bounded"]][0].item()
        return snapshot, LevelStats(VEHICLE, count, sweeps, conflict, None, bounded)

    @property
    def _wait(self) -> float:
        """How long it takes for more reports to say whether a choice was right."""
        return min(self.intake.habits.usual_gap, self._config.window.length_s / 16)

    def _anneal(self, places: np.ndarray) -> None:
        if len(places):
            window = self.window
            places = window.in_time_order(places)
            clusters = int(np.count_nonzero(window.clusters["alive"]))
            window.reserve_clusters(clusters + 2 * len(places))
            index = empty_index(clusters, window.rows, places)
            sweep(self.store, index, places, np.empty(len(places), SPIN))

    def _reheat(self, places: np.ndarray) -> None:
        if len(places):
            hot = places[worth_reheating(self.store, self.window.due, places, self._wait, _VISITS)]
            self._anneal(hot)
            scratch = np.empty((2, LONGEST), np.int64), np.empty((1, self.window.types.shape[1]))
            rearrange(self.store, self.window.in_time_order(hot), *scratch)

    def _anneal_afresh(self) -> None:
        """Forget every spin, and give the whole window the turns that it would have had."""
        window = self.window
        places = np.flatnonzero(window.rows["live"])
        window.clusters["alive"] = window.clusters["size"] = window.rows["visits"] = 0
        window.rows["cluster"] = window.rows["rival"] = NONE
        window.context["now"] = -np.inf
        self._anneal(places)
        window.context["now"] = window.context["tick"]
        for _ in range(_VISITS):
            self._reheat(places)
        window.rows["visits"][window.rows["serial"] == NONE] = 0

    def _ripe_rows(self, time: float) -> np.ndarray:
        """A tick's worth of rows, old enough that what came after them has arrived."""
        age = time - self.window.stamps - self._config.window.length_s / 4
        return np.flatnonzero((age >= 0) & (age < self._config.window.tick_s))

    def _correct_skew(self, places: np.ndarray) -> None:
        """Adopt a clock's correction if the window, clustered afresh, has less conflict with it."""
        sensors, standing = self.intake.habits.sensors, self.window
        # It takes two named sensors, besides the entry for none.
        if len(self.intake.sensors) < 3 or not (found := find_skew(self.store, places, sensors)):
            return
        offsets = sensors["clock_offset"].copy()
        offsets[found[0]] += found[1]
        # Only differences show. Most clocks are taken to be right.
        heard = np.unique(standing.rows["sensor"][standing.rows["live"] > 0])
        offsets[heard] -= min(median_low(offsets[heard]), median_high(offsets[heard]), key=abs)
        uncorrected = self._worth_with(sensors["clock_offset"], standing)
        if self._worth_with(offsets, standing) > uncorrected + _SKEW_MARGIN:
            sensors["clock_offset"] = offsets
        else:
            self.window = standing

    def _worth_with(self, clock_offsets: np.ndarray, window: Window) -> float:
        """Cluster a copy of the window afresh, and leave that in its place."""
        self.window = window = deepcopy(window)
        window.rows["time"] = window.rows["stamp"] - clock_offsets[window.rows["sensor"]]
        self._anneal_afresh()
        close_tick(self.store)
        return float(np.logaddexp(window.clusters["score"][window.clusters["alive"] > 0], 0).sum())

    def _summarise(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        clusters = np.flatnonzero(self.window.clusters["alive"])
        summaries = np.empty(len(clusters), SUMMARY)
        members = np.empty(self.window.size, MEMBER)
        ends = np.empty(len(self.window.clusters), np.int64)
        summarise(self.store, clusters, members, ends, summaries)
        return clusters, summaries, members

    def _shown(self, clusters: np.ndarray, summaries: np.ndarray) -> np.ndarray:
        least, records = self._config.vehicles.min_reports, self.window.clusters
        believed = (summaries["existence"] > 0.5) | (records["tracks"][clusters] > 0) | (least == 1)
        return believed & (records["size"][clusters] >= least)

    def _name(self, clusters: np.ndarray, summaries: np.ndarray, members: np.ndarray) -> None:
        """An id goes to the cluster that holds most of its reports."""
        serials = summaries["serial"].copy()
        order = np.lexsort((-summaries["votes"], serials))
        serials[order[1:][np.diff(serials[order]) == 0]] = NONE
        nameless = np.flatnonzero((serials == NONE) & self._shown(clusters, summaries))
        serials[nameless] = self.next_serial + np.arange(len(nameless))
        self.next_serial += len(nameless)
        self.window.clusters["serial"][clusters] = serials
        borne = np.repeat(serials, summaries["end"] - summaries["start"])
        changed = np.flatnonzero(borne != members["serial"])
        self.window.rows["serial"][members["place"][changed]] = borne[changed]

    def _learn(self, judged: np.ndarray, clusters: np.ndarray, summaries: np.ndarray) -> None:
        window, habits = self.window, self.intake.habits
        habits.learn_gaps(window.clusters["size"][clusters], summaries)
        existence = summaries["existence"][
            np.searchsorted(clusters, window.rows["cluster"][judged])
        ]
        habits.learn_false_alarms(window.rows["sensor"][judged], existence)

    def _snapshot(
        self, clusters: np.ndarray, summaries: np.ndarray, members: np.ndarray
    ) -> VehicleSnapshot:
        window, evidence = self.window, self.intake.evidence
        serials = window.clusters["serial"][clusters]
        shown = np.flatnonzero(self._shown(clusters, summaries))
        shown = shown[np.argsort(serials[shown])]
        clusters, summaries = clusters[shown], summaries[shown]
        sizes = window.clusters["size"][clusters]
        verdicts = np.empty(len(clusters), VERDICT)
        frame = Frame(evidence.masses, evidence.sets, evidence.sizes, self._classes)
        judge_types(self.store, window.memory, frame, clusters, summaries, members, verdicts)
        elements = Elements(
            serial=window.clusters["serial"][clusters],
            position=summaries["position"].copy(),
            velocity=summaries["velocity"].copy(),
            error_m=summaries["error"].copy(),
            speed_error=summaries["speed_error"].copy(),
            types=window.types[clusters],
            existence=summaries["existence"].copy(),
            affiliation=window.clusters["affiliation"][clusters],
            last_seen=summaries["last_seen"].copy(),
            reports=sizes.astype(np.float64),
            confidence=summaries["existence"].copy(),
        )
        names = list(self.intake.sensors.values), self._type_names
        return VehicleSnapshot(
            elements, verdicts, members, summaries["start"], window.ids.frozen(), *names
        )

    def _tidy(self) -> None:
        """Forget sensors and evidence that nothing refers to, so that memory follows the window."""
        numberings = {"sensor": self.intake.sensors, "kind": self.intake.evidence.kinds}
        if sum(map(len, numberings.values())) < self.tidy_at:
            return
        window = self.window
        memory = window.memory[(window.clusters["alive"] > 0) & (window.bases["reports"] > 0)]
        for name, numbering in numberings.items():
            in_rows = window.rows[name][window.rows["live"] > 0]
            numbering.keep_only(np.union1d(in_rows, memory[name][memory["count"] > 0]).tolist())
        self.tidy_at = 2 * sum(map(len, numberings.values())) + _SPARE_NUMBERS
