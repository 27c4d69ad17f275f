"""The router's bounded view of each partition, and the batches that it makes from them."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np
from aiokafka import TopicPartition

from stream_agg._formats.decoder import ReportDecoder
from stream_agg._model.config import Config
from stream_agg._model.reports import Rejection
from stream_agg._service.router.decoded import Decoded
from stream_agg._service.router.merge import Lookahead, merge_order
from stream_agg._service.wire.records import Record, Topic
from stream_agg._service.wire.routed import RoutedBatch, to_records

_VIEW_RECORDS = (2**15, 2**10)  # for all partitions together, and at least for each
_VIEW_BYTES = (2**24, 2**20)
_BATCH_REPORTS = 2_000
_NODES_BYTES = 2**16  # every transaction has them; this is some 800 nodes that are named by UUIDs


class MergeBuffer:
    def __init__(self, config: Config, partitions: Sequence[TopicPartition]) -> None:
        self._window_s = config.window.length_s
        self._decoder = ReportDecoder(config)
        # The first decoder reads ahead. This one knows only what the routed records have said.
        self._trailing = ReportDecoder(config, warn=lambda _message: None)
        self._held: dict[TopicPartition, Decoded] = {}
        self._partitions = partitions
        self.view_records = max(_VIEW_RECORDS[0] // len(partitions), _VIEW_RECORDS[1])
        self._view_bytes = max(_VIEW_BYTES[0] // len(partitions), _VIEW_BYTES[1])

    def load_nodes(self, nodes: dict[str, Any]) -> None:
        self._decoder.load(nodes)
        self._trailing.load(nodes)

    def nodes(self, most_bytes: int) -> dict[str, Any]:
        """What routed records have said of SAPIENT nodes: of those heard last, as many as fit."""
        kept, room = [], min(most_bytes, _NODES_BYTES)
        for node in reversed(self._trailing.state().items()):
            if (room := room - len(msgspec.json.encode(node))) < 0:
                break
            kept.append(node)
        return dict(reversed(kept))

    def holds_any(self) -> bool:
        return bool(self._held)

    def with_room(self) -> list[TopicPartition]:
        return [p for p in self._partitions if p not in self._held or not self._is_full(p)]

    def position(self, partition: TopicPartition, fetched_to: int) -> int:
        """All before this offset has been routed."""
        return self._held[partition].records[0].offset if partition in self._held else fetched_to

    def add(self, fetched: Mapping[TopicPartition, list[Any]]) -> None:
        for partition, records in fetched.items():
            decoded, before = Decoded.of(records, self._decoder), self._held.get(partition)
            self._held[partition] = Decoded.join([before, decoded]) if before else decoded

    def route(
        self, settled: Mapping[TopicPartition, int], routed: Topic
    ) -> tuple[dict[int, list[Record]], list[Rejection]]:
        """Take what may go now. Gives the records for each routed partition, and the refusals."""
        partitions = sorted(self._held)
        # An area that is its records' key lies in one partition, and has nothing to wait for.
        waits = len(self._partitions) > 1 and not all(self._held[p].keyed for p in partitions)
        views = [self._view(p, settled.get(p, 0) if waits else None) for p in partitions]
        if not any(view.allowed for view in views):
            return {}, []
        order = merge_order(views, self._window_s)
        if not len(order):
            return {}, []
        source = np.repeat(np.arange(len(views)), [len(view.time) for view in views])[order]
        counts = np.bincount(source, minlength=len(views)).tolist()
        going = Decoded.join([self._take(*pair) for pair in zip(partitions, counts, strict=True)])
        if (nodes := self._decoder.state()) and self._held:
            Decoded.of(going.records, self._trailing)
        else:
            self._trailing.load(nodes)
        # Each partition gave its first records, so this is every record's place in `order`.
        turn = np.argsort(source, kind="stable")
        rows = np.argsort(turn[going.record], kind="stable")
        records: dict[int, list[Record]] = {}
        for number, batch in _batches(going, rows, routed):
            records.setdefault(number, []).extend(to_records(batch, routed.value_bytes()))
        return records, going.rejections

    def _is_full(self, partition: TopicPartition) -> bool:
        held = self._held[partition]
        return len(held.records) >= self.view_records or held.size.sum() >= self._view_bytes

    def _view(self, partition: TopicPartition, settled: int | None) -> Lookahead:
        """Its extent must not depend on how the records happened to be fetched."""
        held = self._held[partition]
        within = int(np.searchsorted(held.size.cumsum(), self._view_bytes)) + 1
        size = min(within, self.view_records, len(held.records))
        allowed = (size + 1) // 2 if self._is_full(partition) else size
        if settled is not None:
            allowed = min(allowed, int(np.searchsorted(held.offset, settled)))
        seen = slice(size)
        return Lookahead(
            held.time[seen],
            held.areas[seen].tolist(),
            held.timestamp[seen],
            held.offset[seen],
            allowed,
        )

    def _take(self, partition: TopicPartition, count: int) -> Decoded:
        held = self._held.pop(partition)
        if count < len(held.records):
            self._held[partition] = held.part(count, len(held.records))
        return held.part(0, count)


def _batches(going: Decoded, rows: np.ndarray, routed: Topic) -> Iterator[tuple[int, RoutedBatch]]:
    areas = going.reports.areas
    number_of = {area: routed.partition_of(area) for area in set(areas)}
    numbers = np.fromiter(map(number_of.__getitem__, areas), np.int64, len(areas))[rows]
    for number in sorted(set(number_of.values())):
        own = rows[numbers == number]
        for start, end in pairwise([*range(0, len(own), _BATCH_REPORTS), len(own)]):
            picks = own[start:end]
            reports = going.reports.take(picks)
            yield number, RoutedBatch.of(reports, going.records, going.record[picks])
