"""Loopback ports for servers that cannot be told to pick their own."""

import random
import socket


def free_port():
    """From below the range that the system gives to clients, which could take it meanwhile."""
    while True:
        port = random.SystemRandom().randrange(15_000, 32_000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port
