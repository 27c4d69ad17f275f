"""Finds the topics, and creates those that are missing."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from typing import Any

from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import TopicAlreadyExistsError, TopicAuthorizationFailedError, for_code
from aiokafka.protocol.metadata import MetadataRequest

from stream_agg._service.errors import RefusedError
from stream_agg._service.kafka.connections import DEADLINE_S
from stream_agg._service.settings import Topics, Writing
from stream_agg._service.wire.records import Topic

_log = logging.getLogger(__name__)

_MOST_RECORD_BYTES = 2**20
_USUAL_RECORD_BYTES = 1_000_000
_NEEDS: dict[str, dict[str, str]] = {
    "picture": {"cleanup.policy": "compact"},
    # Workers delete what their checkpoints cover, so nothing else needs to.
    "routed": {"cleanup.policy": "delete", "retention.ms": "-1"},
    "state": {"cleanup.policy": "compact"},
}
# The segment being written is never compacted or deleted, so it is kept small.
_OWN_SEGMENTS = {"segment.bytes": str(64 * 2**20), "segment.ms": "600000"}


async def partition_counts(admin: Any, names: Sequence[str]) -> dict[str, int]:
    """Of those that exist. Asked the usual way, a broker may create the rest, uncompacted."""
    request = MetadataRequest(list(names), allow_auto_topic_creation=False)
    found = (await admin._send_request(request)).to_object()["topics"]
    for topic in found:
        if for_code(topic["error_code"]) is TopicAuthorizationFailedError:
            raise RefusedError(f"not allowed to use the topic {topic['topic']}")
    return {topic["topic"]: len(topic["partitions"]) for topic in found if topic["partitions"]}


async def ensure_topics(
    admin: Any, topics: Topics, roles: Sequence[str], writing: Writing
) -> dict[str, Topic]:
    """Each of `roles`, such as "reports", as it stands on the broker."""
    names = {role: getattr(topics, role) for role in roles}
    async with asyncio.timeout(DEADLINE_S):
        counts = await partition_counts(admin, list(names.values()))
        if missing := {role: name for role, name in names.items() if name not in counts}:
            await _create(admin, missing, counts.get(topics.routed), writing)
        while len(counts) < len(names):
            await asyncio.sleep(0.05)
            counts = await partition_counts(admin, list(names.values()))
        configs = await _configs(admin, list(names.values()))
    found = {}
    for role, name in names.items():
        _warn_of_wrong_policy(role, name, configs[name])
        allowed = int(configs[name].get("max.message.bytes", _USUAL_RECORD_BYTES))
        if role != "rejected":
            allowed = min(allowed, _MOST_RECORD_BYTES)
        found[role] = Topic(name, counts[name], min(allowed, writing.record_bytes or allowed))
    return found


async def _create(
    admin: Any, missing: Mapping[str, str], routed_partitions: int | None, writing: Writing
) -> None:
    if not writing.create_topics:
        raise RefusedError(_advice(missing, "--no-create-topics is set"))
    replication = writing.replication or min(3, len((await admin.describe_cluster())["brokers"]))
    counts = {"rejected": 1, "state": routed_partitions or writing.partitions}
    wanted = [
        NewTopic(
            name,
            counts.get(role, writing.partitions),
            replication,
            topic_configs=_NEEDS.get(role, {}) | (_OWN_SEGMENTS if _is_own(role) else {}),
        )
        for role, name in missing.items()
    ]
    # A refusal comes back in the answer, and is not raised.
    for _name, code, *detail in (await admin.create_topics(wanted)).topic_errors:
        if code and for_code(code) is not TopicAlreadyExistsError:
            cause = next(filter(None, detail), for_code(code).__name__).rstrip(".")
            raise RefusedError(_advice(missing, f"Kafka will not create them ({cause})"))


def _is_own(role: str) -> bool:
    return role in ("routed", "state")


def _advice(missing: Mapping[str, str], why: str) -> str:
    wanted = []
    for role, name in missing.items():
        settings = " ".join(map("=".join, _NEEDS.get(role, {}).items()))
        wanted.append(f"{name} ({settings})" if settings else name)
    return f"topics are missing, and {why}; create {', '.join(wanted)}"


async def _configs(admin: Any, names: Sequence[str]) -> dict[str, dict[str, str]]:
    """Empty for a topic whose settings may not be read."""
    configs: dict[str, dict[str, str]] = {name: {} for name in names}
    resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in names]
    for answer in await admin.describe_configs(resources):
        for _code, _message, _type, name, entries in answer.resources:
            configs[name] = {entry[0]: entry[1] for entry in entries}
    return configs


def _warn_of_wrong_policy(role: str, name: str, config: Mapping[str, str]) -> None:
    needed, actual = _NEEDS.get(role, {}).get("cleanup.policy"), config.get("cleanup.policy")
    if needed and actual and actual != needed:
        _log.warning(f"the topic {name} can lose data: set cleanup.policy={needed}, not {actual}")
