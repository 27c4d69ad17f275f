"""Opens and closes aiokafka's clients. It sets no deadlines of its own, so they are set here."""

import asyncio
import contextlib
import os
import socket
import ssl
from collections.abc import AsyncIterator
from functools import partial
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import create_conn
from aiokafka.errors import KafkaConnectionError, KafkaError, NodeNotReadyError

from stream_agg._formats.certificates import certificate_problem
from stream_agg._service.background import first_answer
from stream_agg._service.errors import BrokerError, RefusedError
from stream_agg._service.kafka import aiokafka_fixes as fixes
from stream_agg._service.settings import Connection

fixes.apply()

DEADLINE_S = 30.0
_CONNECT_S = 5.0
_METADATA_MS = 2_000  # how soon a client hears that a broker has gone, or a topic has grown


BROKER_TROUBLE = (BrokerError, KafkaError, TimeoutError)

_RIGHTS = {
    errors.TopicAuthorizationFailedError: "a topic",
    errors.GroupAuthorizationFailedError: "the consumer group",
    errors.TransactionalIdAuthorizationFailed: "a transactional id",
    errors.ClusterAuthorizationFailedError: "the cluster",
}
_LOGIN_ERRORS = (
    errors.SaslAuthenticationFailed,
    errors.UnsupportedSaslMechanismError,
    errors.IllegalSaslStateError,
)


def refusal(error: BaseException) -> RefusedError | None:
    """The error as a `RefusedError`, if trying again will not help."""
    if isinstance(error, RefusedError):
        return error
    if type(error) is KafkaError and error.__cause__:
        return refusal(error.__cause__)
    if isinstance(error, errors.InvalidSessionTimeoutError):
        return RefusedError("Kafka does not allow this --session-timeout")
    if isinstance(error, errors.MessageSizeTooLargeError | errors.RecordListTooLargeError):
        return RefusedError("Kafka refused a record as too large; set --record-bytes to its limit")
    if what := _RIGHTS.get(type(error)):
        named = f" ({error.args[0]})" if error.args else ""
        return RefusedError(f"not allowed to use {what}{named}; docs/kafka.md lists the rights")
    return None


def explain(error: BaseException, connection: Connection) -> str:
    """One line about any `BROKER_TROUBLE`."""
    if known := refusal(error) or (error if isinstance(error, BrokerError) else None):
        return str(known)
    return f"lost Kafka at {connection.servers}: {describe(error)}"


def describe(error: BaseException) -> str:
    """What went wrong, for a person."""
    if type(error) is KafkaError and error.__cause__:
        return describe(error.__cause__)
    if isinstance(error, errors.ProducerFenced):
        return "another worker has taken over, or a transaction timed out"
    if isinstance(error, errors.OffsetOutOfRangeError):
        return "the records that it was to read next have been deleted"
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, KafkaConnectionError | NodeNotReadyError):
        return "the connection was lost"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({certificate_problem(error)}); see --tls-ca"
    if isinstance(error, ssl.SSLError | socket.gaierror):
        return error.strerror or str(error)
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return str(error) or type(error).__name__


async def check_reachable(connection: Connection) -> None:
    """Raises `BrokerError` with the cause, which aiokafka's clients keep to themselves."""
    problems: list[BrokerError] = []

    async def connect(host: str, port: int) -> None:
        try:
            async with asyncio.timeout(_CONNECT_S):
                (await create_conn(host, port, **connection.client_options())).close()
        except (KafkaError, OSError, ValueError) as error:
            problems.append(_not_connected(error, connection.servers))
            raise problems[-1] from error

    try:
        await first_answer([partial(connect, *at) for at in fixes.addresses(connection.servers)])
    except BrokerError as error:
        raise next(filter(refusal, problems), error) from None


def _not_connected(error: Exception, servers: str) -> BrokerError:
    if isinstance(error, (*_LOGIN_ERRORS, ssl.SSLCertVerificationError)):
        return RefusedError(f"cannot log in to Kafka at {servers}: {describe(error)}")
    closed = isinstance(error, KafkaConnectionError | ConnectionResetError)
    cause = "it closed the connection; check --tls and --sasl" if closed else describe(error)
    return BrokerError(f"cannot reach Kafka at {servers}: {cause}")


async def wait_until_reachable(connection: Connection, patience_s: float = _CONNECT_S) -> None:
    clock = asyncio.get_running_loop().time
    deadline = clock() + patience_s
    while True:
        try:
            return await check_reachable(connection)
        except BrokerError as error:
            if clock() >= deadline or isinstance(error, RefusedError):
                raise
        await asyncio.sleep(1)


@contextlib.asynccontextmanager
async def open_admin(connection: Connection) -> AsyncIterator[Any]:
    admin = AIOKafkaAdminClient(**_options(connection))
    try:
        async with asyncio.timeout(DEADLINE_S):
            await admin.start()
        yield admin
    finally:
        await fixes.closes_in_time(admin.close())


@contextlib.asynccontextmanager
async def open_consumer(connection: Connection, **options: Any) -> AsyncIterator[Any]:
    chosen = {
        "isolation_level": "read_committed",
        "enable_auto_commit": False,
        "auto_offset_reset": "earliest",
        **_options(connection),
        **options,
    }
    consumer = AIOKafkaConsumer(**chosen)
    try:
        async with asyncio.timeout(DEADLINE_S):
            await consumer.start()
        yield consumer
    finally:
        await fixes.stop_consumer(consumer)


@contextlib.asynccontextmanager
async def open_producer(connection: Connection, **options: Any) -> AsyncIterator[Any]:
    """With a `transactional_id`, opening it fences the last producer that had that id."""
    producer = AIOKafkaProducer(enable_idempotence=True, **_options(connection), **options)
    try:
        async with asyncio.timeout(DEADLINE_S):
            await producer.start()
        yield producer
    finally:
        await fixes.stop_producer(producer)


def _options(connection: Connection) -> dict[str, Any]:
    where = {"bootstrap_servers": connection.servers, "metadata_max_age_ms": _METADATA_MS}
    return where | connection.client_options()
