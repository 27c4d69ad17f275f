"""Sends Cursor on Target events to an address, over TCP, TLS or UDP."""

import errno
import socket
import ssl
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import count

from stream_agg._cli.sockets import TIMEOUT_S, Outage, SocketAddress

_DECLARATION = b'<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_FAREWELL_S = 2.0
_NO_NETWORK = (errno.ENETDOWN, errno.ENETUNREACH, errno.EHOSTUNREACH, errno.ENOBUFS)
# A receiver drops what overflows its buffer, so datagrams go out in small bursts.
_BURST, _BURST_PAUSE_S = 16, 0.008


class DatagramLink:
    """One event in each datagram. A multicast one crosses `multicast_ttl` - 1 routers."""

    def __init__(self, address: SocketAddress, multicast_ttl: int | None, outage: Outage) -> None:
        self._socket, self._peer = address.datagram_socket()
        self._outage, self._has_sent, family = outage, False, self._socket.family
        if multicast_ttl is not None and family == socket.AF_INET:
            self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, multicast_ttl)
        elif multicast_ttl is not None:
            self._socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, multicast_ttl)

    def send(self, events: Sequence[bytes]) -> None:
        for index, event in enumerate(events):
            if index % _BURST == 0:
                time.sleep(_BURST_PAUSE_S)
            self._send(_DECLARATION + event)

    def _send(self, datagram: bytes) -> None:
        while True:
            try:
                self._socket.sendto(datagram, self._peer)
            except OSError as error:
                if error.errno not in _NO_NETWORK or not self._has_sent:
                    raise
                self._outage.wait(error)
            else:
                self._has_sent = True
                return self._outage.end()

    def close(self) -> None:
        self._socket.close()


class StreamLink:
    """Connects at once. After an outage it goes on with the picture that it was sending."""

    def __init__(
        self,
        address: SocketAddress,
        tls: ssl.SSLContext | None,
        server_name: str | None,
        outage: Outage,
    ) -> None:
        self._connect, self._outage = partial(address.connect, tls, server_name), outage
        self._socket = self._connect()

    def send(self, events: Sequence[bytes]) -> None:
        # The protocol allows nothing between an event and the next declaration.
        messages = [_DECLARATION + event for event in events]
        for attempt in count():
            try:
                if attempt:
                    self._socket = self._connect()
                for start in range(0, len(messages), 64):
                    if not self._drain(0):
                        raise ConnectionResetError("the other side closed the connection")
                    self._socket.sendall(b"".join(messages[start : start + 64]))
                return self._outage.end()
            except OSError as error:
                self._socket.close()
                self._outage.wait(error)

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
            self._socket.settimeout(TIMEOUT_S)
        return True
