"""Sends Cursor on Target events to an address, over TCP, TLS or UDP."""

import socket
import ssl
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

_DECLARATION = b'<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
# As pytak spells them. Ours only ever writes.
_OTHER_SCHEMES = {"ssl": "tls", "udp+wo": "udp"}
_TIMEOUT_S = 15.0
_FAREWELL_S = 2.0
_RETRY_PAUSES_S = (0.2, 1, 2, 4)
# A receiver drops what overflows its buffer, so datagrams go out in small bursts.
_BURST, _BURST_PAUSE_S = 16, 0.008


@dataclass(frozen=True)
class TakAddress:
    scheme: str
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "TakAddress":
        """Raises `ValueError`. Neither the host nor the port has a default."""
        parts = urlsplit(text)
        scheme = _OTHER_SCHEMES.get(parts.scheme, parts.scheme)
        extra = parts.path.strip("/") or parts.query or parts.username
        if scheme not in ("tcp", "udp", "tls") or not parts.hostname or not parts.port or extra:
            raise ValueError(text)
        parts.hostname.encode("idna")
        return cls(scheme, parts.hostname, parts.port)


class DatagramLink:
    """One event in each datagram. A multicast one crosses `multicast_ttl` - 1 routers."""

    def __init__(self, address: TakAddress, multicast_ttl: int | None = None) -> None:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)
        # Nothing says whether a datagram arrived, and TAK clients listen on IPv4.
        family, kind, _, _, peer = min(found, key=lambda each: each[0] != socket.AF_INET)
        self._peer: tuple[object, ...] = peer
        self._socket = socket.socket(family, kind)
        if multicast_ttl is not None and family == socket.AF_INET:
            self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, multicast_ttl)
        elif multicast_ttl is not None:
            self._socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, multicast_ttl)

    def send(self, events: Sequence[bytes]) -> None:
        for index, event in enumerate(events):
            if index % _BURST == 0:
                time.sleep(_BURST_PAUSE_S)
            self._socket.sendto(_DECLARATION + event, self._peer)

    def close(self) -> None:
        self._socket.close()


class StreamLink:
    """Connects at once. If the connection is lost later, it tries again for some seconds."""

    def __init__(
        self,
        address: TakAddress,
        tls: ssl.SSLContext | None,
        server_name: str | None,
        warn: Callable[[str], None],
    ) -> None:
        self._address, self._tls, self._warn = address, tls, warn
        self._server_name = server_name or address.host
        self._socket = self._connect()

    def send(self, events: Sequence[bytes]) -> None:
        # The protocol allows nothing between an event and the next declaration.
        messages = [_DECLARATION + event for event in events]
        for attempt, pause_s in enumerate((*_RETRY_PAUSES_S, None)):
            try:
                if attempt:
                    self._socket = self._connect()
                for start in range(0, len(messages), 64):
                    if not self._drain(0):
                        raise ConnectionResetError("the other side closed the connection")
                    self._socket.sendall(b"".join(messages[start : start + 64]))
                return
            except OSError as error:
                self._socket.close()
                refused = isinstance(error, ssl.SSLError) and "ALERT" in str(error)
                if pause_s is None or refused:
                    raise
                if not attempt:
                    self._warn(f"the connection was lost ({error.strerror or error}); trying again")
                time.sleep(pause_s)

    def close(self) -> None:
        """Waits for the other side, since closing with unread input can discard unsent events."""
        with self._socket:
            if isinstance(self._socket, ssl.SSLSocket):
                # In TLS 1.3 a refusal of our certificate comes only after the handshake.
                self._drain(_FAREWELL_S / 4)
                self._socket.settimeout(_FAREWELL_S)
                with suppress(OSError):
                    self._socket.unwrap()
                with suppress(OSError):
                    self._hang_up()
            else:
                self._hang_up()

    def _hang_up(self) -> None:
        self._socket.shutdown(socket.SHUT_WR)
        self._drain(_FAREWELL_S)

    def _connect(self) -> socket.socket:
        plain = socket.create_connection((self._address.host, self._address.port), _TIMEOUT_S)
        if self._tls is None:
            return plain
        with plain:
            return self._tls.wrap_socket(plain, server_hostname=self._server_name)

    def _drain(self, wait_s: float) -> bool:
        """A server also talks to its clients. False if it has closed the connection."""
        until = time.monotonic() + _FAREWELL_S
        self._socket.settimeout(wait_s)
        try:
            while time.monotonic() < until:
                if not self._socket.recv(2**16):
                    return False
        except (BlockingIOError, TimeoutError, ssl.SSLWantReadError):
            pass
        finally:
            self._socket.settimeout(_TIMEOUT_S)
        return True
