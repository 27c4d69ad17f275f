"""The Compose stack without containers: its own commands and settings, moved to loopback."""

import contextlib
import json
import os
import re
import secrets
import shlex
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
from collections import defaultdict

import yaml

from tests.deploy.files import DEPLOY, ROOT, dockerfile, read
from tests.support.broker import Broker
from tests.support.ports import free_port
from tests.support.postgres import Postgres, sql

_PATIENCE_S = 180
_ADDRESS = re.compile(r"(?:\bkafka|\bpostgres|0\.0\.0\.0|127\.0\.0\.1|(?<=//)):(\d+)")
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def get(address, path, **headers):
    """The status and the text, or (None, "") while nothing listens."""
    request = urllib.request.Request(f"http://{address}{path}", headers=headers)
    try:
        with _DIRECT.open(request, timeout=30) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()
    except OSError:
        return None, ""


def settle(look, is_done):
    """What `look` gives once it is done, or when patience runs out."""
    deadline = time.monotonic() + _PATIENCE_S
    while not is_done(seen := look()) and time.monotonic() < deadline:
        time.sleep(0.5)
    return seen


class Stack(contextlib.ExitStack):
    """`workers`, `recorder`, `map` and `prometheus` are addresses. Grafana is left out."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.token = secrets.token_hex(16)
        self.processes = {}
        self.workers = []
        self._services = read("compose.yaml")["services"]
        self._ports = defaultdict(free_port)
        self._secrets = {self._services["map"]["environment"]["STREAM_AGG_TOKEN"]: self.token}

    def start(self):
        self._install_command()
        self._start_kafka()
        self._start_postgres()
        prometheus = read("prometheus/prometheus.yml")
        self.workers, [self.recorder] = map(self._start_scraped, prometheus["scrape_configs"])
        self._start_prometheus(prometheus)
        self._start_service("feed", "feed")
        self._start_service("map", "map")
        [published] = self._services["map"]["ports"]
        self.map = f"127.0.0.1:{self._ports[published.rpartition(':')[2]]}"

    def ask(self, path, **parameters):
        """The `data` of an answer from Prometheus."""
        status, text = get(self.prometheus, f"/api/v1/{path}?{urllib.parse.urlencode(parameters)}")
        assert status == 200, (parameters, text)
        return json.loads(text)["data"]

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def health_check(self, name):
        """The command that Docker would run in the last replica."""
        kind, *words = self._services[name]["healthcheck"]["test"]
        assert (kind, words[0]) == ("CMD", "python")
        return [sys.executable, *map(self._localise, words[1:])]

    def _localise(self, value):
        return _ADDRESS.sub(lambda found: f"127.0.0.1:{self._ports[found[1]]}", str(value))

    def _install_command(self):
        command = self.folder / "stream-agg"
        command.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m stream_agg "$@"\n')
        command.chmod(0o755)

    def _start_kafka(self):
        settings = {
            name.removeprefix("KAFKA_").lower().replace("_", "."): self._localise(value)
            for name, value in self._services["kafka"]["environment"].items()
            if name != "KAFKA_LOG_DIRS"
        }
        broker = Broker(self.folder / "kafka", port=self._ports["9092"], settings=settings)
        self.kafka = self.enter_context(broker).address

    def _start_postgres(self):
        server = self.enter_context(Postgres(port=self._ports["5432"]))
        settings = self._services["postgres"]["environment"]
        user, name, password = (settings[f"POSTGRES_{key}"] for key in ("USER", "DB", "PASSWORD"))
        sql(server.url(), f"CREATE DATABASE {name} OWNER {user}")
        self.history, self._secrets[password] = server.url(name), server.password

    def _start_scraped(self, job):
        """Gives the addresses of its replicas."""
        [discovery], targets = job.pop("dns_sd_configs"), []
        [name], port = discovery["names"], str(discovery["port"])
        for replica in range(self._services[name].get("deploy", {}).get("replicas", 1)):
            self._ports[port] = free_port()
            self._start_service(name, f"{name}-{replica}")
            targets.append(f"127.0.0.1:{self._ports[port]}")
        job["static_configs"] = [{"targets": targets}]
        return targets

    def _start_service(self, name, label):
        service = self._services[name]
        words = (
            service.get("entrypoint", json.loads(*dockerfile("ENTRYPOINT"))) + service["command"]
        )
        for source, target, _ in (volume.split(":") for volume in service["volumes"]):
            words = [word.replace(target, str(DEPLOY / source)) for word in words]
        variables = {
            variable: self._secrets.get(value) or self._localise(value)
            for variable, value in service["environment"].items()
        }
        self._spawn(label, map(self._localise, words), variables)

    def _start_prometheus(self, config):
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
        (self.folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        self.prometheus = f"127.0.0.1:{free_port()}"
        flags = [f"--config.file={self.folder}/prometheus.yml"]
        flags += [f"--storage.tsdb.path={self.folder}/series"]
        self._spawn("prometheus", ["prometheus", *flags, f"--web.listen-address={self.prometheus}"])

    def _spawn(self, label, words, variables=()):
        environment = {**os.environ, **dict(variables)}
        environment["PATH"] = f"{self.folder}:{environment['PATH']}"
        with open(self.folder / f"{label}.log", "wb") as log:
            process = subprocess.Popen(
                list(words), stdout=log, stderr=log, env=environment, cwd=ROOT, process_group=0
            )
        self.processes[label] = process
        self.callback(_end_group, process)


def _end_group(process):
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
