"""What reading from a socket and writing to one have in common."""

import math
import socket
import ssl
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from stream_agg._formats.certificates import certificate_problem

TIMEOUT_S = 15.0

# As pytak spells them.
_OTHER_SCHEMES = {"ssl": "tls", "udp+wo": "udp"}
SCHEMES = ("tcp", "udp", "tls", *_OTHER_SCHEMES)
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.2, 2.0
# A peer that has vanished without a word is noticed within half a minute.
_KEEP_ALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}


@dataclass(frozen=True)
class SocketAddress:
    scheme: str
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "SocketAddress":
        """Raises `ValueError`. Neither the host nor the port has a default."""
        parts = urlsplit(text)
        scheme = _OTHER_SCHEMES.get(parts.scheme, parts.scheme)
        extra = parts.path.strip("/") or parts.query or parts.username
        if scheme not in SCHEMES or not parts.hostname or not parts.port or extra:
            raise ValueError(text)
        parts.hostname.encode("idna")
        return cls(scheme, parts.hostname, parts.port)

    def datagram_socket(self) -> tuple[socket.socket, Any]:
        """With this address as it takes it."""
        found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_DGRAM)
        # Nothing says whether a datagram arrived, and TAK clients use IPv4.
        family, kind, _, _, place = min(found, key=lambda each: each[0] != socket.AF_INET)
        return socket.socket(family, kind), place

    def connect(self, tls: ssl.SSLContext | None, server_name: str | None) -> socket.socket:
        plain = socket.create_connection((self.host, self.port), TIMEOUT_S)
        if plain.getsockname() == plain.getpeername():
            # On one machine, trying a closed port for long enough meets oneself.
            plain.close()
            raise ConnectionRefusedError("Connection refused")
        plain.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEP_ALIVE.items():
            if hasattr(socket, name):
                plain.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        if tls is None:
            return plain
        with plain:
            return tls.wrap_socket(plain, server_hostname=server_name or self.host)


class Outage:
    """Paces the attempts to connect again, and says once that they have begun."""

    def __init__(self, warn: Callable[[str], None], patience_s: Callable[[], float]) -> None:
        self._warn, self._patience_s = warn, patience_s
        self._since, self._pause_s = math.inf, _FIRST_PAUSE_S

    def wait(self, error: OSError) -> None:
        """Raises the error again if only a person can mend it, or patience has run out."""
        now = time.monotonic()
        if _is_refusal(error) or now - min(self._since, now) >= self._patience_s():
            raise error
        if self._since == math.inf:
            self._warn(f"no connection ({error.strerror or error}); trying again")
            self._since = now
        time.sleep(self._pause_s)
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)

    def end(self) -> None:
        if self._since != math.inf:
            self._warn(f"connected after {time.monotonic() - self._since:.0f} s")
        self._since, self._pause_s = math.inf, _FIRST_PAUSE_S


def explain(error: OSError, flags: str) -> str:
    """`flags` is how the flags for TLS begin."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"{certificate_problem(error)}; see {flags}-ca and {flags}-name"
    if _is_refusal(error):
        return f"{error.strerror or error}; see {flags}-cert"
    return str(error.strerror or error)


def _is_refusal(error: OSError) -> bool:
    reason = str(getattr(error, "reason", ""))
    refused = "WRONG_VERSION" in reason or ("ALERT" in reason and "INTERNAL" not in reason)
    return refused or isinstance(error, ssl.SSLCertVerificationError)
