"""Finds the topics, creates those that are missing, and checks their settings."""

import asyncio
import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import (
    InvalidConfigurationError,
    PolicyViolationError,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    UnknownTopicOrPartitionError,
    for_code,
)

from stream_agg._service.errors import RefusedError
from stream_agg._service.kafka.aiokafka_fixes import send_request
from stream_agg._service.kafka.connections import DEADLINE_S
from stream_agg._service.kafka.protocol import DescribeTopicsRequest, SetTopicConfigRequest
from stream_agg._service.kafka.topic_settings import NEEDS, SAFE_REPLICAS, faults, for_new_topic
from stream_agg._service.settings import Topics, Writing
from stream_agg._service.wire.records import Topic

_log = logging.getLogger(__name__)

_MOST_RECORD_BYTES = 2**20
_USUAL_RECORD_BYTES = 1_000_000
_SET_ON_THE_TOPIC = 1  # a setting's source, where it is not the broker's default


class TopicLayout(NamedTuple):
    id: str  # as in `Topic`
    partitions: int
    replicas: int
    out_of_sync: int  # partitions that have a replica out of sync


class ClusterLayout(NamedTuple):
    topics: dict[str, TopicLayout]  # those that exist
    live_brokers: int
    brokers: int  # with those that are down, as far as they hold a replica


class _TopicConfig(NamedTuple):
    values: dict[str, str]  # empty if they may not be read
    inherited: set[str]


async def describe(admin: Any, names: Iterable[str], also: Sequence[str] = ()) -> ClusterLayout:
    """The topics in `also` may be out of bounds."""
    answer = (await send_request(admin, DescribeTopicsRequest([*names, *also]))).to_object()
    live = {broker["node_id"] for broker in answer["brokers"]}
    topics, brokers = {}, set(live)
    for topic in answer["topics"]:
        name, partitions = topic["topic"], topic["partitions"]
        if for_code(topic["error_code"]) is TopicAuthorizationFailedError and name not in also:
            raise RefusedError(f"not allowed to use the topic {name}")
        if partitions:
            number = topic.get("id_high", 0) % 2**64 << 64 | topic.get("id_low", 0) % 2**64
            brokers.update(*(each["replicas"] for each in partitions))
            topics[name] = TopicLayout(
                f"{answer['cluster_id']}/{number:x}" if number else "",
                len(partitions),
                min(len(each["replicas"]) for each in partitions),
                sum(len(each["isr"]) < len(each["replicas"]) for each in partitions),
            )
    return ClusterLayout(topics, len(live), len(brokers))


async def ensure_topics(
    admin: Any, topics: Topics, roles: Sequence[str], writing: Writing, servers: str
) -> dict[str, Topic]:
    """Each of `roles`, such as "reports", as it stands on the broker.

    With the reports topic come those of the feeds, each with the role "feed TOPIC".
    """
    names = {role: getattr(topics, role) for role in roles}
    names |= {f"feed {name}": name for name in topics.feeds if "reports" in roles}
    async with asyncio.timeout(DEADLINE_S):
        cluster = await describe(admin, names.values(), also=["__consumer_offsets"])
        brokers = max(cluster.brokers, len(servers.split(",")))
        if missing := {role: name for role, name in names.items() if name not in cluster.topics}:
            await _create(admin, missing, cluster, topics, writing)
        while not cluster.topics.keys() >= set(names.values()):
            await asyncio.sleep(0.05)
            cluster = await describe(admin, names.values())
        configs = await read_configs(admin, list(names.values()))
        if "routed" in names and writing.create_topics:
            await _lift_size_limit(admin, topics.routed, configs[topics.routed])
    layouts = {name: cluster.topics[name] for name in names.values()}
    _check_settings(names, configs, layouts)
    if not writing.replication:
        _warn_of_few_replicas(layouts, brokers)
    found = {}
    for role, name in names.items():
        allowed = int(configs[name].values.get("max.message.bytes", _USUAL_RECORD_BYTES))
        if role != "rejected":
            allowed = min(allowed, _MOST_RECORD_BYTES)
        size = min(allowed, writing.record_bytes or allowed)
        found[role] = Topic(name, layouts[name].partitions, size, layouts[name].id)
    return found


async def _create(
    admin: Any, missing: Mapping[str, str], cluster: ClusterLayout, topics: Topics, writing: Writing
) -> None:
    if not writing.create_topics:
        raise RefusedError(_advice(missing, "--no-create-topics is set"))
    replicas = writing.replication or min(SAFE_REPLICAS, cluster.live_brokers)
    counts = {"rejected": 1}
    if routed := cluster.topics.get(topics.routed):
        counts["state"] = routed.partitions
    for role, name in missing.items():
        for config in for_new_topic(_kind(role), replicas):
            topic = NewTopic(
                name, counts.get(role, writing.partitions), replicas, topic_configs=config
            )
            # A refusal comes back in the answer, and is not raised.
            [(_name, code, *detail)] = (await admin.create_topics([topic])).topic_errors
            if (error := for_code(code)) not in (PolicyViolationError, InvalidConfigurationError):
                break
        if error.retriable:
            raise error()
        if code and error is not TopicAlreadyExistsError:
            cause = next(filter(None, detail), error.__name__).rstrip(".")
            raise RefusedError(_advice(missing, f"Kafka will not create them ({cause})"))


def _kind(role: str) -> str:
    return role.partition(" ")[0]


def _advice(missing: Mapping[str, str], why: str) -> str:
    wanted = [
        f"{name} ({' '.join(map('='.join, NEEDS[_kind(r)].items()))})"
        for r, name in missing.items()
    ]
    return f"topics are missing, and {why}; create {', '.join(wanted)}"


async def read_configs(admin: Any, names: Sequence[str]) -> dict[str, _TopicConfig]:
    resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in names]
    while True:
        [answer] = await admin.describe_configs(resources)
        # The broker that answers may not have heard of a new topic yet.
        if all(for_code(each[0]) is not UnknownTopicOrPartitionError for each in answer.resources):
            break
        await asyncio.sleep(0.05)
    return {
        name: _TopicConfig(
            {entry[0]: entry[1] for entry in entries},
            {entry[0] for entry in entries if entry[3] != _SET_ON_THE_TOPIC},
        )
        for _code, _message, _type, name, entries in answer.resources
    }


async def _lift_size_limit(admin: Any, name: str, config: _TopicConfig) -> None:
    """The first release created the routed topic with the broker's `retention.bytes`."""
    setting = "retention.bytes"
    if setting in config.inherited and config.values[setting] != "-1":
        [(code, *_)] = (
            await send_request(admin, SetTopicConfigRequest(name, setting, "-1"))
        ).results
        if not code:
            config.values[setting] = "-1"
            _log.info(f"set {setting}=-1 on {name}")


def _check_settings(
    names: Mapping[str, str],
    configs: Mapping[str, _TopicConfig],
    layouts: Mapping[str, TopicLayout],
) -> None:
    fatal = []
    for role, name in names.items():
        values = configs[name].values
        for fault in faults(_kind(role), values, layouts[name].replicas):
            advice = f"set {fault.setting}={fault.wanted}, not {values.get(fault.setting)}"
            if fault.fatal:
                fatal.append(f"the topic {name} would lose data: {advice}")
            else:
                _log.warning(f"the topic {name} can lose data: {advice}")
    if fatal:
        raise RefusedError("; ".join(fatal))


def _warn_of_few_replicas(layouts: Mapping[str, TopicLayout], brokers: int) -> None:
    wanted = SAFE_REPLICAS if brokers > 1 else 1
    if few := [f"{name} has {at.replicas}" for name, at in layouts.items() if at.replicas < wanted]:
        _log.warning(
            f"topics have fewer than {wanted} replicas, as happens when a broker is down at their "
            f"creation: {', '.join(few)}; add replicas with kafka-reassign-partitions.sh, "
            "or set --replication if that is meant"
        )
