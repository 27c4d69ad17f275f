"""The reports that have arrived since the last picture."""

from collections.abc import Collection

from stream_agg._model.reports import ReportBatch


class OpenTick:
    def __init__(self) -> None:
        self.batches: list[ReportBatch] = []
        self.size = 0  # a report with a `count` is that many

    def add(self, batch: ReportBatch, size: int | None = None) -> None:
        if size := size or size_of(batch):
            self.batches.append(batch.without_origins())
            self.size += size

    def retract(self, ids: Collection[str]) -> list[ReportBatch]:
        """Take reports out, and return them."""
        removed = []
        for place, batch in enumerate(self.batches):
            if rows := [row for row, id_ in enumerate(batch.ids) if id_ in ids]:
                removed.append(batch.take(rows).without_origins())
                self.batches[place] = batch.take(
                    [n for n, i in enumerate(batch.ids) if i not in ids]
                )
                self.size -= size_of(removed[-1])
        self.batches = [batch for batch in self.batches if len(batch)]
        return removed

    def close(self) -> tuple[ReportBatch | None, ReportBatch | None]:
        """Hand over the reports of vehicles, and those of whole units."""
        batches, self.batches, self.size = self.batches, [], 0
        batch = ReportBatch.join(batches) if len(batches) > 1 else next(iter(batches), None)
        if batch is not None and any(batch.looks):
            batch = batch.without([row for row, look in enumerate(batch.looks) if look]) or None
        if batch is None or not any(batch.levels):
            return batch, None
        vehicles = batch.take([row for row, level in enumerate(batch.levels) if not level])
        units = batch.take([row for row, level in enumerate(batch.levels) if level])
        return vehicles if len(vehicles) else None, units


def size_of(batch: ReportBatch) -> int:
    return sum(batch.count.tolist())


def ids_of_track(batches: list[ReportBatch], sensor: str | None, track: str) -> list[str]:
    return [
        id_
        for batch in batches
        if track in batch.tracks
        for id_, *name in zip(batch.ids, batch.sensors, batch.tracks, strict=True)
        if name == [sensor, track]
    ]
