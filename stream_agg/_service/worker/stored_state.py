"""Reads a partition's state back, and tells a first start from a state that has been lost."""

from contextlib import aclosing
from typing import Any, NamedTuple

from aiokafka import TopicPartition

from stream_agg._service.context import Context
from stream_agg._service.kafka.readers import offset_range, read_range, read_tail
from stream_agg._service.wire.picture import WRITER
from stream_agg._service.wire.records import was_recreated
from stream_agg._service.wire.state import StateError, WorkerProgress, check_version, read_progress


class StoredState(NamedTuple):
    progress: WorkerProgress | None  # None at the first start
    records: list[Any]
    end: int  # of the state partition
    routed_start: int


async def read_state(context: Context, consumer: Any, number: int) -> StoredState:
    """Call it only after fencing the last writer."""
    routed, state = context.topics["routed"], TopicPartition(context.topics["state"].name, number)
    tail = await read_tail(consumer, state)
    start, end = await offset_range(consumer, TopicPartition(routed.name, number))
    if not tail.records:
        if tail.start > 0 or start > 0 or await _has_published(context, consumer, number):
            problem = "it is empty, but this is not the first start: it was deleted, or has expired"
            raise StateError(f"{problem}. {_way_out(context)}")
        return StoredState(None, [], tail.end, start)
    progress = read_progress(tail.records[-1])
    first = max(tail.start, progress.state_start)
    records = [each async for each in read_range(consumer, state, first, tail.reached)]
    records += tail.records
    for record in records:
        check_version(record)
    is_another = progress.partitions != routed.partitions or progress.position > end
    if is_another or was_recreated(progress.routed_id, routed.id):
        raise StateError(
            f"it belongs to another {routed.name}, which had {progress.partitions} partitions "
            f"and had reached offset {progress.position}. {_way_out(context)}"
        )
    return StoredState(progress, records, tail.end, start)


def _way_out(context: Context) -> str:
    names = context.settings.topics
    return (
        f"To start afresh, stop every worker, and delete {names.routed}, {names.state} "
        f"and {names.picture}"
    )


async def _has_published(context: Context, consumer: Any, number: int) -> bool:
    """Whether the picture topic has a tick of one of this partition's areas."""
    picture, routed = context.topics["picture"], context.topics["routed"]
    prefix = context.settings.topics.prefix
    # Prefixes may share a picture topic, and the first release did not sign its ticks.
    unsigned = prefix.encode() if picture.name == f"{prefix}.picture" else None
    for index in range(picture.partitions):
        partition = TopicPartition(picture.name, index)
        start, end = await offset_range(consumer, partition)
        async with aclosing(read_range(consumer, partition, start, end)) as records:
            async for record in records:
                if (
                    (record.key or b"").endswith(b"/")
                    and dict(record.headers).get(WRITER, unsigned) == prefix.encode()
                    and routed.partition_of(record.key[:-1].decode(errors="replace")) == number
                ):
                    return True
    return False
