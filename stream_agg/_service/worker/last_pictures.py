"""Reads back the pictures that a partition last published, from the end of the picture topic."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from aiokafka import TopicPartition

from stream_agg._model.picture import Picture, format_time
from stream_agg._service.kafka.connections import DEADLINE_S
from stream_agg._service.kafka.readers import POLL_MS, offset_range, read_range
from stream_agg._service.wire.picture import PictureAssembler, PictureFormatError
from stream_agg._service.worker.published import Published

_log = logging.getLogger(__name__)

_STRIDE = 20_000  # offsets to read at a time


async def read_last_pictures(
    consumer: Any, topic: str, published: Published, areas: Iterable[str]
) -> list[Picture]:
    """An area whose picture is no longer whole in the topic is left out, with a warning."""
    by_partition, pictures = defaultdict(list), []
    for area in sorted(set(areas).intersection(published.areas())):
        by_partition[published.partition_of(area)].append(area)
    for number, waiting in by_partition.items():
        deadline = time.monotonic() + DEADLINE_S
        while True:
            found = await _read(consumer, TopicPartition(topic, number), published, waiting)
            # Another worker's open transaction hides all that was committed after it began.
            behind = [p.area for p in found if not _is_last(p, published)]
            if not behind or time.monotonic() > deadline:
                break
            await asyncio.sleep(POLL_MS / 1000)
        pictures += [picture for picture in found if picture.area not in behind]
        for area in sorted(set(waiting) - {picture.area for picture in pictures}):
            _log.warning(
                f"{topic} has lost its last picture, so ids may change", extra={"area": area}
            )
    return pictures


def _is_last(picture: Picture, published: Published) -> bool:
    return format_time(picture.time) == format_time(published.time_of(picture.area) or 0)


async def _read(
    consumer: Any, partition: TopicPartition, published: Published, areas: list[str]
) -> list[Picture]:
    wanted = {key for area in areas for key in (f"{area}/".encode(), *published.keys_of(area))}
    latest: dict[bytes, Any] = {}
    start, end = await offset_range(consumer, partition)
    while len(latest) < len(wanted) and end > start:
        before, end = end, max(start, end - _STRIDE)
        records = read_range(consumer, partition, end, before)
        latest = {each.key: each async for each in records if each.key in wanted} | latest
    assembler, pictures = PictureAssembler(), []
    for record in sorted(latest.values(), key=lambda each: each.offset):
        if tick := assembler.take(record.key, record.value, record.headers):
            try:
                pictures.append(tick.picture())
            except PictureFormatError as error:
                _log.warning(str(error))
    return pictures
