"""Reports of whole units, joined into tracks. Each track is one more element of its level.

The level's clustering then decides which unit a track is of. One that joins none is a unit itself.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import compress, groupby
from typing import Any, NamedTuple

import numpy as np

from stream_agg._engine.elements import Elements
from stream_agg._engine.forest.table import Yardsticks, new_rows
from stream_agg._engine.forest.whereabouts import USUAL_HALT, expected, predict, start_from_fix
from stream_agg._engine.standing import LEAVES
from stream_agg._engine.stored_reports import reports_from_state, reports_state
from stream_agg._engine.units.energy.costs import MOST_MISFIT
from stream_agg._engine.units.energy.scene import NONE
from stream_agg._engine.units.energy.tables import LevelSpec
from stream_agg._engine.units.inputs.nearby import Nearby
from stream_agg._engine.units.lifecycle.assignment import assign
from stream_agg._model.config import Config
from stream_agg._model.geo import east_and_north, to_cartesian
from stream_agg._model.reports import ReportBatch

FIRST_TRACK = 1 << 48  # so that tracks' serials sort after those of all entities

_FILTERED = 4  # a track's state comes from this many of its latest reports
_CENTRE = 1 / 6  # how far observers differ on where a unit's centre is, in spans
_GATE = 6.5  # the log odds of a perfect match: two fresh reports are one up to about a span apart
# In spans: past this the odds are below 1, whatever the variance. They reach farthest where it is
# e^(gate − 1) times the least.
_FARTHEST = 2 * _CENTRE * math.exp((_GATE - 1) / 2)
_AT_ONCE = 500  # reports in one assignment, whose cost grows with their square
_REAL = 0.9  # the chance that one report is of a real unit
# As shares of the top speed:
_ANY_SPEED, _STATED_SPEED, _KNOWN_SPEED, _MANOEUVRE = 0.35, 0.1, 0.2, 0.05


class _UnitReport(NamedTuple):
    given: ReportBatch  # of one row
    copy: int  # which of its `count` units this is
    id: str
    time: float
    position: np.ndarray
    variance: float
    velocity: np.ndarray | None
    misfit: np.ndarray  # −log plausibility, by template

    @property
    def name(self) -> tuple[str | None, str, int] | None:
        track = self.given.tracks[0]
        return None if track is None else (self.given.sensors[0], track, self.copy)

    @property
    def look(self) -> tuple[Any, ...]:
        """Reports that share this were told apart by whoever made them."""
        sensor = self.given.sensors[0]
        if self.name is not None:
            return (sensor,)
        return (None, self.id) if sensor is None else (sensor, self.time)


class _Estimate(NamedTuple):
    time: float
    position: np.ndarray
    velocity: np.ndarray
    covariance: tuple[float, float, float]  # on one axis: position, both, velocity
    misfit: np.ndarray
    side: int


@dataclass
class _UnitTrack:
    reports: list[_UnitReport]  # oldest first
    estimate: _Estimate


class ReportedUnits(NamedTuple):
    """A level's tracks at one tick."""

    elements: Elements  # with no `types`
    placed_at: np.ndarray  # the time that each one's error holds for
    misfit: np.ndarray
    observation: list[int]
    report_ids: list[list[str]]


class UnitTracker:
    def __init__(self, spec: LevelSpec, config: Config) -> None:
        self._spec, self._config = spec, config
        self._vehicles = vehicles = config.vehicles
        self._noise = vehicles.accel_mps2 * _MANOEUVRE * vehicles.max_speed_mps
        self._tracks: dict[int, _UnitTrack] = {}
        self._next_serial = FIRST_TRACK
        self.size = 0  # its reports

    def __bool__(self) -> bool:
        return bool(self._tracks)

    def reports(self) -> list[_UnitReport]:
        return [report for track in self._tracks.values() for report in track.reports]

    def names(self) -> list[str | None]:
        """What each track's unit was last called."""
        called = ([r.given.names[0] for r in track.reports] for track in self._tracks.values())
        return [next(filter(None, reversed(own)), None) for own in called]

    def add(self, batch: ReportBatch, hosts: dict[int, np.void]) -> None:
        """`hosts` has the UNIT record for each track whose unit's parts are in sight."""
        rows = [batch.take(slice(row, row + 1)) for row in np.argsort(batch.time, kind="stable")]
        reports = [self._read(row, copy) for row in rows for copy in range(row.count[0])]
        self.size += len(reports)
        named = {r.name: serial for serial, track in self._tracks.items() for r in track.reports}
        window_s = self._config.window.length_s
        for _, spell in groupby(reports, lambda report: report.time // window_s):
            self._join(list(spell), named, hosts)

    def _join(
        self, reports: list[_UnitReport], named: dict[Any, int], hosts: dict[int, np.void]
    ) -> None:
        """Give each report a track. They are in order of time, and span at most a window."""
        first, last = reports[0].time, reports[-1].time
        middle = (first + last) / 2
        reach_m = _FARTHEST * self._spec.span_m + self._vehicles.max_speed_mps * (last - first)
        nearby = Nearby(reach_m)
        unlisted = set(self._tracks)  # those that have changed since `nearby` was last asked
        for _, same_look in groupby(reports, lambda report: (report.time, report.look)):
            unplaced, taken = [], set()
            for report in same_look:
                if report.name is not None and report.name in named:
                    taken.add(self._extend(named[report.name], report))
                else:
                    unplaced.append(report)
            if len(unplaced) > _AT_ONCE:
                unplaced.sort(key=lambda report: nearby.cell_of(report.position))
            if unplaced:
                changed = list(unlisted)
                for serial, own in zip(changed, self._best(changed, middle, hosts), strict=True):
                    nearby.put(serial, own.position + (middle - own.time) * own.velocity)
                unlisted.clear()
            for start in range(0, len(unplaced), _AT_ONCE):
                some = unplaced[start : start + _AT_ONCE]
                serials = sorted(nearby.around(report.position for report in some) - taken)
                chosen = dict(assign(self._log_odds(some, serials, hosts))) if serials else {}
                for row, report in enumerate(some):
                    serial = serials[chosen[row]] if row in chosen else self._next_serial
                    self._next_serial += row not in chosen
                    if report.name is not None:
                        serial = named.setdefault(report.name, serial)
                    taken.add(self._extend(serial, report))
            unlisted |= taken

    def expire(self, cutoff: float, hosted: Collection[int]) -> list[str]:
        """With holding, a track keeps its last report, unless its unit's parts speak for it."""
        stale = [
            serial for serial, track in self._tracks.items() if track.reports[0].time <= cutoff
        ]
        window, held = self._config.window, set()
        if window.hold_s and (alone := [serial for serial in stale if serial not in hosted]):
            time, estimates = cutoff + window.length_s, [self._tracks[s].estimate for s in alone]
            for serial, chance in zip(alone, self._held(estimates, time)[3], strict=True):
                last = self._tracks[serial].reports[-1]
                if _REAL * chance >= LEAVES and last.time > time - window.hold_s:
                    held.add(last.id)
        gone = self._remove(stale, lambda report: report.time <= cutoff and report.id not in held)
        return [report.id for report in gone]

    def _held(self, estimates: list[_Estimate], time: float) -> tuple[np.ndarray, ...]:
        """A unit halts and marches as a vehicle does."""
        rows, scales = new_rows(len(estimates), 1), Yardsticks.of(self._config)
        seen, rows["place"], rows["velocity"], covariance, _, _ = map(
            np.array, zip(*estimates, strict=True)
        )
        rows["last_seen"], rows["variance"] = seen, covariance[:, 0]
        rows["speed_error"] = np.sqrt(covariance[:, 2])
        start_from_fix(rows, scales)
        predict(rows, time, USUAL_HALT * scales.window_s, scales)
        return expected(rows, self._spec.span_m, scales)

    def retract(self, ids: Collection[str]) -> list[ReportBatch]:
        removed = self._remove(list(self._tracks), lambda report: report.id in ids)
        return [report.given for report in removed if report.copy == 0]

    def at(self, time: float) -> ReportedUnits:
        tracks = self._tracks.values()
        seen, position, velocity, covariance, misfit, side = map(
            np.array, zip(*(track.estimate for track in tracks), strict=True)
        )
        known = covariance[:, 2] < (_KNOWN_SPEED * self._vehicles.max_speed_mps) ** 2
        velocity[~known] = 0
        reports = np.array([len(track.reports) for track in tracks], float)
        existence = 1 - (1 - _REAL) ** np.minimum(reports, 2)
        position = position + velocity * np.maximum(time - seen, 0)[:, None]
        cutoff = time - self._config.window.length_s
        if (held := seen <= cutoff).any():
            found = self._held([track.estimate for track in compress(tracks, held)], time)
            position[held], velocity[held], covariance[held, 0] = found[:3]
            existence[held] *= found[3]
        elements = Elements(
            serial=np.array(list(self._tracks)),
            position=position,
            velocity=velocity,
            error_m=np.sqrt(covariance[:, 0]),
            speed_error=np.where(known, np.sqrt(covariance[:, 2]), np.inf),
            types=np.zeros((0, len(self._spec.types))),
            existence=existence,
            affiliation=side,
            last_seen=seen,
            reports=reports,
            confidence=existence,
        )
        looks: dict[tuple[Any, ...], int] = {}
        observation = [looks.setdefault(track.reports[-1].look, len(looks)) for track in tracks]
        ids = [[r.id for r in track.reports if r.time > cutoff] for track in tracks]
        return ReportedUnits(elements, np.where(held, time, seen), misfit, observation, ids)

    def _read(self, row: ReportBatch, copy: int) -> _UnitReport:
        error = self._vehicles.error_m if np.isnan(row.error_m[0]) else float(row.error_m[0])
        speed, course, velocity = row.speed_mps[0], math.radians(row.course_deg[0]), None
        if speed == 0:
            velocity = np.zeros(3)
        elif not np.isnan(speed + course):
            east, north = east_and_north(row.lat, row.lon)
            velocity = speed * (math.sin(course) * east[0] + math.cos(course) * north[0])
        templates = self._spec.templates
        said = [(names, mass) for names, mass in row.evidence[0] if set(names) & set(templates)]
        against = [sum(mass for names, mass in said if name not in names) for name in templates]
        misfit = -np.log(np.maximum(1 - np.array(against, float), math.exp(-MOST_MISFIT)))
        misfit[self._spec.real :] = MOST_MISFIT
        position = to_cartesian(row.lat, row.lon)[0]
        variance = error**2 + (_CENTRE * self._spec.span_m) ** 2
        time = float(row.time[0])
        return _UnitReport(row, copy, row.ids[0], time, position, variance, velocity, misfit)

    def _extend(self, serial: int, report: _UnitReport) -> int:
        earlier = self._tracks[serial].reports if serial in self._tracks else []
        reports = sorted([*earlier, report], key=lambda each: each.time)
        self._tracks[serial] = _UnitTrack(reports, self._filter(reports))
        return serial

    def _remove(self, serials: list[int], goes: Callable[[_UnitReport], bool]) -> list[_UnitReport]:
        removed: list[_UnitReport] = []
        for serial in serials:
            track = self._tracks[serial]
            refit = any(map(goes, track.reports[-_FILTERED:]))
            removed += filter(goes, track.reports)
            track.reports = [report for report in track.reports if not goes(report)]
            if not track.reports:
                del self._tracks[serial]
            elif refit:
                track.estimate = self._filter(track.reports)
        self.size -= len(removed)
        return removed

    def _filter(self, reports: list[_UnitReport]) -> _Estimate:
        """A Kalman filter with nearly constant velocity, alike on each axis."""
        reports, top = reports[-_FILTERED:], self._vehicles.max_speed_mps
        time, position, velocity = reports[0].time, reports[0].position, np.zeros(3)
        pp, pv, vv = reports[0].variance, 0.0, (_ANY_SPEED * top) ** 2
        for report in reports:
            if report is not reports[0]:
                # x ← F x, P ← F P Fᵀ + Q
                ahead, time = report.time - time, report.time
                position = position + ahead * velocity
                pp = self._spread(pp, pv, vv, ahead)
                pv, vv = pv + ahead * (vv + self._noise * ahead / 2), vv + self._noise * ahead
                # K = P Hᵀ / S, x ← x + K y, P ← P − K S Kᵀ
                s, y = pp + report.variance, report.position - position
                position, velocity = position + pp / s * y, velocity + pv / s * y
                pp, pv, vv = pp - pp * pp / s, pv - pp * pv / s, vv - pv * pv / s
            if report.velocity is not None:
                s, y = vv + (_STATED_SPEED * top) ** 2, report.velocity - velocity
                position, velocity = position + pv / s * y, velocity + vv / s * y
                pp, pv, vv = pp - pv * pv / s, pv - pv * vv / s, vv - vv * vv / s
        misfit = np.sum([report.misfit for report in reports], axis=0)
        sides = [int(report.given.affiliation[0]) for report in reversed(reports)]
        side = next(filter(None, sides), 0)
        misfit = np.minimum(misfit - misfit.min(), MOST_MISFIT)
        return _Estimate(time, position, velocity, (max(pp, 0.0), pv, max(vv, 0.0)), misfit, side)

    def _spread(self, pp: Any, pv: Any, vv: Any, ahead: Any) -> Any:
        return pp + 2 * abs(ahead * pv) + ahead**2 * vv + self._noise * abs(ahead) ** 3 / 3

    def _best(self, serials: list[int], now: float, hosts: dict[int, np.void]) -> list[_Estimate]:
        """Each track's own estimate, unless its unit's parts were seen since, or it is held."""
        estimates, held = [self._tracks[serial].estimate for serial in serials], []
        window = self._config.window
        least = (_CENTRE * self._spec.span_m) ** 2
        tight = (least, 0.0, (_STATED_SPEED * self._vehicles.max_speed_mps) ** 2)
        for row, (serial, own) in enumerate(zip(serials, estimates, strict=True)):
            if (host := hosts.get(serial)) is not None and host["seen"] > own.time:
                fix = host["seen"], host["position"], host["velocity"], tight
                estimates[row] = _Estimate(*fix, own.misfit, own.side)
            elif window.hold_s and own.time <= now - window.length_s:
                held.append(row)
        if held:
            found = self._held([estimates[row] for row in held], now)
            for row, place, velocity, variance, _ in zip(held, *found, strict=True):
                rest = estimates[row][-2:]
                estimates[row] = _Estimate(now, place, velocity, (variance, 0, 0), *rest)
        return estimates

    def _log_odds(
        self, reports: list[_UnitReport], serials: list[int], hosts: dict[int, np.void]
    ) -> np.ndarray:
        """That each report is of each track, rather than of a new unit."""
        tracks = [self._tracks[serial] for serial in serials]
        estimates = self._best(serials, reports[0].time, hosts)
        least = (_CENTRE * self._spec.span_m) ** 2
        time, position, velocity, covariance, misfit, side = map(
            np.array, zip(*estimates, strict=True)
        )
        chances = np.exp(-misfit) / np.exp(-misfit).sum(axis=1, keepdims=True)
        ahead = reports[0].time - time
        there = position + ahead[:, None] * velocity
        spread = self._spread(covariance[:, 0], covariance[:, 1], covariance[:, 2], ahead)
        look = reports[0].look
        told_apart = np.array([any(r.look == look for r in track.reports) for track in tracks])
        odds = np.empty((len(reports), len(tracks)))
        for row, report in enumerate(reports):
            variance, own_side = spread + report.variance, report.given.affiliation[0]
            distance = ((report.position - there) ** 2).sum(axis=1)
            odds[row] = _GATE - distance / (2 * variance) - np.log(variance / (2 * least))
            odds[row] += np.log(chances @ np.exp(report.misfit.min() - report.misfit))
            odds[row, told_apart | ((side != own_side) & (side * own_side > 0))] = NONE
        return odds

    def state(self) -> dict[str, Any]:
        rows = [(serial, r) for serial, track in self._tracks.items() for r in track.reports]
        return {
            "next_serial": self._next_serial,
            "reports": reports_state([report.given for _, report in rows]),
            "places": [[serial, report.copy] for serial, report in rows],
        }

    def load(self, state: dict[str, Any]) -> None:
        self._next_serial = state["next_serial"]
        self.size = len(state["places"])
        if state["reports"] is not None:
            batch = reports_from_state(state["reports"])
            for serial, places in groupby(enumerate(state["places"]), lambda place: place[1][0]):
                reports = [self._read(batch.take(slice(n, n + 1)), copy) for n, (_, copy) in places]
                self._tracks[serial] = _UnitTrack(reports, self._filter(reports))
