"""Where a new router goes on in the input topics.

A group's offsets expire, and say nothing of which topic of that name they were for. So each of the
router's transactions ends with its positions in routed partition 0, and that partition's worker
copies them into its state before it deletes them. The group's offsets count only where they are
ahead: an operator has skipped reports, or an earlier release was the last to route.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from aiokafka import TopicPartition

from stream_agg._service.context import Context
from stream_agg._service.kafka.readers import read_range, read_tail
from stream_agg._service.wire import routed
from stream_agg._service.wire.records import Topic, was_recreated
from stream_agg._service.wire.routed import Heartbeat, RouterPositions
from stream_agg._service.wire.state import StateError, read_progress

Offsets = Mapping[TopicPartition, int]


class InputGap(NamedTuple):
    """Reports that may never be read."""

    cause: str  # the label of its metric
    message: str
    facts: Mapping[str, int | str] = {}


def deleted_ahead(partition: TopicPartition, position: int, start: int) -> InputGap:
    facts = {"partition": partition.partition, "records": start - position}
    message = "reports were deleted before they were read"
    return InputGap("deleted", message, {"topic": partition.topic, **facts})


async def read_positions(context: Context, consumer: Any) -> tuple[RouterPositions | None, int]:
    """The last that were stored, and the end of routed partition 0. Fence the last router first."""
    partition = TopicPartition(context.topics["routed"].name, 0)
    tail = await read_tail(consumer, partition)
    if tail.records:
        last = routed.from_bytes(await _message(consumer, partition, tail.records[-1], tail.start))
        if isinstance(last, Heartbeat) and last.positions:
            return last.positions, tail.end
    state = await read_tail(consumer, TopicPartition(context.topics["state"].name, 0))
    try:
        return read_progress(state.records[-1]).router if state.records else None, tail.end
    except StateError:  # that partition's worker says what is wrong
        return None, tail.end


async def _message(consumer: Any, partition: TopicPartition, last_piece: Any, start: int) -> bytes:
    data = last_piece.value or b""
    for offset in reversed(range(start, last_piece.offset)):
        found = [each async for each in read_range(consumer, partition, offset, offset + 1)]
        if not found or routed.is_last_piece(found[0]):
            break
        data = found[0].value + data
    return data


def resume_at(
    topic: Topic,
    stored: RouterPositions | None,
    groups: Mapping[TopicPartition, int | None],
    starts: Offsets,
    ends: Offsets,
) -> tuple[Offsets, list[InputGap]]:
    """Where to go on, and what has been missed."""
    own = stored.offsets if stored and stored.topic == topic.name else {}
    if own and stored:
        has_shrunk = any(own.get(p.partition, 0) > end for p, end in ends.items())
        if was_recreated(stored.topic_id, topic.id) or (has_shrunk and not topic.id):
            message = f"{topic.name} has been created again, and is read from its start"
            return starts, [InputGap("recreated", message)]
    positions, gaps = {}, []
    for partition, start in starts.items():
        known = [at for at in (own.get(partition.partition), groups[partition]) if at is not None]
        position, end = max(known, default=start), ends[partition]
        positions[partition] = min(max(position, start), end)
        if position < start:
            gaps.append(deleted_ahead(partition, position, start))
        elif position > end:
            facts = {"partition": partition.partition, "records": position - end}
            gaps.append(InputGap("truncated", f"{topic.name} has lost its last records", facts))
    return positions, gaps
