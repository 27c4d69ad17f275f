"""Records that Kafka takes, and that no Python client would write."""

import time

from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy

from stream_agg._service.kafka import connections
from stream_agg._service.kafka.aiokafka_fixes import send_request
from stream_agg._service.settings import Connection

_CODECS = (None, "gzip", "snappy", "lz4", "zstd")


class _Latin1(str):
    def encode(self, _encoding):
        return super().encode("latin-1")


async def put_with_a_latin_1_header(rig, records, codec=None):
    """Each is (key, value). They go to the first partition of the reports topic, in one batch."""
    batch = _DefaultRecordBatchBuilderPy(2, _CODECS.index(codec), False, -1, -1, -1, 2**20)
    now = int(1000 * time.time())
    for number, (key, value) in enumerate(records):
        assert batch.append(number, now + number, key, value, [(_Latin1("café"), b"x")])
    topics = [(rig.topic("reports"), [(0, bytes(batch.build()))])]
    request = ProduceRequest(transactional_id=None, required_acks=-1, timeout=9000, topics=topics)
    async with connections.open_admin(Connection(rig.broker.address)) as admin:
        [(_, [(_, error, *_)])] = (await send_request(admin, request)).topics
    assert not error
