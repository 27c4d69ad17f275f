"""Two requests that aiokafka lacks: topics with their ids, and a change of one setting."""

from collections.abc import Sequence
from typing import Any

from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.metadata import MetadataRequest_v4
from aiokafka.protocol.types import (
    Array,
    Boolean,
    CompactArray,
    CompactString,
    Int8,
    Int16,
    Int32,
    Int64,
    Schema,
    String,
    TaggedFields,
)

_TEXT, _SHORT_TEXT = String("utf-8"), CompactString("utf-8")
_NODES = CompactArray(Int32)
_TOPIC_ID = (("id_high", Int64), ("id_low", Int64))
_TAGS = ("tags", TaggedFields)
_TOPIC_RESOURCE, _SET = 2, 0


class _MetadataResponseV10(Response):
    API_KEY, API_VERSION = 3, 10
    _BROKER = (("node_id", Int32), ("host", _SHORT_TEXT), ("port", Int32), ("rack", _SHORT_TEXT))
    _PARTITION = (
        *(("error_code", Int16), ("partition", Int32), ("leader", Int32), ("epoch", Int32)),
        *(("replicas", _NODES), ("isr", _NODES), ("offline_replicas", _NODES)),
    )
    _TOPIC = (
        *(("error_code", Int16), ("topic", _SHORT_TEXT), *_TOPIC_ID, ("is_internal", Boolean)),
        *(("partitions", CompactArray(*_PARTITION, _TAGS)), ("operations", Int32)),
    )
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", CompactArray(*_BROKER, _TAGS)),
        ("cluster_id", _SHORT_TEXT),
        ("controller_id", Int32),
        ("topics", CompactArray(*_TOPIC, _TAGS)),
        ("operations", Int32),
        _TAGS,
    )


class _MetadataRequestV10(RequestStruct):
    API_KEY, API_VERSION, FLEXIBLE_VERSION = 3, 10, True
    RESPONSE_TYPE = _MetadataResponseV10
    SCHEMA = Schema(
        ("topics", CompactArray(*_TOPIC_ID, ("name", _SHORT_TEXT), _TAGS)),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_operations", Boolean),
        ("include_topic_operations", Boolean),
        _TAGS,
    )


class DescribeTopicsRequest(Request[MetadataRequest_v4 | _MetadataRequestV10]):
    """Brokers before Kafka 2.8 give no ids."""

    API_KEY = 3

    def __init__(self, names: Sequence[str]) -> None:
        self._names = list(names)

    def build(self, version: Any) -> Any:
        if version is MetadataRequest_v4:
            return version(self._names, False)
        return version([(0, 0, name, {}) for name in self._names], False, False, False, {})


class _IncrementalAlterConfigsResponse(Response):
    API_KEY, API_VERSION = 44, 0
    _RESULT = (("error_code", Int16), ("message", _TEXT), ("type", Int8), ("name", _TEXT))
    SCHEMA = Schema(("throttle_time_ms", Int32), ("results", Array(*_RESULT)))


class _IncrementalAlterConfigsRequest(RequestStruct):
    API_KEY, API_VERSION = 44, 0
    RESPONSE_TYPE = _IncrementalAlterConfigsResponse
    _CHANGES = Array(("name", _TEXT), ("operation", Int8), ("value", _TEXT))
    SCHEMA = Schema(
        ("resources", Array(("type", Int8), ("name", _TEXT), ("changes", _CHANGES))),
        ("validate_only", Boolean),
    )


class SetTopicConfigRequest(Request[_IncrementalAlterConfigsRequest]):
    """aiokafka's own request would reset every other setting of the topic."""

    API_KEY = 44

    def __init__(self, topic: str, name: str, value: str) -> None:
        self._resource = (_TOPIC_RESOURCE, topic, [(name, _SET, value)])

    def build(self, version: Any) -> Any:
        return version([self._resource], False)
