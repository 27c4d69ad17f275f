"""The owner of one routed partition: restores its areas, runs them, and commits what they publish.

One transaction holds pictures, refusals, state and the offset. A restore loads the last checkpoint,
and goes silently over the routed records from there to the last transaction. If another
release or configuration published those, the ids that it gave are read back and kept.
"""

import asyncio
import logging
import math
import time
import zlib
from functools import partial
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from msgspec.structs import replace

from stream_agg._compiled.arithmetic import describe_arithmetic
from stream_agg._compiled.cache import source_digest
from stream_agg._model.config import Config
from stream_agg._service.context import Context
from stream_agg._service.kafka import connections
from stream_agg._service.kafka.writer import Transactions, open_transactions
from stream_agg._service.wire.picture import PictureEncoder
from stream_agg._service.wire.records import Record, Topic
from stream_agg._service.wire.rejected import rejected_records
from stream_agg._service.wire.routed import Heartbeat, RouterPositions, from_bytes
from stream_agg._service.wire.state import StateError, StateRecords, WorkerProgress
from stream_agg._service.worker.areas import Areas
from stream_agg._service.worker.checkpoints import Checkpoints
from stream_agg._service.worker.last_pictures import read_last_pictures
from stream_agg._service.worker.output import PartitionMetrics, WorkerOutput
from stream_agg._service.worker.published import Published
from stream_agg._service.worker.routed_reader import RoutedReader
from stream_agg._service.worker.stored_state import read_state

_log = logging.getLogger(__name__)

_CHECKPOINT = "checkpoint"
_STEP_S = 0.1  # the longest that a picture waits for later ones to share its transaction
_STEP_BYTES = 16 * 2**20
_QUIET_COMMIT_S = 0.5  # how often to commit when there is nothing to publish


class _PendingCommit(NamedTuple):
    output: WorkerOutput
    writes: dict[tuple[Topic, int], list[Record]]
    position: int
    checkpoint_position: int | None
    digest: int
    router_positions: RouterPositions | None


def _maker(config: Config) -> str:
    """Equal only where the same reports give the same pictures."""
    setting = ascii((config, describe_arithmetic()))
    return f"{source_digest('_engine.area')}-{zlib.crc32(setting.encode()):08x}"


class Worker:
    def __init__(self, context: Context, partition: int) -> None:
        self._context, self._number = context, partition
        self._routed = TopicPartition(context.topics["routed"].name, partition)
        self.name, self.partitions = f"partition {partition}", frozenset([self._routed])
        self.awaited = f"the restore of {self.name}"
        self.trim_to = 0  # the routed records before this are needed no more
        self._position: int | None = None
        self._state, self._has_committed = StateRecords(), False
        self._key_bytes = 4 * context.config.limits.text_length + 128
        self._packed_position, self._packed_at = -1, -math.inf
        self._metrics = PartitionMetrics(context.metrics)

    def positions(self) -> dict[TopicPartition, int]:
        return {} if self._position is None else {self._routed: self._position}

    async def run(self) -> None:
        context, job = self._context, f"worker-{self._number}"
        try:
            async with (
                open_transactions(context.settings, job, context.metrics) as transactions,
                connections.open_consumer(
                    context.settings.connection, auto_offset_reset="none", fetch_max_wait_ms=250
                ) as consumer,
            ):
                if await self._restore_and_count(consumer):
                    context.health.done(self.awaited)
                    await self._work(transactions)
        finally:
            self._metrics.withdraw()

    async def _restore_and_count(self, consumer: Any) -> bool:
        context, began = self._context, time.monotonic()
        try:
            await self._restore(consumer)
        except Exception as error:
            context.metrics.restores.labels("failed").inc()
            if isinstance(error, StateError):
                place = f"{context.topics['state'].name} {self.name}"
                raise StateError(f"cannot restore from {place}: {error}") from error
            raise
        if context.stopping.is_set():
            return False
        seconds = time.monotonic() - began
        context.metrics.restores.labels("restored").inc()
        context.metrics.restore_duration.observe(seconds)
        facts = {"partition": self._number, "areas": len(self._areas.names()), "seconds": seconds}
        _log.info("restored", extra=facts)
        return True

    async def _restore(self, consumer: Any) -> None:
        context, routed = self._context, self._context.topics["routed"]
        progress, records, self._state_end, start = await read_state(
            context, consumer, self._number
        )
        values = self._state.load(records, progress) if progress else {}
        progress = progress or WorkerProgress(routed.partitions, start, start, 0, 0)
        if progress.checkpoint_position < start:
            _log.error(f"{routed.name} lost records that no checkpoint covers; see retention.ms")
            context.metrics.input_gaps.labels("deleted").inc()
        picture = context.topics["picture"]
        size = picture.value_bytes(self._key_bytes)
        settings = context.settings
        encoder = PictureEncoder(
            settings.picture_format, size, settings.topics.prefix, settings.lean_pictures
        )
        spread = min(progress.picture_partitions or picture.partitions, picture.partitions)
        maker = _maker(context.config)
        self._progress = replace(
            progress, routed_id=routed.id, picture_partitions=spread, maker=maker
        )
        self._router_positions = progress.router
        self._published = Published(picture, spread, encoder, values)
        self._areas = Areas(context.config, self._published)
        self._checkpoints = Checkpoints(self._areas, settings.checkpoint_every_s)
        if _CHECKPOINT in values:
            for note in await context.compute(lambda: self._areas.restore(values[_CHECKPOINT])):
                _log.warning(
                    f"the configuration changed: {note}", extra={"partition": self._number}
                )
        self._reader = RoutedReader(
            consumer, self._routed, max(progress.checkpoint_position, start)
        )
        while self._reader.position < progress.position and not context.stopping.is_set():
            self._position = self._reader.position
            await self._reader.fetch()
            await context.compute(lambda: self._apply_waiting(progress.position))
        if progress.maker != maker and not context.stopping.is_set():
            redone = self._areas.redone
            last = await read_last_pictures(consumer, picture.name, self._published, redone)
            await context.compute(lambda: self._areas.carry_on(last))
            self._reader = RoutedReader(consumer, self._routed, self._reader.position)
        self._areas.start_publishing()

    async def _work(self, transactions: Transactions) -> None:
        """The next step is worked out while the last one is being committed."""
        committing: asyncio.Future[Any] = asyncio.ensure_future(asyncio.sleep(0))
        try:
            last = False
            while not last:
                last = self._context.stopping.is_set()
                if not last:
                    await self._reader.fetch()
                if committing.done():
                    committing.result()
                due = self._commit_is_due() or self._checkpoints.is_ready()
                if last or self._reader.waiting or due:
                    step = await self._context.compute(partial(self._step, last))
                    if step:
                        await committing
                        committing = asyncio.create_task(self._commit(transactions, step))
                        if not last and self._checkpoints.is_due():
                            begin = partial(self._checkpoints.begin, step.position)
                            await self._context.compute(begin)
                self._position = self._reader.position
            await committing
        finally:
            committing.cancel()
            await asyncio.gather(committing, return_exceptions=True)

    def _apply_waiting(self, end: float = math.inf) -> None:
        began, waiting = time.monotonic(), self._reader.waiting
        while waiting and waiting[0][0] < end and self._areas.output.picture_bytes < _STEP_BYTES:
            offset, data = waiting.popleft()
            if message := from_bytes(data):
                if isinstance(message, Heartbeat) and message.positions:
                    self._router_positions = message.positions
                else:
                    self._areas.apply(message)
            else:
                facts = {"partition": self._number, "offset": offset}
                _log.error(f"skipped a damaged record of {self._routed.topic}", extra=facts)
            if time.monotonic() - began > _STEP_S:
                break
        self._checkpoints.unsaved_work_s += time.monotonic() - began

    def _commit_is_due(self) -> bool:
        moved = self._reader.position != self._packed_position
        return moved and time.monotonic() - self._packed_at > _QUIET_COMMIT_S

    def _step(self, last: bool) -> _PendingCommit | None:
        if not last:
            self._apply_waiting()
        output, position = self._areas.output, self._reader.position
        # A failure may not happen a second time, so no restore must have to go over it.
        checkpoints = self._checkpoints
        checkpoints.owed |= output.failures > 0 or (last and position != checkpoints.position)
        checkpoint = checkpoints.take(position)
        if not (checkpoint or output.pictures or output.refusals or self._commit_is_due()):
            return None
        values = self._published.values_to_store(everything=checkpoint is not None)
        if checkpoint:
            values[_CHECKPOINT] = checkpoint.data
        topics, output = self._context.topics, self._areas.take_output()
        writes = {(topics["picture"], at): records for at, records in output.pictures.items()}
        rejected, state = topics["rejected"], topics["state"]
        if refused := rejected_records(output.refusals, topics["reports"].name, rejected):
            writes[rejected, self._number % rejected.partitions] = refused
        writes[state, self._number] = self._state.changes(
            values, state.value_bytes(self._key_bytes)
        )
        self._packed_position, self._packed_at = position, time.monotonic()
        output.checkpoint_bytes = len(checkpoint.data) if checkpoint else None
        saved_at = checkpoint.position if checkpoint else None
        return _PendingCommit(
            output, writes, position, saved_at, self._state.digest, self._router_positions
        )

    async def _commit(self, transactions: Transactions, step: _PendingCommit) -> None:
        state = self._context.topics["state"], self._number
        progress = replace(
            self._progress, position=step.position, digest=step.digest, router=step.router_positions
        )
        if step.checkpoint_position is not None:
            progress = replace(
                progress, checkpoint_position=step.checkpoint_position, state_start=self._state_end
            )
        step.writes[state].append(progress.record())
        read_to = {} if self._has_committed else {state: self._state_end}
        ends = await transactions.commit(step.writes, {self._routed: step.position}, read_to)
        self._progress, self._has_committed = progress, True
        self._state_end, self.trim_to = ends[state] + 1, self._progress.checkpoint_position
        self._metrics.count(step.output)
