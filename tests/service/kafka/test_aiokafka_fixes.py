"""Each scenario passes with its mend, and fails with aiokafka's own part put back.

A frozen broker is played by a socket that listens and never answers.
"""

import asyncio
import random
import socket
import ssl
from contextlib import asynccontextmanager
from types import SimpleNamespace

import confluent_kafka as kafka
import pytest
from aiokafka import TopicPartition, errors
from aiokafka.client import AIOKafkaClient, CoordinationType
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.producer.message_accumulator import MessageAccumulator
from aiokafka.producer.transaction_manager import TransactionManager
from aiokafka.protocol.commit import OffsetFetchRequest, OffsetFetchResponse_v3
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.structs import BrokerMetadata

from stream_agg._service.errors import RefusedError
from stream_agg._service.kafka import aiokafka_fixes as fixes
from stream_agg._service.kafka import connections
from stream_agg._service.kafka.oauth import TokenFile
from stream_agg._service.settings import Connection
from tests.support.odd_records import put_with_a_latin_1_header
from tests.support.rig import EAGER

FROZEN, LIVE = 99, 1
SCENARIOS = {}


def shows(*names):
    def add(scenario):
        SCENARIOS.update(dict.fromkeys(names, scenario))
        return scenario

    return add


@asynccontextmanager
async def beside_a_frozen_broker(rig, bootstrap=False):
    """A client that knows of it, tries it first, and would wait ten minutes for it."""
    with socket.create_server(("127.0.0.1", 0)) as silent:
        host, port = silent.getsockname()
        servers = [f"{host}:{port}"] * bootstrap + [rig.broker.address]
        client = AIOKafkaClient(bootstrap_servers=",".join(servers), request_timeout_ms=600_000)
        try:
            await client.bootstrap()
            frozen = {FROZEN: BrokerMetadata(FROZEN, host, port, None)}
            client.cluster._brokers = frozen | client.cluster._brokers
            client.cluster.brokers = lambda: list(client.cluster._brokers.values())
            yield client
        finally:
            await client.close()


@shows("bootstrap")
async def bootstrap_passes_over_a_frozen_broker(rig):
    async with beside_a_frozen_broker(rig, bootstrap=True) as client:
        assert client.cluster.broker_metadata(LIVE)


@shows("_metadata_update", "_get_conn", "_get_conn_lock")
async def a_wait_for_a_frozen_broker_ends_when_the_cluster_drops_it(rig):
    async with beside_a_frozen_broker(rig) as client:
        waiting = asyncio.create_task(client.send(FROZEN, MetadataRequest([])))
        await asyncio.sleep(0.05)
        assert await client.force_metadata_update()
        with pytest.raises(errors.NodeNotReadyError):
            await waiting


@shows("close")
async def closing_ends_an_attempt_to_connect(rig):
    async with beside_a_frozen_broker(rig) as client:
        waiting = asyncio.create_task(client.ready(FROZEN))
        await asyncio.sleep(0.05)
        await client.close()
        assert not await waiting


@shows("coordinator_lookup")
async def the_coordinator_is_asked_of_another_broker(rig):
    async with beside_a_frozen_broker(rig) as client:
        assert await client.coordinator_lookup(CoordinationType.TRANSACTION, "any") == LIVE


@shows("_send_request")
async def an_admin_asks_another_broker(rig):
    async with (
        beside_a_frozen_broker(rig) as client,
        connections.open_admin(Connection(rig.broker.address)) as admin,
    ):
        await admin._client.close()
        admin._client = client
        assert (await admin.describe_cluster())["brokers"]


@shows("_retrieve_offsets")
async def offsets_are_asked_for_until_there_is_a_leader(rig):
    connection, partition = Connection(rig.broker.address), TopicPartition(rig.topic("late"), 0)
    async with connections.open_consumer(connection) as consumer:
        consumer._request_timeout_ms = 100
        asking = asyncio.create_task(consumer.end_offsets([partition]))
        await asyncio.sleep(0.2)
        rig.create("late", 1)
        assert await asking == {partition: 0}


@shows("expired")
async def a_batch_waits_for_a_leader(_rig):
    leaderless = SimpleNamespace(leader_for_partition=lambda _partition: -1)
    batches = MessageAccumulator(leaderless, 1000, 0, batch_ttl=0)
    sent = await batches.add_message(TopicPartition("t", 0), None, b"value", timeout=1)
    batches.drain_by_nodes(ignore_nodes=())
    assert not sent.done()


async def read_all(rig, role):
    async with connections.open_consumer(Connection(rig.broker.address)) as consumer:
        consumer.assign([partition := TopicPartition(rig.topic(role), 0)])
        end, found = (await consumer.end_offsets([partition]))[partition], []
        while await consumer.position(partition) < end:
            found += (await consumer.getmany(timeout_ms=100)).get(partition, ())
        return found


@shows("MemoryRecords")
async def a_header_whose_name_is_not_utf_8(rig):
    rig.create("reports", 1)
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        records = [(None, codec.encode() * 100), (b"key", None), (b"", b"")]
        await put_with_a_latin_1_header(rig, records, codec)
    found = [(r.offset, r.key, r.value, r.timestamp) for r in await read_all(rig, "reports")]
    assert len(found) == 12
    assert found == [
        (r.offset(), r.key(), r.value(), r.timestamp()[1]) for r in rig.records("reports")
    ]


@shows("_contains_abort_marker")
async def a_transaction_marker_that_compaction_has_emptied(rig):
    """It is the last trace of a fenced producer."""
    rig.create("picture", 1, **EAGER)
    producer = kafka.Producer(rig.client | {"transactional.id": rig.prefix})
    producer.init_transactions()
    producer.begin_transaction()
    producer.produce(rig.topic("picture"), b"aborted", "key")
    producer.flush()
    kafka.Producer(rig.client | {"transactional.id": rig.prefix}).init_transactions()
    sizes = []
    with pytest.MonkeyPatch.context() as patch:
        spy = lambda _, batch: sizes.append(len(list(batch)))  # noqa: E731
        patch.setattr(PartitionRecords, "_contains_abort_marker", spy)
        while 0 not in sizes:
            rig.put("picture", [(b"key", b"last", [])])
            await read_all(rig, "picture")
    assert (await read_all(rig, "picture"))[-1].value == b"last"


@shows("_send_req")
async def not_the_coordinator_is_not_no_offset(rig):
    """test_cluster.py has a real broker give that answer."""
    rig.create("reports", 1)
    rig.set_group_offsets({("reports", 0): 7})
    connection = Connection(rig.broker.address)
    async with connections.open_consumer(connection, group_id=rig.prefix) as consumer:
        send = consumer._client.send
        answers = [OffsetFetchResponse_v3(0, [], code) for code in (14, 15, 16)]

        async def moved(node, request, **options):
            if answers and isinstance(request, OffsetFetchRequest):
                return answers.pop()
            return await send(node, request, **options)

        consumer._client.send = moved
        assert await consumer.committed(TopicPartition(rig.topic("reports"), 0)) == 7


@shows("build")
async def no_request_lets_a_broker_create_a_topic(_rig):
    """test_cluster.py has brokers that would."""
    assert not MetadataRequest(["t"]).prepare({3: (4, 12)}).allow_auto_topic_creation


@shows("increment_sequence_number")
async def sequence_numbers_wrap_as_kafkas_do(_rig):
    producer = SimpleNamespace(_sequence_numbers={"p": 2**31 - 2})
    TransactionManager.increment_sequence_number(producer, "p", 5)
    assert producer._sequence_numbers["p"] == 3


@shows("step")
async def a_refused_token_is_a_refused_login(rig):
    (file := rig.folder / "token").write_text(rig.broker.token(seconds=-5))
    tls = ssl.create_default_context(cafile=rig.broker.ca_file)
    login = Connection(rig.broker.sasl_address, tls, "OAUTHBEARER", tokens=TokenFile(file, {}))
    with pytest.raises(RefusedError, match="the token was refused"):
        await connections.check_reachable(login)


@shows("kafka_errors")
async def a_record_that_lacks_its_key_has_an_error_of_its_own(rig):
    rig.create("rejected", 1, cleanup_policy="compact")
    async with connections.open_producer(Connection(rig.broker.address)) as producer:
        with pytest.raises(fixes.InvalidRecordError):
            await producer.send_and_wait(rig.topic("rejected"), b"no key")


@pytest.fixture(autouse=True)
def first_broker_first(monkeypatch):
    monkeypatch.setattr(random, "shuffle", lambda _items: None)
    monkeypatch.setattr(random, "choice", lambda items: items[0])


def test_every_mend_has_a_scenario():
    assert SCENARIOS.keys() == {mend.name for mend in fixes.MENDS}


@pytest.mark.parametrize("scenario", dict.fromkeys(SCENARIOS.values()))
def test_with_the_mends(rig, scenario):
    asyncio.run(asyncio.wait_for(scenario(rig), 120))


@pytest.mark.slow
@pytest.mark.parametrize("mend", fixes.MENDS, ids=lambda mend: mend.name)
def test_without_one(rig, mend, monkeypatch):
    monkeypatch.setattr(mend.owner, mend.name, fixes.STOCK[mend.name])
    fault = {
        "MemoryRecords": UnicodeDecodeError,
        "_contains_abort_marker": errors.KafkaError,
        "kafka_errors": errors.UnknownError,
        "_retrieve_offsets": errors.KafkaTimeoutError,
        "step": pytest.fail.Exception,
        **dict.fromkeys(
            ["expired", "_send_req", "build", "increment_sequence_number"], AssertionError
        ),
    }.get(mend.name, TimeoutError)
    with pytest.raises(fault):
        asyncio.run(
            asyncio.wait_for(SCENARIOS[mend.name](rig), 4 if fault is TimeoutError else 120)
        )
