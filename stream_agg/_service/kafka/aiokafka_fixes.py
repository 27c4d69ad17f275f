"""Corrects faults of aiokafka 0.14."""

from typing import Any

from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.errors import ProducerClosed
from aiokafka.producer.transaction_manager import TransactionManager
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord


def apply() -> None:
    PartitionRecords._contains_abort_marker = _contains_abort_marker
    TransactionManager.increment_sequence_number = _increment_sequence_number


def drop_batches(producer: Any) -> None:
    """A producer that was stopped by force leaves tasks waiting for them."""
    accumulator = producer._message_accumulator
    # A batch that awaits a retry takes itself out of this set when it fails, so it must be there.
    accumulator._pending_batches.update(*accumulator._batches.values())
    accumulator.fail_all(ProducerClosed())


def _contains_abort_marker(_self: Any, batch: Any) -> bool:
    """Compaction can leave a transaction's marker empty, which stops aiokafka for good."""
    marker = next(batch, None)
    return marker is not None and ControlRecord.parse(marker.key) == ABORT_MARKER


def _increment_sequence_number(self: Any, partition: Any, count: int) -> None:
    """Kafka's numbers wrap to 0 and aiokafka's to -2**31. A busy area gets there in two days."""
    self._sequence_numbers[partition] = (self._sequence_numbers[partition] + count) % 2**31
