"""A real schema registry on loopback, Apicurio's, and a gateway to put in front of it.

Confluent's own is in no public package repository. The gateway stands in for what it has and
Apicurio lacks: logins, TLS and GUIDs.
"""

import json
import re
import subprocess
import threading
import urllib.error
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from uuid import UUID

from tests.support.kafka_jars import fetched, maven
from tests.support.ports import free_port
from tests.support.waiting import first_true

_VERSION = "2.3.1.Final"
_JAVA = ["java", "-Xmx400m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]
_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def _fetch(folder):
    artifact = f"io.apicurio:apicurio-registry-app:{_VERSION}:tar.gz:all"
    maven("Apicurio Registry", "copy", f"-Dartifact={artifact}", f"-DoutputDirectory={folder}")
    (archive,) = folder.glob("*.tar.gz")
    subprocess.run(["tar", "xzf", archive], cwd=folder, check=True)
    archive.unlink()


def _ask(url, body=None):
    request = urllib.request.Request(url, body, {"Content-Type": "application/json"})
    try:
        with _OPENER.open(request, timeout=60) as answer:
            return answer.status, answer.read()
    except urllib.error.HTTPError as error:
        return error.code, error.read()


class Apicurio:
    """Use it in a `with`. `url` has Confluent's routes."""

    def __init__(self, folder):
        self._folder, self._port = folder, free_port()
        self.url = f"http://127.0.0.1:{self._port}/apis/ccompat/v6"

    def __enter__(self):
        (jar,) = fetched(f"apicurio-{_VERSION}", _fetch).glob("*-runner.jar")
        place = ["-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={self._port}"]
        with open(self._folder / "registry.log", "wb") as log:
            self._process = subprocess.Popen(
                [*_JAVA, *place, "-jar", jar], cwd=self._folder, stdout=log, stderr=log
            )
        try:
            first_true(self._answers, "the registry", seconds=180, every_s=0.2)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_error):
        self._process.kill()
        self._process.wait()

    def _answers(self):
        assert self._process.poll() is None, (self._folder / "registry.log").read_text()
        try:
            return _ask(f"{self.url}/subjects")[0] == 200
        except OSError:
            return False


class Gateway(ThreadingHTTPServer):
    """Use it in a `with`. It answers 503 while `is_away`, and 401 without the headers it `needs`.

    `/token` grants the token "granted" to anyone.
    """

    def __init__(self, registry, tls=None):
        super().__init__(("127.0.0.1", 0), _Forwarder)
        self.behind, self.is_away, self.needs = registry.url, False, {}
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self.server_port}"
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_error):
        self.shutdown()
        self.server_close()


class _Forwarder(BaseHTTPRequestHandler):
    def do_GET(self):
        status, body = self._answer(self.rfile.read(int(self.headers["Content-Length"] or 0)))
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_GET

    def _answer(self, body):
        gateway = self.server
        if self.path == "/token":
            return 200, b'{"access_token": "granted", "expires_in": 60}'
        if gateway.is_away:
            return 503, b""
        if any(self.headers[name] != value for name, value in gateway.needs.items()):
            return 401, b'{"error_code": 401}'
        path = re.sub(r"guids/([\w-]+)", lambda guid: f"ids/{UUID(guid[1]).int}", self.path)
        status, answer = _ask(gateway.behind + path, body or None)
        if status == 200 and body and "id" in (found := json.loads(answer)):
            answer = json.dumps(found | {"guid": str(UUID(int=found["id"]))}).encode()
        return status, answer

    def log_message(self, *_words):
        pass
