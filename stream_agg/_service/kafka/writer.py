"""Writes records in whole batches, and commits them together with offsets."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from typing import Any

from aiokafka import TopicPartition
from aiokafka.producer.message_accumulator import BatchBuilder

from stream_agg._service.errors import BrokerError, KeyNeededError
from stream_agg._service.kafka import aiokafka_fixes as fixes
from stream_agg._service.kafka import connections
from stream_agg._service.monitoring.metrics import Metrics
from stream_agg._service.settings import ServiceSettings
from stream_agg._service.wire.records import Record, Topic

Writes = Mapping[tuple[Topic, int], Sequence[Record]]
Places = Mapping[tuple[Topic, int], int]

_CODEC_IDS = {None: 0, "gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}
_TRANSACTION_S = 55.0  # just under the timeout that the broker is given


class Writer:
    """Far quicker than the producer's `send`, which makes a future for every record."""

    def __init__(self, producer: Any, compression: str | None, transactional: bool) -> None:
        self._producer = producer
        self._codec, self._transactional = _CODEC_IDS[compression], transactional

    async def write(self, writes: Writes) -> Places:
        """Returns when Kafka has them all, with the offset of the last record in each place.

        aiokafka would commit a transaction even though a batch was refused, so this has to raise.
        """
        places = [self._write_to(*place, records) for place, records in writes.items()]
        ends = await asyncio.gather(*places, return_exceptions=True)
        found = {}
        for place, end in zip(writes, ends, strict=True):
            if isinstance(end, BaseException):
                raise end
            found[place] = end
        return found

    async def _write_to(self, topic: Topic, partition: int, records: Sequence[Record]) -> int:
        now, done, last = int(time.time() * 1000), 0, -1
        while done < len(records):
            batch = BatchBuilder(
                topic.batch_bytes, self._codec, is_transactional=self._transactional
            )
            done = fixes.fill_batch(batch, records, done, now)
            last = await self._send(batch, topic, partition)
        return last

    async def _send(self, batch: Any, topic: Topic, partition: int) -> int:
        batch.close()
        try:
            stored = await (await self._producer.send_batch(batch, topic.name, partition=partition))
        except fixes.InvalidRecordError as error:
            raise KeyNeededError(topic.name) from error
        return stored.offset + batch.record_count() - 1


class Transactions:
    """After any failure the outcome is unknown: drop this, and all that is held in memory."""

    def __init__(self, producer: Any, settings: ServiceSettings, metrics: Metrics) -> None:
        self._producer, self._group, self._metrics = producer, settings.topics.prefix, metrics
        self._writer = Writer(producer, settings.writing.compression, transactional=True)

    async def commit(
        self, writes: Writes, offsets: Mapping[TopicPartition, int], read_to: Places | None = None
    ) -> Places:
        """`read_to` has the ends of the partitions that a job has just restored from. A broker that
        wakes from a freeze may have told of an old end, so the records must follow right on.
        """
        began = time.monotonic()
        try:
            async with asyncio.timeout(_TRANSACTION_S):
                await self._producer.begin_transaction()
                ends = await self._writer.write(writes)
                for place, end in (read_to or {}).items():
                    if ends[place] + 1 - len(writes[place]) != end:
                        raise BrokerError(f"{place[0].name} had more than was read of it")
                if offsets:
                    await self._producer.send_offsets_to_transaction(offsets, self._group)
                await self._producer.commit_transaction()
        except Exception:
            self._metrics.transactions.labels("failed").inc()
            fixes.raise_cause_of_death(self._producer)
            raise
        self._metrics.transactions.labels("committed").inc()
        self._metrics.commit_duration.observe(time.monotonic() - began)
        return ends


@contextlib.asynccontextmanager
async def open_transactions(
    settings: ServiceSettings, job: str, metrics: Metrics
) -> AsyncIterator[Transactions]:
    """Fences whoever did this job before, and waits until its last transaction is settled."""
    name = f"{settings.topics.prefix}.{job}"
    async with connections.open_producer(settings.connection, transactional_id=name) as producer:
        yield Transactions(producer, settings, metrics)
