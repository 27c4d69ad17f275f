"""Reads a TAK server, a TAK mesh or a SAPIENT stream, for as long as the command runs."""

import argparse
import ipaddress
import math
import socket
import struct
from collections.abc import Callable, Iterator

from stream_agg._cli.failure import CommandError, UsageError
from stream_agg._cli.kafka_options import add_setting, load_tls
from stream_agg._cli.options import positive_number
from stream_agg._cli.sockets import SCHEMES, Outage, SocketAddress, explain

_CHUNK_BYTES = 2**16  # which is also the largest datagram
_DATAGRAM_BUFFER_BYTES = 2**23
_SETTLED_S = 2.0  # a server that takes a connection only to drop it is still away


def add_live(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("live streams")
    meaning = "fail after so long an outage (default: never)"
    add_setting(group, "--give-up-after", "S", meaning, positive_number)
    add_setting(group, "--source-ca", "FILE", "tls://: trust the authorities in this PEM file")
    add_setting(group, "--source-cert", "FILE", "the client's certificate")
    add_setting(group, "--source-key", "FILE", "its key; STREAM_AGG_SOURCE_KEY_PASSWORD unlocks it")
    add_setting(group, "--source-name", "NAME", "the name in the server's certificate, if not HOST")


def is_address(path: str) -> bool:
    return path.lower().startswith(tuple(f"{scheme}://" for scheme in SCHEMES))


class SocketSource:
    """It sends nothing, so a TAK server keeps to XML."""

    def __init__(
        self, name: str, arguments: argparse.Namespace, warn: Callable[[str], None]
    ) -> None:
        self.name, self._server_name = name, arguments.source_name
        try:
            self._address = SocketAddress.parse(name)
        except ValueError:
            problem = "expected tcp://HOST:PORT, udp://HOST:PORT or tls://HOST:PORT"
            raise UsageError(f"{name}: {problem}") from None
        self.has_datagrams = self._address.scheme == "udp"
        self._tls = load_tls(arguments, "--source") if self._address.scheme == "tls" else None
        patience_s = arguments.give_up_after or math.inf
        self._outage = Outage(lambda text: warn(f"{name}: {text}"), lambda: patience_s)
        try:
            # At once, so that what is sent while the command starts is kept.
            self._listener = self._listen() if self.has_datagrams else None
        except OSError as error:
            raise CommandError(f"{name}: {error.strerror or error}") from error

    def connections(self) -> Iterator[Iterator[bytes]]:
        try:
            if listener := self._listener:
                yield filter(None, iter(lambda: listener.recv(_CHUNK_BYTES), None))
            while True:
                self._ending: OSError = ConnectionAbortedError("what it sent could not be read")
                try:
                    connection = self._address.connect(self._tls, self._server_name)
                except OSError as error:
                    self._ending = error
                else:
                    with connection:
                        yield self._chunks(connection)
                self._outage.wait(self._ending)
        except OSError as error:
            raise CommandError(f"{self.name}: {explain(error, '--source')}") from error

    def _chunks(self, connection: socket.socket) -> Iterator[bytes]:
        connection.settimeout(_SETTLED_S)
        while True:
            try:
                chunk = connection.recv(_CHUNK_BYTES)
            except OSError as error:
                if not isinstance(error, TimeoutError) or error.errno:  # not just a silence
                    self._ending = error
                    return
                chunk = None
            if chunk == b"":
                self._ending = ConnectionResetError("the other side closed the connection")
                return
            self._outage.end()
            if chunk:
                yield chunk

    def _listen(self) -> socket.socket:
        listener, place = self._address.datagram_socket()
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _DATAGRAM_BUFFER_BYTES)
        if (group := ipaddress.ip_address(place[0])).is_multicast:
            # A TAK client on this machine may be listening too.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            interface = place[3] if group.version == 6 else 0
            v4 = socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP
            join = v4 if group.version == 4 else (socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP)
            listener.setsockopt(*join, group.packed + struct.pack("I", interface))
        listener.bind(place)
        return listener
