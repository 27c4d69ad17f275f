"""Opens and closes aiokafka's clients. It sets no deadlines of its own, so they are set here."""

import asyncio
import contextlib
import os
import socket
import ssl
from collections.abc import AsyncIterator
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.errors import KafkaConnectionError, KafkaError, NodeNotReadyError

from stream_agg._service.errors import BrokerError, RefusedError
from stream_agg._service.kafka import aiokafka_fixes
from stream_agg._service.settings import Connection

aiokafka_fixes.apply()

DEADLINE_S = 30.0
_CONNECT_S = 5.0
_CLOSE_S = 2.0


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
        return f"its certificate is not trusted ({error.verify_message}); see --tls-ca"
    if isinstance(error, ssl.SSLError | socket.gaierror):
        return error.strerror or str(error)
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return str(error) or type(error).__name__


async def check_reachable(connection: Connection) -> None:
    """Raises `BrokerError` with the cause, which aiokafka's clients keep to themselves."""
    causes = []
    for host, port, _family in collect_hosts(connection.servers, randomize=False):
        try:
            async with asyncio.timeout(_CONNECT_S):
                link = await create_conn(host, port, **connection.client_options())
        except (KafkaConnectionError, ConnectionResetError):
            causes.append("it closed the connection; check --tls and --sasl")
        except (*_LOGIN_ERRORS, ssl.SSLCertVerificationError) as error:
            problem = f"cannot log in to Kafka at {connection.servers}: {describe(error)}"
            raise RefusedError(problem) from error
        except (KafkaError, OSError, ValueError) as error:
            causes.append(describe(error))
        else:
            link.close()
            return
    raise BrokerError(f"cannot reach Kafka at {connection.servers}: {causes[0]}")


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
    admin = AIOKafkaAdminClient(bootstrap_servers=connection.servers, **connection.client_options())
    try:
        async with asyncio.timeout(DEADLINE_S):
            await admin.start()
        yield admin
    finally:
        await _finish(admin.close())


@contextlib.asynccontextmanager
async def open_consumer(connection: Connection, **options: Any) -> AsyncIterator[Any]:
    chosen = {
        "isolation_level": "read_committed",
        "enable_auto_commit": False,
        "auto_offset_reset": "earliest",
        **connection.client_options(),
        **options,
    }
    consumer = AIOKafkaConsumer(bootstrap_servers=connection.servers, **chosen)
    try:
        async with asyncio.timeout(DEADLINE_S):
            await consumer.start()
        yield consumer
    finally:
        if not await _finish(consumer.stop()):
            if consumer._fetcher is not None:
                await _finish(consumer._fetcher.close())
            await _finish(consumer._client.close())


@contextlib.asynccontextmanager
async def open_producer(connection: Connection, **options: Any) -> AsyncIterator[Any]:
    """With a `transactional_id`, opening it fences the last producer that had that id."""
    producer = AIOKafkaProducer(
        bootstrap_servers=connection.servers,
        enable_idempotence=True,
        **connection.client_options(),
        **options,
    )
    try:
        async with asyncio.timeout(DEADLINE_S):
            await producer.start()
        yield producer
    finally:
        # While the broker is away, `stop` waits for ever and leaves its sender retrying.
        if not await _finish(producer.stop()):
            await _finish(producer._sender.close())
            await _finish(producer.client.close())
        aiokafka_fixes.drop_batches(producer)


async def _finish(closing: Any) -> bool:
    """Whether a client closed properly, and in time."""
    task = asyncio.ensure_future(closing)
    try:
        await asyncio.wait([task], timeout=_CLOSE_S)
    finally:
        task.cancel()
    return task.done() and not task.cancelled() and task.exception() is None
