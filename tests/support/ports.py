"""Loopback ports for servers that cannot be told to pick their own."""

import random
import socket

_given = set()


def free_port():
    """From below the range that the system gives to clients, which could take it meanwhile."""
    while True:
        port = random.SystemRandom().randrange(15_000, 32_000)
        if port not in _given and is_free(port):
            _given.add(port)
            return port


def is_free(port):
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except (OSError, OverflowError):
            return False
    return True
