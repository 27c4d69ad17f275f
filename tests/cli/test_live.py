"""Live streams, from servers and senders on loopback."""

import json
import socket
import ssl
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace

import pytest
import trustme

from tests.formats.readers.test_sapient import POLAR, detection, status
from tests.formats.samples import cot_event
from tests.support.ports import free_port
from tests.support.protocols import sapient_bytes, sapient_stream, tak_bytes
from tests.support.waiting import first_true

EVENTS = [cot_event(uid) for uid in "abc"]
MESSAGES = [status(), *(detection(objectId=uid, rangeBearing=POLAR) for uid in "abc")]
STREAMS = {
    "xml": EVENTS,
    "tak": list(map(tak_bytes, EVENTS)),
    "sapient": [sapient_stream(MESSAGES[:2]), *(sapient_stream([m]) for m in MESSAGES[2:])],
    "json": [
        b"".join(json.dumps(m).encode() for m in part)
        for part in (MESSAGES[:2], MESSAGES[2:3], MESSAGES[3:])
    ],
}


@pytest.fixture
def server():
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor() as pool:
        listener.settimeout(60)

        def serve(connections, tls):
            for data in connections:
                with suppress(ssl.SSLError), listener.accept()[0] as client:
                    (tls.wrap_socket(client, server_side=True) if tls else client).sendall(data)
            listener.close()

        def begin(*connections, tls=None):
            """It sends each on a connection of its own, and then goes away."""
            pool.submit(serve, connections, tls)
            return f"{'tls' if tls else 'tcp'}://127.0.0.1:{listener.getsockname()[1]}"

        yield begin


@pytest.fixture
def command(start, tmp_path, monkeypatch):
    """In a process of its own, as the threads that read sockets last as long as their process."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        out, err = (process := start(*words)).communicate()
        return SimpleNamespace(code=process.returncode, out=out.decode(), err=err.decode())

    return run


def tracks(run):
    return [
        json.loads(line[line.index("{") :])["track"] for line in run.out.splitlines() if "{" in line
    ]


@pytest.mark.parametrize("form", STREAMS)
def test_a_stream_outlasts_an_outage_that_cuts_a_message(command, server, form):
    a, b, c = STREAMS[form]
    run = command("check", server(a + b[:-9], b"", c), "--show", 2)
    assert (run.code, tracks(run)) == (0, ["a", "c"]), run.err
    assert "cut off" in run.err and "trying again" in run.err


def test_a_stream_that_does_not_come_back_is_a_failure(command, server):
    run = command("check", server(EVENTS[0]), "--give-up-after", 0.1)
    assert (run.code, "stream-agg: tcp://127.0.0.1" in run.err) == (1, True)


@pytest.mark.parametrize(
    ("words", "problem"),
    [(["--source-ca=ca", "--source-name=tak"], None), (["--source-ca=ca"], "--source-name")],
)
def test_tls_checks_the_server(command, server, words, problem):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("tak").configure_cert(context)
    authority.cert_pem.write_to_path("ca")
    run = command("check", server(EVENTS[0], tls=context), "--show", 1, *words)
    assert (run.code, problem in run.err) == (1, True) if problem else tracks(run) == ["a"]


def test_each_datagram_may_be_of_another_format_and_a_silent_stream_holds_up_none(command):
    datagrams = [EVENTS[0], b"junk", tak_bytes(EVENTS[1], mesh=True), sapient_bytes(detection())]
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
        ThreadPoolExecutor() as pool,
    ):
        sender.connect(("127.0.0.1", port := free_port()))
        sender.settimeout(0.1)

        def is_heard():
            sender.send(b"")
            try:
                sender.recv(1)
            except OSError as error:
                return isinstance(error, TimeoutError)

        def send():
            first_true(is_heard, seconds=60, every_s=0.05)
            list(map(sender.send, datagrams))

        pool.submit(send)
        places = f"tcp://127.0.0.1:{silent.getsockname()[1]}", f"udp://127.0.0.1:{port}"
        run = command("check", *places, "--show", 3)
    assert (tracks(run), "datagram 2: " in run.err) == (["a", "b", "o"], True)
    assert f"{places[0]}: no good report" in run.err


def test_the_demo_shows_a_marker_that_is_sent_once(start, server):
    address = f"127.0.0.1:{free_port()}"
    demo = start("demo", server(EVENTS[0]), "--http", address)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def entities():
        assert demo.poll() is None, demo.stderr.read()
        with suppress(OSError), opener.open(f"http://{address}/api/picture") as page:
            return json.load(page)["entities"]

    assert [each["type"] for each in first_true(entities, seconds=300, every_s=0.2)] == ["tank"]


@pytest.mark.parametrize("words", [["tcp://127.0.0.1"], ["tcp://127.0.0.1:1", "--sort"]])
def test_wrong_calls(command, words):
    assert command("replay", *words).code == 2
