"""`stream-agg run`: the service."""

import argparse
import asyncio
import logging
import math
import os
import signal
import sys
from dataclasses import replace

from stream_agg._cli import kafka_options as kafka
from stream_agg._cli.failure import UsageError
from stream_agg._cli.options import add_config, add_http, positive_number
from stream_agg._cli.schema_options import add_schemas, read_registry, with_schema
from stream_agg._formats.decoder import check_schemas
from stream_agg._model.config import Config, feed_of_topic, load_config
from stream_agg._model.feeds import Feed
from stream_agg._service.errors import RefusedError
from stream_agg._service.monitoring import logs
from stream_agg._service.settings import ROLES, STALL_S, ServiceSettings, usual_idle_after_s

EXAMPLE = "stream-agg run --kafka 127.0.0.1:9092 --config ground.toml"

_PICTURE_FORMATS = ("msgpack", "json")
_SWITCH_INTERVAL_S = 0.001


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add_http(parser, "127.0.0.1:9464", "/metrics, /healthz and /readyz")
    kafka.add_kafka(parser, ROLES)
    parser.set_defaults(may_repeat=["reports_topic"])
    kafka.add_writing(parser)
    add_schemas(parser)
    group = parser.add_argument_group("service")
    for flag, metavar, meaning, read, default in (
        (
            "--picture-format",
            "FORMAT",
            "msgpack or json",
            kafka.one_of(_PICTURE_FORMATS),
            "msgpack",
        ),
        (
            "--idle-after",
            "S",
            "seconds of quiet until an area's clock follows the wall clock, or 'never' "
            "(default: two ticks, but from 5 to 10)",
            _seconds_or_never,
            None,
        ),
        (
            "--merge-wait",
            "S",
            "seconds that reports not keyed by area wait for earlier ones in other partitions",
            _seconds_or_zero,
            "0.25",
        ),
        ("--checkpoint-every", "S", "seconds between checkpoints", positive_number, "30"),
        ("--session-timeout", "S", "seconds until a dead worker is replaced", _session, "6"),
        (
            "--stall-timeout",
            "S",
            "seconds with no progress until /healthz fails, and the worker soon exits",
            positive_number,
            f"{STALL_S:g}",
        ),
        (
            "--log-format",
            "FORMAT",
            "json, or text as on a terminal",
            kafka.one_of(logs.FORMATS),
            None,
        ),
        ("--log-level", "LEVEL", ", ".join(logs.LEVELS), kafka.one_of(logs.LEVELS), "info"),
    ):
        kafka.add_setting(group, flag, metavar, meaning, read, default)
    meaning = "leave report ids out of the picture topic, and repeat little that has not changed"
    kafka.add_switch(group, "--lean-pictures", meaning)


def run(arguments: argparse.Namespace) -> int:
    # A closed terminal or a log rotation sends this, also while the service is still loading.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    config = _with_more_topics(with_schema(load_config(arguments.config), arguments), arguments)
    check_schemas(config)
    settings = ServiceSettings(
        connection=kafka.read_connection(arguments),
        topics=kafka.read_topics(arguments, [feed.topic for feed in config.feeds.values()]),
        writing=kafka.read_writing(arguments),
        picture_format=arguments.picture_format,
        idle_after_s=arguments.idle_after or usual_idle_after_s(config),
        merge_wait_s=arguments.merge_wait,
        checkpoint_every_s=arguments.checkpoint_every,
        session_timeout_s=arguments.session_timeout,
        stall_timeout_s=min(arguments.stall_timeout, 1e9),
        registry=read_registry(arguments),
        lean_pictures=arguments.lean_pictures,
    )
    logs.configure_logs(arguments.log_format, arguments.log_level, [settings.connection.password])
    # After each system call the event loop waits this long for the engine to let go of the lock.
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    # Only now, so that a wrong call does not wait for numba to load.
    from stream_agg._service.service import serve

    code = 0
    try:
        asyncio.Runner().run(serve(config, settings, arguments.http))
    except RefusedError as error:
        logging.getLogger(__name__).error(str(error))
        code = 1
    # An ordinary exit would wait for a tick that hangs, and crash a compiler that is still at work.
    sys.stderr.flush()
    os._exit(code)


def _with_more_topics(config: Config, arguments: argparse.Namespace) -> Config:
    """Each `--reports-topic` after the first is a feed of its name, with the mapping at the top."""
    more = {
        topic: Feed(topic, replace(config.mapping, feed=topic))
        for topic in getattr(arguments, "reports_topics", [])[1:]
        if not feed_of_topic(config, topic)
    }
    if taken := more.keys() & config.feeds.keys():
        raise UsageError(f"--reports-topic {min(taken)}: a feed with another topic has this name")
    return replace(config, feeds={**config.feeds, **more})


def _seconds_or_never(text: str) -> float:
    return math.inf if text == "never" else positive_number(text)


def _seconds_or_zero(text: str) -> float:
    return 0.0 if text == "0" else positive_number(text)


def _session(text: str) -> float:
    if not 1 <= (seconds := positive_number(text)) <= 3600:
        raise argparse.ArgumentTypeError(f"expected 1 to 3600 seconds, not {text!r}")
    return seconds
