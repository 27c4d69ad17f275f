import asyncio
import json
from types import SimpleNamespace

import confluent_kafka as kafka
from aiokafka import TopicPartition
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.producer.transaction_manager import TransactionManager

from stream_agg._service.kafka import connections
from stream_agg._service.settings import Connection
from tests.support.rig import EAGER, by_area, wait_until


def test_a_transaction_marker_that_compaction_has_emptied(rig, monkeypatch):
    """It is the last trace of a fenced producer. Unpatched, aiokafka never gets past it."""
    rig.create("picture", 1, **EAGER)
    marker = json.dumps({"schema": 1, "area": "a", "time": "2026-01-01T00:00:00Z", "events": []})
    producer = kafka.Producer(rig.client | {"transactional.id": rig.prefix})
    producer.init_transactions()
    producer.begin_transaction()
    producer.produce(rig.topic("picture"), marker, "a/")
    producer.flush()
    kafka.Producer(rig.client | {"transactional.id": rig.prefix}).init_transactions()

    async def read():
        async with connections.open_consumer(Connection(rig.broker.address)) as consumer:
            consumer.assign([TopicPartition(rig.topic("picture"), 0)])
            await consumer.getmany(timeout_ms=5000)

    def emptied():
        rig.put("picture", [(b"a/", marker, [])])
        asyncio.run(read())
        return 0 in sizes

    sizes = []
    spy = lambda _, batch: sizes.append(len(list(batch)))  # noqa: E731
    monkeypatch.setattr(PartitionRecords, "_contains_abort_marker", spy)
    wait_until(emptied)
    assert by_area(rig.watch())["a"][-1]["time"] == "2026-01-01T00:00:00Z"


def test_sequence_numbers_wrap_as_kafkas_do():
    producer = SimpleNamespace(_sequence_numbers={"p": 2**31 - 2})
    TransactionManager.increment_sequence_number(producer, "p", 5)
    assert producer._sequence_numbers["p"] == 3
