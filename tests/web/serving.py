"""The map's server in a thread or as a command, and plain clients for it."""

import asyncio
import json
import re
import subprocess
import sys
import threading
from concurrent.futures import Future
from functools import partial
from http.client import HTTPConnection
from typing import NamedTuple

from stream_agg import load_config
from stream_agg._web.server import MapServer
from stream_agg._web.source import MapSource
from stream_agg._web.store import PictureStore
from tests.support.waiting import first_true

PATIENCE_S = 60

eventually = partial(first_true, seconds=PATIENCE_S, every_s=0.05)


class Answer(NamedTuple):
    status: int
    headers: dict
    body: bytes

    def json(self):
        assert self.status == 200, self.body
        return json.loads(self.body)


class Client:
    port = 0

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}/"

    def get(self, path, headers=None):
        return self.request("GET", path, headers)

    def post(self, path, body, headers=None):
        headers = {"Content-Type": "application/json", **(headers or {})}
        return self.request("POST", path, headers, json.dumps(body))

    def request(self, method, path, headers=None, body=None):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_S)
        try:
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read())
        finally:
            connection.close()

    def changes(self, area="default"):
        return Changes(self.port, area)


class Changes:
    """A consumer of the stream of changes, as docs/map.md describes one."""

    def __init__(self, port, area):
        self._connection = HTTPConnection("127.0.0.1", port, timeout=PATIENCE_S)
        self._connection.request("GET", f"/api/changes?area={area}")
        self._response = self._connection.getresponse()
        self.entities = {}

    def __enter__(self):
        return self

    def __exit__(self, *_error):
        self._response.close()
        self._connection.close()

    def next(self, *kinds):
        while True:
            kind, data, _ = (self._response.readline().partition(b": ")[2] for _ in range(3))
            kind, body = kind.strip().decode(), json.loads(data)
            if kind == "snapshot":
                self.entities = {}
            if kind in ("snapshot", "changes"):
                for key in body.get("removed", []):
                    del self.entities[key]
                for patch in body["entities"]:
                    self.entities.setdefault(patch["id"], {}).update(patch)
            if kind in kinds:
                return kind, body


class Site(Client):
    """A server whose pictures and state the test sets."""

    def __init__(self, kind="simulation", config=None, archive=None, **options):
        self.store = PictureStore(config or load_config(), archive=archive)
        self.source = MapSource(kind, self.store.config.window.tick_s, state="running")
        self.publish = self.store.publish
        self._options = options
        self._thread = None

    def start(self):
        started = Future()

        async def serve():
            stopping, loop = asyncio.Event(), asyncio.get_running_loop()
            self._ask_to_stop = lambda: loop.call_soon_threadsafe(stopping.set)
            server = MapServer(self.store, self.source, **self._options)
            async with server.listening("127.0.0.1", self.port) as port:
                started.set_result(port)
                await stopping.wait()

        self._thread = threading.Thread(target=asyncio.run, args=[serve()])
        self._thread.start()
        self.port = started.result(PATIENCE_S)

    def stop(self):
        if self._thread:
            self._ask_to_stop()
            self._thread.join()
            self._thread = None


class Command(Client):
    """`demo` or `view` in a process, on a port that the system picks."""

    def __init__(self, log, *words, **options):
        self._log = log
        command = [sys.executable, "-m", "stream_agg", *map(str, words), "--http", "127.0.0.1:0"]
        with open(log, "wb") as errors:
            self.process = subprocess.Popen(command, stderr=errors, **options)

    @property
    def said(self):
        return self._log.read_text()

    def wait_until_serving(self):
        link = re.compile(r"http://127\.0\.0\.1:(\d+)/")
        eventually(lambda: link.search(self.said) or self.process.poll() is not None)
        found = link.search(self.said)
        assert found, self.said
        self.port = int(found[1])

    def stop(self):
        """The exit code after SIGTERM."""
        self.process.terminate()
        try:
            return self.process.wait(PATIENCE_S)
        finally:
            self.process.kill()
