"""The whole vehicle level: plots go to tracks, sightings to groups, and both into one snapshot."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from stream_agg._engine.sightings.association import Association
from stream_agg._engine.sightings.gathering import Gatherer, complete
from stream_agg._engine.sightings.groups import Register, SightedGroup
from stream_agg._engine.sightings.hosts import PlottedVehicles
from stream_agg._engine.sightings.output import with_sightings
from stream_agg._engine.sightings.records import Spot
from stream_agg._engine.standing import span_of
from stream_agg._engine.vehicles.layer import VehicleLayer
from stream_agg._engine.vehicles.output.snapshot import VehicleSnapshot
from stream_agg._model.config import Config
from stream_agg._model.reports import ReportBatch


class SightingLayer:
    def __init__(self, config: Config, cold: bool, plotted: VehicleLayer | None = None) -> None:
        self._config, self._cold, self._span_m = config, cold, span_of(config)
        self.plotted = plotted or VehicleLayer(config, cold)
        self.gatherer, self.register = Gatherer(config, self._span_m), Register()
        self.association: Association | None = None  # most areas never have a sighting
        self.sighted = 0  # the vehicles that the window's sightings count

    @property
    def size(self) -> int:
        """The window's reports. One with a `count` is that many."""
        return self.plotted.window.size + self.sighted

    def _in_window(self) -> list[tuple[Spot, ReportBatch]]:
        spots = self.association.spots() if self.association else ()
        return [(spot, spot.reports) for spot in spots if spot.reports is not None]

    def report_ids(self) -> list[str]:
        sighted = [id_ for _, reports in self._in_window() for id_ in reports.ids]
        return self.plotted.report_ids() + sighted

    def ids_of_track(self, sensor: str | None, track: str) -> list[str]:
        return self.plotted.ids_of_track(sensor, track) + [
            id_
            for spot, reports in self._in_window()
            for id_, name in zip(reports.ids, reports.tracks, strict=True)
            if (spot.sensor, name) == (sensor, track)
        ]

    def retract(self, ids: Collection[str]) -> ReportBatch | None:
        """Drop these reports, and return those that were there."""
        plots = self.plotted.retract(ids)
        removed = [] if plots is None else [plots]
        for spot, reports in self._in_window():
            wrong = np.array([id_ in ids for id_ in reports.ids])
            if self.association and wrong.any():
                removed.append(reports.take(np.flatnonzero(wrong)).without_origins())
                self.sighted -= int(removed[-1].count.sum())
                spot.retell(reports.take(np.flatnonzero(~wrong)).without_origins())
                self.association.amend(spot)
        return ReportBatch.join(removed) if removed else None

    def expire(self, cutoff: float) -> list[str]:
        """Drop the reports up to a time, and return their ids."""
        gone = self.plotted.expire(cutoff)
        self.gatherer.fade()
        if self.association:
            for spot, reports in self._in_window():
                if spot.time <= cutoff:
                    gone += reports.ids
                    self.sighted, spot.reports = self.sighted - int(reports.count.sum()), None
            self.association.settle(cutoff)
        return gone

    def update(self, time: float, batch: ReportBatch | None) -> VehicleSnapshot:
        new: list[Spot] = []
        if batch is not None:
            new, batch = self._take_sightings(batch)
        snapshot = self.plotted.update(time, batch)
        if new and not self.association:
            self.association = Association(self._config)
        if not self.association:
            return snapshot
        unrevised = self.association.update(time, new, self._cold)
        cutoff = time - self._config.window.length_s
        groups = self.register.muster(self.association, time, cutoff)
        if not groups:
            return snapshot
        if len(snapshot.starts):
            motion = self.association.motion
            PlottedVehicles(snapshot, self.plotted.window, motion, self._span_m).host(groups)
        self._give_serials(groups, snapshot.elements.serial.tolist())
        snapshot = with_sightings(snapshot, self.plotted, groups, self._span_m)
        return replace(snapshot, bounded=snapshot.bounded + unrevised)

    def _take_sightings(self, batch: ReportBatch) -> tuple[list[Spot], ReportBatch | None]:
        """The new sightings, and the reports that are plots."""
        if self.association and self.sighted:
            joined = []
            for row, spot in complete(self.association.spots(), batch):
                joined.append(row)
                self.association.amend(spot)
            batch = self._without(batch, joined)
        if not (len(batch) and (found := self.gatherer.find(batch))):
            return [], batch or None
        new = self.gatherer.spots(batch, found)
        return new, self._without(batch, [row for rows in found for row in rows]) or None

    def _without(self, batch: ReportBatch, rows: list[int]) -> ReportBatch:
        if not rows:
            return batch
        self.sighted += int(batch.count[rows].sum())
        return batch.take(np.delete(np.arange(len(batch)), rows))

    def _give_serials(self, groups: list[SightedGroup], plotted: list[int]) -> None:
        """A berth that is not shown loses its serial. One whose host has gone inherits it."""
        taken, least = set(plotted), self._config.vehicles.min_reports
        for group in groups:
            # Where a sensor tracks all the others, one more is likelier a miscount than a miss.
            hosted = sum(berth.host is not None for berth in group.berths)
            needed = max(least, 2) if hosted > 1 and hosted == len(group.berths) - 1 else least
            for berth in group.berths:
                mentions = len(berth.recent)
                if berth.host is not None:
                    berth.serial = plotted[berth.host] if mentions else 0
                elif mentions < needed:
                    berth.serial = 0
                elif not berth.serial or berth.serial in taken:
                    berth.serial = self.plotted.next_serial
                    self.plotted.next_serial += 1
                taken.add(berth.serial)
