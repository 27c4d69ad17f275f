"""Reports to vehicles with Stone Soup: Kalman filters, global nearest neighbour, a k-d tree."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.tree import DetectionKDTreeMixIn
from stonesoup.deleter.time import UpdateTimeDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.updater.kalman import KalmanUpdater

from stream_agg._model import geo
from stream_agg._model.config import Config
from stream_agg._sim.feed import Report


@dataclass(frozen=True)
class Settings:
    """Tuned on seed 0 of the five ground kinds. The benchmarks use other seeds."""

    agility: float = 0.3  # process noise, in accel_mps2² seconds
    gate: float = 4.0  # Mahalanobis distance
    confirm: int = 3  # reports before a track is shown
    coast: float = 0.4  # windows without a report before a track is dropped
    tentative_coast: float = 0.18


@dataclass(frozen=True)
class Element:
    """A vehicle or a unit at one tick."""

    id: str
    type: str | None
    members: list[str]
    state: np.ndarray  # east, its rate, north, its rate


class _Associator(DetectionKDTreeMixIn, GNNWith2DAssignment):
    pass


def track(
    config: Config, reports: list[Report], settings: Settings
) -> Iterator[tuple[float, list[Element]]]:
    """The vehicles at each tick of one area, from the reports that had arrived by then."""
    tracker, tick_s = _Tracker(config, reports[0], settings), config.window.tick_s
    tick = math.ceil(reports[0]["time"] / tick_s)
    scans = defaultdict(list)
    for report in reports:
        while report["time"] > tick * tick_s:
            for key in sorted(scans):
                tracker.observe(scans.pop(key))
            yield tick * tick_s, tracker.vehicles(tick * tick_s)
            tick += 1
        kind = (report.get("sensor", ""), report.get("error_m", 0), _has_velocity(report))
        scans[report["time"], *kind].append(report)


def _has_velocity(report: Report) -> bool:
    return "speed_mps" in report and "course_deg" in report


class _Tracker:
    def __init__(self, config: Config, first: Report, settings: Settings) -> None:
        self._config, self._settings = config, settings
        lat, lon = np.array([first["lat"]]), np.array([first["lon"]])
        self._origin = geo.to_cartesian(lat, lon)
        self._axes = np.concatenate(geo.east_and_north(lat, lon))
        self._clock = -math.inf
        self._tracks: set[Track] = set()
        self._reports: dict[Track, list[Report]] = {}
        self._type_scores: dict[Track, np.ndarray] = {}

        vehicles, window_s = config.vehicles, config.window.length_s
        axis = ConstantVelocity(settings.agility * vehicles.accel_mps2**2)
        predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([axis, axis]))
        self._updater = KalmanUpdater(None)
        hypothesiser = DistanceHypothesiser(predictor, self._updater, Mahalanobis(), settings.gate)
        self._associator = _Associator(
            hypothesiser=hypothesiser,
            predictor=predictor,
            updater=self._updater,
            number_of_neighbours=3,
            max_distance=vehicles.max_speed_mps * window_s / 16,
        )
        self._deleter = UpdateTimeDeleter(timedelta(seconds=settings.coast * window_s))
        spread = (vehicles.max_speed_mps / 3) ** 2
        self._initiator = MultiMeasurementInitiator(
            prior_state=GaussianState(np.zeros(4), np.diag([0, spread, 0, spread])),
            deleter=UpdateTimeDeleter(timedelta(seconds=settings.tentative_coast * window_s)),
            data_associator=self._associator,
            updater=self._updater,
            min_points=settings.confirm,
        )

    def observe(self, scan: list[Report]) -> None:
        time = scan[0]["time"]
        if time < self._clock:
            self._attach_late(scan)
            return
        self._clock, moment = time, datetime.fromtimestamp(time, UTC)
        free = self._detections(scan, moment)
        for own, hypothesis in self._associator.associate(self._tracks, free, moment).items():
            if hypothesis:
                own.append(self._updater.update(hypothesis))
                self._note(own, hypothesis.measurement.metadata["report"])
                free.remove(hypothesis.measurement)
        self._tracks -= self._deleter.delete_tracks(self._tracks, timestamp=moment)
        for own in self._initiator.initiate(free, moment):
            self._tracks.add(own)
            for state in own:
                if hasattr(state, "hypothesis"):
                    self._note(own, state.hypothesis.measurement.metadata["report"])

    def vehicles(self, time: float) -> list[Element]:
        found, types = [], self._config.vehicles.types
        for own in self._tracks:
            oldest = time - self._config.window.length_s
            self._reports[own] = [r for r in self._reports[own] if r["time"] > oldest]
            members = [report["id"] for report in self._reports[own]]
            kind = types[self._type_scores[own].argmax()]
            found.append(Element(own.id, kind, members, _state_at(own, time)))
        return sorted(found, key=lambda vehicle: vehicle.members)

    def _attach_late(self, scan: list[Report]) -> None:
        """A filter cannot go back, so a late report gives only its type to the nearest track."""
        tracks = list(self._tracks)
        if not tracks:
            return
        then = np.array([_state_at(own, scan[0]["time"])[::2] for own in tracks])
        gate_m = self._settings.gate * self._error_m(scan[0])
        distance = np.minimum(cdist(self._positions(scan), then), gate_m)
        for row, column in zip(*linear_sum_assignment(distance**2), strict=True):
            if distance[row, column] < gate_m:
                self._note(tracks[column], scan[row])

    def _note(self, own: Track, report: Report) -> None:
        vehicles = self._config.vehicles
        self._reports.setdefault(own, []).append(report)
        scores = self._type_scores.setdefault(own, np.zeros(len(vehicles.types)))
        named = {t for name in report.get("types", ()) for t in vehicles.classes.get(name, [name])}
        weight = -math.log(1.001 - report.get("mass", 0.9))
        scores += [weight * (kind in named) for kind in vehicles.types]

    def _error_m(self, report: Report) -> float:
        return report.get("error_m", self._config.vehicles.error_m)

    def _positions(self, scan: list[Report]) -> np.ndarray:
        lat, lon = np.array([(report["lat"], report["lon"]) for report in scan]).T
        return (geo.to_cartesian(lat, lon) - self._origin) @ self._axes.T

    def _detections(self, scan: list[Report], moment: datetime) -> set[Detection]:
        values, variance = self._positions(scan), self._error_m(scan[0]) ** 2
        model = LinearGaussian(4, (0, 2), np.diag([variance, variance]))
        if _has_velocity(scan[0]):
            speed, course = np.array([(r["speed_mps"], r["course_deg"]) for r in scan]).T
            east, north = speed * np.sin(np.radians(course)), speed * np.cos(np.radians(course))
            values = np.column_stack([values[:, 0], east, values[:, 1], north])
            rate = (0.05 * self._config.vehicles.max_speed_mps) ** 2
            model = LinearGaussian(4, (0, 1, 2, 3), np.diag([variance, rate, variance, rate]))
        return {
            Detection(value, moment, model, {"report": report})
            for value, report in zip(values, scan, strict=True)
        }


def _state_at(own: Track, time: float) -> np.ndarray:
    state = np.array(own.state_vector, dtype=float).ravel()
    state[::2] += state[1::2] * (time - own.timestamp.timestamp())
    return state
