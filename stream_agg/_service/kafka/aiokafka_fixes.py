"""Every fault of aiokafka 0.14 that we mend, and every use of its private parts.

`MENDS` lists what is replaced. Each has a test that puts the stock part back and sees the fault.
"""

import asyncio
import contextlib
import gzip
import io
import mmap
import random
import struct
from collections.abc import Iterator, Sequence
from dataclasses import fields
from functools import partial
from itertools import islice
from types import SimpleNamespace
from typing import Any, NamedTuple

import cramjam
import msgspec
from aiokafka import ConsumerRecord, codec, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.conn import OAuthAuthenticator, collect_hosts, create_conn
from aiokafka.consumer import fetcher
from aiokafka.consumer.group_coordinator import GroupCoordinator
from aiokafka.producer.message_accumulator import MessageBatch
from aiokafka.producer.transaction_manager import TransactionManager
from aiokafka.protocol.commit import OffsetFetchRequest
from aiokafka.protocol.coordination import FindCoordinatorRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import decode_varint

from stream_agg._service.background import first_answer
from stream_agg._service.wire.records import UNREADABLE, Record

# A broker that does not answer
#
# A frozen broker still accepts connections. aiokafka picks brokers at random, waits for one at a
# time, and keeps waiting for one that the cluster has long given up on.

_LOGIN = ["client_id", "request_timeout_ms", "ssl_context", "security_protocol", "sasl_mechanism"]
_LOGIN += ["sasl_plain_username", "sasl_plain_password", "sasl_oauth_token_provider"]
_seen_brokers: dict[str, list[tuple[str, int]]] = {}


def addresses(servers: str) -> list[tuple[str, int]]:
    """Those that the user gave, and then the rest of their cluster, if it has been seen."""
    given = [(host, port) for host, port, _family in collect_hosts(servers)]
    return list(dict.fromkeys([*given, *_seen_brokers.get(servers, ())]))


async def ask_any_broker(client: Any, request: Any) -> Any:
    nodes = [broker.nodeId for broker in client.cluster.brokers()]
    random.shuffle(nodes)
    try:
        return await first_answer([partial(client.send, node, request) for node in nodes])
    except errors.KafkaError as error:
        raise errors.NodeNotReadyError("no broker answers") from error


async def _bootstrap(self: Any) -> None:
    async def ask(host: str, port: int) -> Any:
        link = await create_conn(host, port, **{name: getattr(self, f"_{name}") for name in _LOGIN})
        try:
            metadata = await link.send(MetadataRequest([]))
        finally:
            link.close()
        if not metadata.brokers:
            raise errors.MetadataEmptyBrokerList
        return metadata

    try:
        metadata = await first_answer(
            [partial(ask, *at) for at in addresses(self._bootstrap_servers)]
        )
    except (OSError, errors.KafkaError) as error:
        raise errors.KafkaConnectionError("no broker answers") from error
    _take_metadata(self, self.cluster, metadata)
    self._sync_task = self._sync_task or asyncio.create_task(self._md_synchronizer())


async def _metadata_update(self: Any, cluster: Any, topics: Any) -> bool:
    try:
        request = MetadataRequest(None if topics is None else list(topics))
        metadata = await ask_any_broker(self, request)
    except errors.KafkaError:
        cluster.failed_update(None)
        await asyncio.sleep(self._retry_backoff)  # its callers ask again at once
        return False
    if metadata.brokers:
        _take_metadata(self, cluster, metadata)
    return bool(metadata.brokers)


def _take_metadata(client: Any, cluster: Any, metadata: Any) -> None:
    """Also ends every wait for a broker that is no longer in the cluster."""
    cluster.update_metadata(metadata)
    live = {broker.nodeId: (broker.host, broker.port) for broker in cluster.brokers()}
    _seen_brokers[client._bootstrap_servers] = list(live.values())
    for (node, _group), link in client._conns.items():
        if node not in live:
            link.close()
    for (node, _group), attempt in _attempts(client).items():
        if node not in live:
            attempt.cancel()


def _attempts(client: Any) -> dict[tuple[int, int], asyncio.Task[Any]]:
    return vars(client).setdefault("_attempts_to_connect", {})


async def _get_conn(self: Any, node_id: int, *, group: int = ConnectionGroup.DEFAULT) -> Any:
    """One attempt for each broker, where aiokafka has one lock for them all."""
    key, attempts = (node_id, group), _attempts(self)
    if not (key in self._conns and self._conns[key].connected()):
        if key not in attempts:
            attempts[key] = asyncio.create_task(_stock_get_conn(self, node_id, group=group))
            attempts[key].add_done_callback(lambda _task: attempts.pop(key))
        await asyncio.wait([attempts[key]])
    return self._conns.get(key)


async def _close_client(self: Any) -> None:
    if self._sync_task:
        self._sync_task.cancel()  # first, or it could begin another attempt
    for attempt in _attempts(self).values():
        attempt.cancel()
    await _stock_close(self)


async def _coordinator_lookup(self: Any, kind: int, key: str) -> int:
    answer = await ask_any_broker(self, FindCoordinatorRequest(key, kind))
    if answer.error_code:
        raise errors.for_code(answer.error_code)()
    return answer.coordinator_id


async def _send_admin_request(self: Any, request: Any, node_id: int | None = None) -> Any:
    if node_id is None:
        return await ask_any_broker(self._client, request)
    return await self._client.send(node_id, request)


async def _retrieve_offsets(self: Any, timestamps: Any, _timeout_ms: int | None = None) -> Any:
    """aiokafka gives all its tries together the time of one request. Our deadline is longer."""
    return await _stock_retrieve_offsets(self, timestamps)


# Records that cannot be read
#
# aiokafka raises in the middle of a fetch, and does so again at each try.

_BATCH_SIZE = struct.Struct(">8xi")
_BATCH_HEADER_BYTES, _MAGIC_AT, _CODEC_AT = 61, 16, 22
_UNPACKED_BYTES = 64 * 2**20  # the most from one fetch, and from one batch unless it is huge
_GZIP, _SNAPPY, _LZ4 = 1, 2, 3


class _FetchedBatches:
    """In place of `MemoryRecords`. What lies past a bound on the memory is fetched again."""

    def __init__(self, data: bytes) -> None:
        self._data, self._start, self.unpacked_bytes = data, 0, 0

    def size_in_bytes(self) -> int:
        return len(self._data)

    def has_next(self) -> bool:
        whole = len(self._data) - self._start >= _BATCH_SIZE.size and self._end() <= len(self._data)
        return whole and self.unpacked_bytes < _UNPACKED_BYTES

    def next_batch(self) -> Any:
        data, self._start = self._data[self._start : self._end()], self._end()
        batch = MemoryRecords(data).next_batch()
        return batch if data[_MAGIC_AT] < 2 else _TolerantBatch(batch, data, self)

    def _end(self) -> int:
        return self._start + _BATCH_SIZE.size + _BATCH_SIZE.unpack_from(self._data, self._start)[0]


class _TolerantBatch:
    """Bad headers are left out. A batch that is past help gives one record that says so."""

    def __init__(self, batch: Any, data: bytes, fetch: _FetchedBatches) -> None:
        self._batch, self._data, self._fetch = batch, data, fetch
        self.validate_crc, self.producer_id = batch.validate_crc, batch.producer_id
        self.base_offset, self.next_offset = batch.base_offset, batch.next_offset
        self.is_control_batch, self.is_transactional = (
            batch.is_control_batch,
            batch.is_transactional,
        )

    def __next__(self) -> Any:
        return next(self._batch)

    def __iter__(self) -> Iterator[Any]:
        try:
            return iter(self._records())
        except Exception as error:  # each codec has errors of its own
            last = self.next_offset - 1
            why = f"the batch of offsets {self.base_offset} to {last} cannot be unpacked: {error}"
            return iter([self._record(last, 0, None, None, [(UNREADABLE, why.encode())])])

    def _records(self) -> list[Any]:
        data, batch = self._data, self._batch
        if kind := data[_CODEC_AT] & 7:
            self._fetch.unpacked_bytes += _UNPACKED_BYTES  # if it fails, it may have cost as much
            header, body = bytearray(data[:_BATCH_HEADER_BYTES]), data[_BATCH_HEADER_BYTES:]
            body = _decompressed(kind, body)
            header[_CODEC_AT] -= kind
            struct.pack_into(">i", header, 8, len(header) + len(body) - _BATCH_SIZE.size)
            data = bytes(header) + body
            batch = MemoryRecords(data).next_batch()
            self._fetch.unpacked_bytes += len(data) - _UNPACKED_BYTES
        try:
            return list(batch)
        except (UnicodeDecodeError, errors.CorruptRecordException):
            return list(self._without_headers(bytearray(data)))

    def _without_headers(self, data: bytearray) -> Iterator[Any]:
        end = _BATCH_HEADER_BYTES
        while end < len(data):
            size, at = decode_varint(data, end)
            end, parts = at + max(size, 0), []
            later_ms, at = decode_varint(data, at + 1)
            number, at = decode_varint(data, at)
            for _key_then_value in range(2):
                size, at = decode_varint(data, at)
                parts.append(None if size < 0 else bytes(data[at : at + size]))
                at += max(size, 0)
            yield self._record(self.base_offset + number, later_ms, parts[0], parts[1], [])

    def _record(self, offset: int, later_ms: int, key: Any, value: Any, headers: list[Any]) -> Any:
        batch = self._batch
        by_broker = batch.timestamp_type == 1
        timestamp = batch.max_timestamp if by_broker else batch.first_timestamp + later_ms
        times = {"timestamp": timestamp, "timestamp_type": batch.timestamp_type}
        return SimpleNamespace(
            offset=offset, key=key, value=value, headers=headers, checksum=None, **times
        )


def _decompressed(kind: int, packed: bytes) -> bytes:
    """A megabyte of zstd can hold many gigabytes."""
    most = max(_UNPACKED_BYTES, 32 * len(packed))
    too_large = f"it holds over {most:,} bytes"
    if kind == _SNAPPY:
        return bytes(codec.snappy_decode(packed))  # which never shrinks anything 32 times
    if kind == _GZIP:
        if len(data := gzip.GzipFile(fileobj=io.BytesIO(packed)).read(most + 1)) > most:
            raise ValueError(too_large)
        return data
    with mmap.mmap(-1, most) as room:  # only the pages that are written take memory
        try:
            return room[
                : (cramjam.lz4 if kind == _LZ4 else cramjam.zstd).decompress_into(packed, room)
            ]
        except cramjam.DecompressionError as error:
            raise ValueError(f"it is damaged, or {too_large}") from error


def _contains_abort_marker(_self: Any, batch: Any) -> bool:
    """Compaction can leave a transaction's marker empty, which stops aiokafka for good."""
    marker = next(batch, None)
    return marker is not None and ControlRecord.parse(marker.key) == ABORT_MARKER


# Answers that are misread, and requests that ask for the wrong thing


async def _send_to_coordinator(self: Any, request: Any) -> Any:
    """aiokafka takes "I am not the coordinator" for "there is no offset"."""
    answer = await _stock_send_to_coordinator(self, request)
    if isinstance(request, OffsetFetchRequest) and (code := getattr(answer, "error_code", 0)):
        kind = errors.for_code(code)
        if kind in (errors.NotCoordinatorError, errors.CoordinatorNotAvailableError):
            self.coordinator_dead()
        raise kind(self.group_id)
    return answer


def _build_metadata_request(self: Any, version: Any) -> Any:
    """Asked aiokafka's way, a broker may create a missing topic, with the wrong settings."""
    self._allow_auto_topic_creation = False
    return _stock_build_metadata_request(self, version)


def _increment_sequence_number(self: Any, partition: Any, count: int) -> None:
    """Kafka's numbers wrap to 0 and aiokafka's to -2**31. A busy area gets there in two days."""
    self._sequence_numbers[partition] = (self._sequence_numbers[partition] + count) % 2**31


async def _oauth_step(self: Any, answer: bytes | None) -> Any:
    """A broker refuses a token with a challenge, which aiokafka takes for a welcome."""
    if answer:
        reason = answer[:200].decode(errors="replace")
        raise errors.SaslAuthenticationFailed(f"the token was refused ({reason})")
    return await _stock_oauth_step(self, answer)


class InvalidRecordError(errors.BrokerResponseError):
    """What a compacted topic says to a record with no key. aiokafka calls it unknown."""

    errno, message, description = 87, "INVALID_RECORD", ""


class Mend(NamedTuple):
    owner: Any
    name: str
    replacement: Any


MENDS = [
    Mend(AIOKafkaClient, "bootstrap", _bootstrap),
    Mend(AIOKafkaClient, "_metadata_update", _metadata_update),
    Mend(AIOKafkaClient, "_get_conn", _get_conn),
    Mend(AIOKafkaClient, "_get_conn_lock", contextlib.nullcontext()),
    Mend(AIOKafkaClient, "close", _close_client),
    Mend(AIOKafkaClient, "coordinator_lookup", _coordinator_lookup),
    Mend(AIOKafkaAdminClient, "_send_request", _send_admin_request),
    Mend(fetcher.Fetcher, "_retrieve_offsets", _retrieve_offsets),
    # A batch that has no leader for a while is dropped, and leaves a gap in the sequence numbers.
    Mend(MessageBatch, "expired", lambda _self: False),
    Mend(fetcher, "MemoryRecords", _FetchedBatches),
    Mend(fetcher.PartitionRecords, "_contains_abort_marker", _contains_abort_marker),
    Mend(GroupCoordinator, "_send_req", _send_to_coordinator),
    Mend(MetadataRequest, "build", _build_metadata_request),
    Mend(TransactionManager, "increment_sequence_number", _increment_sequence_number),
    Mend(OAuthAuthenticator, "step", _oauth_step),
    Mend(errors, "kafka_errors", errors.kafka_errors | {87: InvalidRecordError}),
]
STOCK = {mend.name: vars(mend.owner)[mend.name] for mend in MENDS}
_stock_get_conn, _stock_close = STOCK["_get_conn"], STOCK["close"]
_stock_send_to_coordinator, _stock_oauth_step = STOCK["_send_req"], STOCK["step"]
_stock_build_metadata_request, _stock_retrieve_offsets = STOCK["build"], STOCK["_retrieve_offsets"]


_QuickRecord = msgspec.defstruct(
    "ConsumerRecord", [f.name for f in fields(ConsumerRecord)], gc=False
)


def apply() -> None:
    for mend in MENDS:
        setattr(*mend)
    # No fault, but a dataclass takes longer to make than a report takes to decode.
    fetcher.ConsumerRecord = _QuickRecord


# What aiokafka offers no public way to do

_CLOSE_S = 2.0


async def send_request(admin: Any, request: Any) -> Any:
    return await admin._send_request(request)


def fill_batch(batch: Any, records: Sequence[Record], start: int, timestamp: int) -> int:
    """Put in an empty batch as many as fit, from this one on. Returns the first that is left."""
    append, count = batch._builder.append, 0
    for key, value, headers in islice(records, start, None):
        if append(count, timestamp, key, value, [*headers]) is None:
            break
        count += 1
    batch._relative_offset = count
    return start + count


def request_rejoin(consumer: Any) -> None:
    consumer._coordinator.request_rejoin()


def raise_cause_of_death(producer: Any) -> None:
    """A dead producer raises assertions and the like, and keeps the cause to itself."""
    ended = producer._txn_manager._transaction_waiter
    if ended is not None and ended.done() and not ended.cancelled():
        ended.result()


async def stop_consumer(consumer: Any) -> None:
    """While a broker is away, `stop` waits for it."""
    if not await closes_in_time(consumer.stop()):
        if consumer._fetcher is not None:
            await closes_in_time(consumer._fetcher.close())
        await closes_in_time(consumer._client.close())


async def stop_producer(producer: Any) -> None:
    """While a broker is away, `stop` waits for ever and leaves its sender retrying."""
    if not await closes_in_time(producer.stop()):
        await closes_in_time(producer._sender.close())
        await closes_in_time(producer.client.close())
    accumulator = producer._message_accumulator
    # A batch that awaits a retry takes itself out of this set when it fails, so it must be there.
    accumulator._pending_batches.update(*accumulator._batches.values())
    accumulator.fail_all(errors.ProducerClosed())


async def closes_in_time(closing: Any) -> bool:
    task = asyncio.ensure_future(closing)
    try:
        await asyncio.wait([task], timeout=_CLOSE_S)
    finally:
        task.cancel()
    return task.done() and not task.cancelled() and task.exception() is None
