"""`kafka://HOST:PORT/TOPIC` in place of a file."""

import argparse
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import TYPE_CHECKING

from stream_agg._cli import kafka_options as kafka
from stream_agg._cli.failure import CommandError, UsageError
from stream_agg._formats.decoder import ReportDecoder
from stream_agg._formats.files import InputFile
from stream_agg._formats.order import Reading, merge_by_time
from stream_agg._formats.problems import Warnings
from stream_agg._formats.readers.messages import MessageReader
from stream_agg._model.config import Config, feed_of_topic, of_feed
from stream_agg._model.feeds import TOPIC_NAME

if TYPE_CHECKING:
    from stream_agg._formats.schemas.registry import Registry

_SCHEME = "kafka://"


def is_topic(path: str) -> bool:
    return path.lower().startswith(_SCHEME)


class TopicInput(InputFile):
    """Its records are read as the service reads them, and its partitions are merged by time."""

    def __init__(
        self,
        url: str,
        feed: str | None,
        config: Config,
        arguments: argparse.Namespace,
        registry: "Registry | None",
        warn: Callable[[str], None],
    ) -> None:
        if "until" not in arguments:
            raise UsageError("only `replay` reads a Kafka topic in place of a file")
        servers, self._topic = _address(url)
        self._connection = kafka.read_connection(
            argparse.Namespace(**vars(arguments), kafka=servers)
        )
        self._since, self._registry, self._warn = arguments.since, registry, warn
        own, warnings = of_feed(config, feed or feed_of_topic(config, self._topic)), Warnings(warn)
        messages = MessageReader(own, warnings, registry)
        super().__init__(url, own, warnings, messages, sending=False, watch_order=True)

    def _size(self, path: str) -> int:
        return 0  # until `read` has asked; it then counts offsets

    def read(self) -> Iterator[Reading]:
        # Only now, as aiokafka is slow to load.
        from stream_agg._service.clients.report_reader import ReportReader
        from stream_agg._service.kafka import connections

        kafka.silence_clients()
        reader = ReportReader(self._connection, self._topic, self._new_decoder)
        try:
            with closing(reader):
                partitions, self.size = reader.readings(self._since), reader.offsets
                if not partitions:
                    self.problem = "it holds no report" + " from --since on" * (self._since > 0)
                for batch, rejections in merge_by_time(partitions, self.config.window):
                    self.reports, self.done = self.reports + len(batch), reader.offsets_read
                    if self._order and self._order.add(batch):
                        self._warn_of_order()
                    yield batch, rejections
        except connections.BROKER_TROUBLE as error:
            raise CommandError(connections.explain(error, self._connection)) from error

    def _new_decoder(self, warns: bool) -> ReportDecoder:
        return ReportDecoder(self.config, self._warn if warns else lambda _: None, self._registry)


def _address(url: str) -> tuple[str, str]:
    """The message does not quote it, as it may hold a password."""
    servers, _, topic = url[len(_SCHEME) :].partition("/")
    try:
        if TOPIC_NAME.fullmatch(topic):
            return kafka.read_servers(servers), topic
    except argparse.ArgumentTypeError:
        pass
    example = "kafka://127.0.0.1:9092/stream-agg.reports"
    raise UsageError(f"expected kafka://HOST:PORT/TOPIC, such as {example}")
