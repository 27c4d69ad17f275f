"""Finds the plotted vehicles that a group's sightings are of, so that none is counted twice.

A berth is held against each track where that track was at the time of the group's last sighting.
Costs are −log likelihood ratios, and 0 is a vehicle of an unknown type at just the place named.
"""

from collections import defaultdict

import numpy as np

from stream_agg._engine.sightings.groups import SightedGroup
from stream_agg._engine.sightings.motion import COURSE, POSITION, VARIANCE, MotionModel
from stream_agg._engine.sightings.records import Look
from stream_agg._engine.sightings.roster import Berth
from stream_agg._engine.vehicles.output.snapshot import VehicleSnapshot
from stream_agg._engine.vehicles.store.window import PlotWindow

_POSSIBLE = 7.0  # under four sigmas, for a vehicle that is part of a whole matching group
_CLEAR = 3.0  # for one that matches alone, or that another group has claimed
_LOYALTY = 1.5  # to the host of the last tick
_SCATTER = 0.3  # one sigma of a vehicle about its group's middle, in spans
_TURNING = 0.3  # how far a track departs from its line, for each metre that it is extended
_MOST_MISFIT = 3.0  # a person may name the wrong type
_AGAINST_COURSE = 3.0
_OTHER_SIDE = 7.0  # so only a whole group, of the right types and at the very place, is disputed


class PlottedVehicles:
    """The vehicles that sensors' plots have made, and where they were at any time in the window."""

    def __init__(
        self, snapshot: VehicleSnapshot, window: PlotWindow, motion: MotionModel, span_m: float
    ) -> None:
        self._snapshot, self._window, self._motion = snapshot, window, motion
        self._elements, self._scatter = snapshot.elements, (_SCATTER * span_m) ** 2
        self._ends = snapshot.starts + snapshot.elements.reports.astype(np.int64)
        self._sides = np.zeros(len(snapshot.starts), np.int64)  # that its guests give
        self._guests: dict[int, set[Look]] = defaultdict(set)
        self._sensors = {name: number for number, name in enumerate(snapshot.sensor_names)}

    def host(self, groups: list[SightedGroup]) -> None:
        """Set each berth's `host`. The group that fits best chooses first."""
        offers = [(self._offers(group), group) for group in groups]
        for own, group in sorted(filter(lambda pair: pair[0], offers), key=lambda pair: pair[0][0]):
            self._accept(group, own)

    def _offers(self, group: SightedGroup) -> list[tuple[float, int, int]]:
        """(cost, vehicle, kind of berth), the cheapest first."""
        rows, costs = self._near(group)
        if not len(rows):
            return []
        elements, serials = self._elements, [berth.serial for berth in group.berths]
        costs -= _LOYALTY * np.isin(elements.serial[rows], serials)
        if group.affiliation:
            costs += _OTHER_SIDE * ~np.isin(elements.affiliation[rows], (0, group.affiliation))
        offers = []
        for kind, berth in {berth.kind: berth for berth in group.berths[::-1]}.items():
            types = berth.types
            likeness = np.maximum(elements.types[rows] @ types * len(types), 1e-9)
            total = costs + np.clip(-np.log(likeness), -1.0, _MOST_MISFIT)
            pairs = zip(total.tolist(), rows.tolist(), strict=True)
            offers += [(cost, row, kind) for cost, row in pairs if cost < _POSSIBLE]
        return sorted(offers)

    def _near(self, group: SightedGroup) -> tuple[np.ndarray, np.ndarray]:
        elements, spot, usual = self._elements, group.last, self._motion.speed
        place, course = spot.row[POSITION : POSITION + 3], spot.row[COURSE : COURSE + 3]
        least = spot.row[VARIANCE] + self._scatter
        context = self._window.context[0]
        age = abs(context["present"] - spot.time)
        reach = 4 * (np.sqrt(least) + elements.error_m) + age * context["max_speed"]
        rows = np.flatnonzero(((elements.position - place) ** 2).sum(axis=1) < reach**2)
        if not len(rows):
            return rows, np.zeros(0)
        places, states = self._nearest_plots(rows, spot.time), self._window.states
        gap = spot.time - states["time"][places]
        # Before its first plot, a track's latest velocity is the better guess.
        velocity = np.where(gap[:, None] < 0, elements.velocity[rows], states["velocity"][places])
        speed = np.linalg.norm(velocity, axis=1)
        miss = states["position"][places] + gap[:, None] * velocity - place
        unknown = np.minimum(elements.speed_error[rows], usual) ** 2 + (_TURNING * speed) ** 2
        variance = least + states["spread"][places, 0] + gap**2 * unknown
        costs = (miss**2).sum(axis=1) / variance / 2 + np.log(variance / least)
        return rows, costs + _AGAINST_COURSE * np.clip(-(velocity @ course) / (usual / 2), 0, 1)

    def _nearest_plots(self, rows: np.ndarray, time: float) -> np.ndarray:
        """Each vehicle's last plot up to this time, or else its first. All bisect together."""
        places, times = self._snapshot.members["place"], self._window.plots["time"]
        low, high = self._snapshot.starts[rows], self._ends[rows]
        while (high - low > 1).any():
            middle = (low + high) // 2
            earlier = times[places[middle]] <= time
            low, high = np.where(earlier, middle, low), np.where(earlier, high, middle)
        return places[low]

    def _accept(self, group: SightedGroup, offers: list[tuple[float, int, int]]) -> None:
        looks = {look for spot in group.spots for look in spot.looks}
        room: dict[int, list[Berth]] = defaultdict(list)
        for berth in group.berths:
            room[berth.kind].append(berth)
        chosen: dict[int, tuple[float, int]] = {}
        left = {kind: len(berths) for kind, berths in room.items()}
        # Two groups may be one that was wrongly parted, so they share a host if they have to.
        for cost, row, kind in sorted(offers, key=lambda offer: offer[1] in self._guests):
            open_to = cost < _CLEAR or row not in self._guests
            if left[kind] and open_to and row not in chosen and self._allows(row, group, looks):
                chosen[row], left[kind] = (cost, kind), left[kind] - 1
        if 2 * len(chosen) < len(group.berths):
            chosen = {row: offer for row, offer in chosen.items() if offer[0] < _CLEAR}
        standing = {(berth.serial, berth.kind): berth for berth in group.berths}
        for row, (_, kind) in chosen.items():
            if berth_before := standing.get((int(self._elements.serial[row]), kind)):
                berth_before.host = row
        settled = {berth.host for berth in group.berths}
        for row, (_, kind) in chosen.items():
            if row not in settled:
                next(berth for berth in room[kind] if berth.host is None).host = row
            self._guests[row] |= looks
            self._sides[row] = max(self._sides[row], group.affiliation)

    def _allows(self, row: int, group: SightedGroup, looks: set[Look]) -> bool:
        """Whether it is of the same side as other guests, and no observer has seen them apart."""
        if group.affiliation and self._sides[row] not in (0, group.affiliation):
            return False
        if not looks.isdisjoint(self._guests.get(row, ())):
            return False
        if not any(sensor in self._sensors for sensor, _ in looks):
            return True
        snapshot = self._snapshot
        members = snapshot.members[snapshot.starts[row] : self._ends[row]]
        sensors = [snapshot.sensor_names[number] for number in members["sensor"].tolist()]
        scans = map(snapshot.label_names.get, self._window.plots["scan"][members["place"]].tolist())
        stamps = members["stamp"].tolist()
        return looks.isdisjoint(
            [*zip(sensors, stamps, strict=True), *zip(sensors, scans, strict=True)]
        )
