"""A feed that `send` sends at its own pace, and a consumer that notes when each tick arrives."""

import subprocess
import threading
import time
from collections import defaultdict
from itertools import pairwise

import confluent_kafka as kafka

from tests.support.rig import COMMAND, ROOT, wait_until


class LiveFeed:
    """Use it in a `with`, once the topics exist."""

    def __init__(self, rig, feed, speed):
        self._rig, self._ended = rig, threading.Event()
        self._words = [*COMMAND, "send", feed.file, *rig.flags, "--speed", str(speed)]
        self._listener = threading.Thread(target=self._listen)
        self.arrivals = defaultdict(list)

    def __enter__(self):
        self._listener.start()
        self.sender = subprocess.Popen(self._words, stderr=subprocess.PIPE, text=True, cwd=ROOT)
        return self

    def __exit__(self, *_error):
        self._ended.set()
        self.sender.kill()
        self._listener.join()

    def wait_for_new_ticks(self, areas, seconds):
        """Until each of that many areas has had a tick."""
        since = time.monotonic()

        def ticked():
            return sum(times[-1] > since for times in list(self.arrivals.values())) == areas

        wait_until(lambda: ticked() or self.sender.poll() is not None, "ticks", seconds=seconds)

    def longest_pause(self, since=0):
        """Of any area, among those that ended after `since`."""
        pairs = [pair for times in list(self.arrivals.values()) for pair in pairwise(times)]
        return max((later - earlier for earlier, later in pairs if later > since), default=0)

    def _listen(self):
        # Left to its defaults, this client would itself wait a minute for a frozen broker.
        settings = {"group.id": "listener", "enable.auto.commit": False, "fetch.wait.max.ms": 200}
        settings |= {"socket.timeout.ms": 2000, "topic.metadata.refresh.interval.ms": 1000}
        settings |= {"metadata.max.age.ms": 900_000, "socket.connection.setup.timeout.ms": 2000}
        consumer, name = kafka.Consumer(self._rig.client | settings), self._rig.topic("picture")
        consumer.assign([kafka.TopicPartition(name, number, 0) for number in range(4)])
        while not self._ended.is_set():
            for record in consumer.consume(10_000, 0.1):
                if not record.error() and record.key().endswith(b"/"):
                    self.arrivals[record.key()].append(time.monotonic())
        consumer.close()
