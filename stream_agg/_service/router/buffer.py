"""The router's bounded view of each partition, and the batches that it makes from them."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np
from aiokafka import TopicPartition

from stream_agg._formats.decoder import ReportDecoder
from stream_agg._formats.schemas.registry import Registry
from stream_agg._model.config import Config, feed_of_topic, of_feed
from stream_agg._model.reports import Rejection
from stream_agg._service.router.decoded import Decoded
from stream_agg._service.router.merge import Lookahead, merge_order
from stream_agg._service.wire.records import Record, Topic
from stream_agg._service.wire.routed import RoutedBatch, to_records

_log = logging.getLogger("stream_agg")

_VIEW_RECORDS = (2**15, 2**10)  # for all partitions together, and at least for each
_VIEW_BYTES = (2**24, 2**20)
_BATCH_REPORTS = 2_000
_NODES_BYTES = 2**16  # every transaction has them; this is some 800 nodes that are named by UUIDs


class _TopicDecoders:
    def __init__(self, config: Config, topic: str, registry: Registry | None) -> None:
        feed = feed_of_topic(config, topic)
        config, facts = of_feed(config, feed), {"feed": feed} if feed else {}
        self.ahead = ReportDecoder(config, partial(_log.warning, "%s", extra=facts), registry)
        # This one knows only what the routed records have said.
        self.trailing = ReportDecoder(config, lambda _message: None, registry)


class MergeBuffer:
    """`reports` is the topic whose records need not name it."""

    def __init__(
        self,
        config: Config,
        partitions: Sequence[TopicPartition],
        reports: str | None = None,
        registry: Registry | None = None,
    ) -> None:
        self._window_s, self._reports = config.window.length_s, reports or partitions[0].topic
        topics = {partition.topic for partition in partitions}
        self._decoders = {topic: _TopicDecoders(config, topic, registry) for topic in topics}
        self._held: dict[TopicPartition, Decoded] = {}
        self._partitions = partitions
        self.view_records = max(_VIEW_RECORDS[0] // len(partitions), _VIEW_RECORDS[1])
        self._view_bytes = max(_VIEW_BYTES[0] // len(partitions), _VIEW_BYTES[1])

    def load_nodes(self, topic: str, nodes: dict[str, Any]) -> None:
        self._decoders[topic].ahead.load(nodes)
        self._decoders[topic].trailing.load(nodes)

    def nodes(self, most_bytes: int) -> dict[str, dict[str, Any]]:
        """What each topic's routed records have said of SAPIENT nodes.

        It has those that were heard last, as many as fit.
        """
        states = {topic: each.trailing.state() for topic, each in self._decoders.items()}
        share = min(most_bytes, _NODES_BYTES) // max(sum(map(bool, states.values())), 1)
        return {topic: _latest(nodes, share) for topic, nodes in states.items()}

    def holds_any(self) -> bool:
        return bool(self._held)

    def with_room(self) -> list[TopicPartition]:
        return [p for p in self._partitions if p not in self._held or not self._is_full(p)]

    def position(self, partition: TopicPartition, fetched_to: int) -> int:
        """All before this offset has been routed."""
        return self._held[partition].records[0].offset if partition in self._held else fetched_to

    def add(self, fetched: dict[TopicPartition, list[Any]]) -> None:
        """Empties `fetched`. If the schema registry is away, what is left can be added later."""
        for partition, records in list(fetched.items()):
            if partition.topic != self._reports:
                place = f"{partition.topic}/{partition.partition}"  # as `SourceRecord` has it
                for record in records:
                    record.partition = place
            decoded = Decoded.of(records, self._decoders[partition.topic].ahead)
            before = self._held.get(partition)
            self._held[partition] = Decoded.join([before, decoded]) if before else decoded
            del fetched[partition]

    def route(
        self, settled: Mapping[TopicPartition, int], routed: Topic
    ) -> tuple[dict[int, list[Record]], list[Rejection]]:
        """Take what may go now. Gives the records for each routed partition, and the refusals."""
        partitions = sorted(self._held)
        # An area that is its records' key lies in one partition, and has nothing to wait for.
        keyed = len(self._decoders) == 1 and all(self._held[p].keyed for p in partitions)
        waits = len(self._partitions) > 1 and not keyed
        views = [self._view(p, settled.get(p, 0) if waits else None) for p in partitions]
        if not any(view.allowed for view in views):
            return {}, []
        order = merge_order(views, self._window_s)
        if not len(order):
            return {}, []
        source = np.repeat(np.arange(len(views)), [len(view.time) for view in views])[order]
        counts = np.bincount(source, minlength=len(views)).tolist()
        parts = {p: self._take(p, count) for p, count in zip(partitions, counts, strict=True)}
        going = Decoded.join(list(parts.values()))
        self._catch_up(parts)
        # Each partition gave its first records, so this is every record's place in `order`.
        turn = np.argsort(source, kind="stable")
        rows = np.argsort(turn[going.record], kind="stable")
        records: dict[int, list[Record]] = {}
        for number, batch in _batches(going, rows, routed):
            records.setdefault(number, []).extend(to_records(batch, routed.value_bytes()))
        return records, going.rejections

    def _catch_up(self, routed: Mapping[TopicPartition, Decoded]) -> None:
        for topic, decoders in self._decoders.items():
            records = [r for p, part in routed.items() if p.topic == topic for r in part.records]
            if not records:
                continue
            if (nodes := decoders.ahead.state()) and any(p.topic == topic for p in self._held):
                Decoded.of(records, decoders.trailing)
            else:
                decoders.trailing.load(nodes)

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


def _latest(nodes: dict[str, Any], room: int) -> dict[str, Any]:
    kept = []
    for node in reversed(nodes.items()):
        if (size := len(msgspec.json.encode(node))) <= room:
            kept.append(node)
            room -= size
    return dict(reversed(kept))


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
