"""What scripts/kafka runs: the tests' broker, for trying the service by hand."""

import argparse
import contextlib
import signal
import sys
import tempfile

from tests.support.broker import Broker
from tests.support.ports import is_free


def main():
    parser = argparse.ArgumentParser(
        prog="scripts/kafka", description="Run Kafka on loopback. Its data goes when it stops."
    )
    parser.add_argument("--port", type=int, default=9092, help="default: %(default)s")
    port = parser.parse_args().port
    if not is_free(port):
        sys.exit(f"scripts/kafka: cannot listen on port {port}; choose another with --port")
    for stop in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.default_int_handler)
    with (
        contextlib.suppress(KeyboardInterrupt),
        tempfile.TemporaryDirectory(prefix="stream-agg-kafka-") as folder,
        Broker(folder, port=port) as broker,
    ):
        print(f"Kafka is ready: --kafka {broker.address}   (Ctrl-C stops it)", flush=True)
        sys.exit(f"scripts/kafka: the broker ended with status {broker.wait()}")


if __name__ == "__main__":
    main()
