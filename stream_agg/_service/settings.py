"""Where Kafka is, what the topics are called, and how the service uses them."""

import ssl
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from stream_agg._model.config import Config

if TYPE_CHECKING:
    from stream_agg._formats.schemas.registry import Registry

ROLES = ("reports", "picture", "rejected", "routed", "state")
STALL_S = 120.0
REQUEST_S = 10.0  # well within the deadlines, so that a request is tried again


def usual_idle_after_s(config: Config) -> float:
    """How long an area is quiet until its clock follows the wall clock."""
    return min(max(2 * config.window.tick_s, 5), 10)


@dataclass(frozen=True)
class Connection:
    servers: str
    tls: ssl.SSLContext | None = None
    mechanism: str | None = None
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    tokens: Any = None  # for OAUTHBEARER

    def client_options(self) -> dict[str, Any]:
        """The arguments that every aiokafka client and connection takes."""
        transport = "SSL" if self.tls else "PLAINTEXT"
        return {
            "client_id": "stream-agg",
            "security_protocol": f"SASL_{transport}" if self.mechanism else transport,
            "ssl_context": self.tls,
            "sasl_mechanism": self.mechanism or "PLAIN",
            "sasl_plain_username": self.user,
            "sasl_plain_password": self.password,
            "sasl_oauth_token_provider": self.tokens,
            "request_timeout_ms": int(1000 * REQUEST_S),
        }


@dataclass(frozen=True)
class Topics:
    """`routed` and `state` are the service's own. The prefix also names the consumer group."""

    prefix: str
    reports: str
    picture: str
    rejected: str
    routed: str
    state: str
    feeds: tuple[str, ...] = ()  # the input topics beside `reports`

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.reports, *self.feeds


@dataclass(frozen=True)
class Writing:
    """For the commands that create topics and write to them."""

    partitions: int
    replication: int | None  # None: three, or as many as there are brokers
    create_topics: bool
    compression: str | None
    record_bytes: int | None  # None: what each topic allows


@dataclass(frozen=True)
class ServiceSettings:
    connection: Connection
    topics: Topics
    writing: Writing
    picture_format: str
    idle_after_s: float  # infinite for never
    merge_wait_s: float
    checkpoint_every_s: float
    session_timeout_s: float
    stall_timeout_s: float
    registry: "Registry | None" = None
    lean_pictures: bool = False
