"""Both directions at once, through a real TAK server and real Kafka."""

import subprocess
from contextlib import ExitStack

import pytest

from tests.formats.samples import START, cot_event
from tests.support.broker import Broker
from tests.support.rig import COMMAND, ROOT, Rig, decoded, wait_until
from tests.support.tak_server import Taky


@pytest.fixture
def launch(tmp_path):
    def run(*words, **options):
        with open(tmp_path / f"{words[0]}.log", "wb") as log:
            call = [*COMMAND, *map(str, words)]
            process = subprocess.Popen(call, cwd=ROOT, stderr=log, **options)
        stack.callback(process.wait)
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        yield run


def tanks(second):
    events = (cot_event(f"T-{n}", time=START + second) for n in range(4))
    return b"".join(each.replace(b"59.25", b"59.25%02d" % (5 * n)) for n, each in enumerate(events))


def test_four_tanks_stay_four_when_the_picture_goes_back_to_the_server(rig, small, launch):
    def report_until_a_picture_comes(taky):
        """As a client that reports four tanks, and shows what it is sent."""
        taky.wait_for("New ssl cot client", times=2)
        with taky.connect() as client:
            client.settimeout(0.2)

            def is_shown():
                client.sendall(tanks(next(seconds)))
                try:
                    return b"stream-agg.default." in client.recv(2**16)
                except TimeoutError:
                    return False

            for _ in range(3):
                wait_until(is_shown)

    seconds = iter(range(0, 10_000, 3))
    rig.start(small).ready()
    with Taky(rig.folder, secure=True) as taky:
        source = ["--source-ca", taky.ca_file, "--source-cert", taky.client_file]
        target = ["--tls-ca", taky.ca_file, "--tls-cert", taky.client_file]
        send = launch("send", taky.url, *source, *rig.flags)
        watch = launch("watch", *rig.flags, "--from-start", stdout=subprocess.PIPE)
        export = launch("export", "--to", taky.url, *target, stdin=watch.stdout)
        report_until_a_picture_comes(taky)
        wait_until(lambda: "own output" in (rig.folder / "send.log").read_text())
        taky.kill()
        with pytest.raises(OSError):
            taky.connect()
        taky.start()
        # The writer learns of the outage from its next picture, which takes reports.
        taky.wait_for("New ssl cot client")
        with taky.connect() as client:
            client.sendall(tanks(next(seconds)) + tanks(next(seconds)) + tanks(next(seconds)))
            report_until_a_picture_comes(taky)
        assert (send.poll(), export.poll()) == (None, None)
    assert {decoded(each.value())["track"] for each in rig.records("reports")} == {
        f"T-{n}" for n in range(4)
    }
    levels = [entity["level"] for entity in rig.pictures()["default"][-1]["entities"]]
    assert sorted(levels) == ["platoon"] + ["vehicle"] * 4


@pytest.mark.slow
def test_what_a_stream_sends_while_kafka_is_away_is_kept(tmp_path, prefix, launch):
    with Broker(tmp_path / "kafka") as broker, Taky(tmp_path) as taky:
        rig = Rig(broker, prefix, tmp_path)
        send = launch("send", taky.url, *rig.flags)
        taky.wait_for("New tcp cot client")
        broker.stop(kill=True)
        with taky.connect() as client:
            client.sendall(tanks(0))
            wait_until(lambda: "Kafka: no connection" in (tmp_path / "send.log").read_text())
            client.sendall(tanks(1))
            broker.start()
            wait_until(lambda: len({each.value() for each in rig.records("reports")}) == 8)
        assert send.poll() is None
