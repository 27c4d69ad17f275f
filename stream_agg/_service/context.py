"""What the jobs of one `run` share."""

import asyncio
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

from aiokafka import TopicPartition

from stream_agg._model.config import Config
from stream_agg._service.monitoring.health import Health
from stream_agg._service.monitoring.metrics import Metrics
from stream_agg._service.settings import ServiceSettings
from stream_agg._service.wire.records import Topic

Result = TypeVar("Result")


@dataclass
class Context:
    config: Config
    settings: ServiceSettings
    metrics: Metrics
    health: Health
    stopping: asyncio.Event
    topics: dict[str, Topic] = field(default_factory=dict)  # by role, once Kafka has been reached
    registry_is_away: bool = False
    # One thread, which partitions take in turn: more would only fight for the interpreter's lock.
    _engine_thread: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(1))

    @property
    def inputs(self) -> list[Topic]:
        """The reports topic, and then those of the feeds."""
        by_name = {topic.name: topic for topic in self.topics.values()}
        return [by_name[name] for name in self.settings.topics.inputs]

    async def compute(self, work: Callable[[], Result]) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._engine_thread, work)


class Job(Protocol):
    """The router, or the worker of one routed partition."""

    name: str
    awaited: str  # what /readyz waits for, until the job says that it is done
    partitions: frozenset[TopicPartition]

    def positions(self) -> Mapping[TopicPartition, int]:
        """How far each is processed. Empty until that is known."""

    async def run(self) -> None:
        """Returns only after `stopping` is set, with all its work committed."""
