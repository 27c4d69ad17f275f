"""Every topic and the group's offsets as a release left them, to and from a fixture."""

from collections import defaultdict
from itertools import groupby

import confluent_kafka as kafka

from stream_agg._service.settings import ROLES
from tests.support.rig import wait_until


def taken_from(rig):
    topics = {}
    for role in ROLES:
        partitions = defaultdict(list)
        for each in rig.records(role):
            row = each.offset(), each.key(), each.value(), each.headers() or []
            partitions[each.partition()].append(row)
        names = ("cleanup.policy", "retention.ms")
        config = {name: value for name, value in rig.settings(role).items() if name in names}
        topics[role] = {"config": config, "partitions": sorted(partitions.items())}
    offsets = [(*place, offset) for place, offset in rig.group_offsets().items()]
    return {"topics": topics, "offsets": offsets}


def lay_out(rig, stored):
    for role, topic in stored["topics"].items():
        _lay_out_topic(rig, role, **topic)
    rig.set_group_offsets({(role, number): offset for role, number, offset in stored["offsets"]})


def _lay_out_topic(rig, role, config, partitions):
    """At the same offsets, since the state refers to them. A gap is a transaction's marker."""
    rig.create(role, 1 if role == "rejected" else 2, **config)
    producer = kafka.Producer(rig.client | {"transactional.id": f"{rig.prefix}-fixture"})
    producer.init_transactions()
    producer.list_topics(rig.topic(role))
    for number, rows in partitions:
        if role == "reports":
            rig.put(role, [row[1:] for row in rows], number)
            continue
        for _, run in groupby(enumerate(rows), lambda pair: pair[1][0] - pair[0]):
            producer.begin_transaction()
            for _, (_, key, value, headers) in run:
                producer.produce(
                    rig.topic(role), value, key, number, headers=[*map(tuple, headers)]
                )
            producer.commit_transaction()
    offsets = sorted((number, row[0]) for number, rows in partitions for row in rows)
    wait_until(lambda: sorted((r.partition(), r.offset()) for r in rig.records(role)) == offsets)
