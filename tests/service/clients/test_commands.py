"""`send`, `watch`, and the consumer that the manual shows."""

import json
import re
import subprocess
import sys
from collections import Counter

import msgpack
import pytest

from tests.support.feeds import AREAS
from tests.support.ports import free_port
from tests.support.rig import COMMAND, ROOT, Rig, command, wait_until


@pytest.fixture(scope="module")
def served(broker, feed, tmp_path_factory):
    """The feed has been through `send` and `run`."""
    rig = Rig(broker, "commands", tmp_path_factory.mktemp("served"))
    try:
        sent = command("send", feed.file, *rig.flags)
        assert sent.returncode == 0, sent.stderr
        worker = rig.start(feed)
        rig.expect(feed.pictures)
        worker.stop()
        assert {line["level"] for line in worker.logged() if "area" not in line} == {"info"}
    finally:
        rig.close()
    return rig


def test_watch_prints_the_bytes_that_replay_prints(served, feed):
    watched, replayed = served.watch().splitlines(), feed.replayed.splitlines()
    for area in AREAS:
        found, expected = ([x for x in xs if f'"area":"{area}"' in x] for xs in (watched, replayed))
        assert len(found) > 25
        assert [a == b for a, b in zip(found, expected[:-1], strict=True)] == [True] * len(found)


def test_watch_leaves_out_the_past_unless_asked(served):
    done = command("watch", *served.flags, "--until-idle", 0.5)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_watch_ends_quietly_when_its_reader_has_had_enough(served):
    words, pipe = [*COMMAND, "watch", *served.flags, "--from-start"], subprocess.PIPE
    with subprocess.Popen(words, stdout=pipe, stderr=pipe, cwd=ROOT) as watch:
        assert json.loads(watch.stdout.readline())["schema"] == 1
        watch.stdout.close()
        assert (watch.stderr.read(), watch.wait()) == (b"", 0)


def test_the_consumer_in_the_manual(served, feed):
    [program] = re.findall(r"```python\n(.*?)```", (ROOT / "docs/consuming.md").read_text(), re.S)
    expected = {
        f"{picture['time']} {area} "
        f"{dict(sorted(Counter(entity['level'] for entity in picture['entities']).items()))}\n"
        for area, pictures in feed.pictures.items()
        for picture in pictures
    }
    words = [sys.executable, "-c", program, served.broker.address, served.topic("picture")]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as consumer:
        try:
            assert {consumer.stdout.readline() for _ in expected} == expected
        finally:
            consumer.kill()


def test_send_names_bad_reports_and_keeps_the_pace(rig, tmp_path):
    reports = [{"id": str(t), "time": 1e9 + t, "lat": 1, "lon": 2} for t in (0, 10, 20)]
    reports.insert(1, reports[0] | {"lat": 95})
    (file := tmp_path / "few.jsonl").write_text("".join(json.dumps(r) + "\n" for r in reports))
    done = command("send", file, *rig.flags, "--speed", 10)
    assert done.returncode == 0
    assert re.search(r"few.jsonl.*2.*lat", done.stderr)
    records = rig.records("reports")
    assert [msgpack.unpackb(record.value())["id"] for record in records] == ["0", "10", "20"]
    assert records[2].timestamp()[1] - records[0].timestamp()[1] > 1000

    file.write_text(json.dumps(reports[1]))
    assert command("send", file, *rig.flags).returncode == 1


def test_send_passes_on_a_slow_pipe_as_it_comes(rig):
    rig.create("reports")
    words = [*COMMAND, "send", "-", *rig.flags]
    with subprocess.Popen(words, stdin=subprocess.PIPE, text=True, cwd=ROOT) as send:
        for count in (1, 2):
            print(
                json.dumps({"time": 1e9 + count, "lat": 1, "lon": 2}), file=send.stdin, flush=True
            )
            wait_until(lambda: len(rig.records("reports")) == count)  # noqa: B023
    assert send.returncode == 0


def test_send_without_a_broker_is_one_line(feed):
    address = f"127.0.0.1:{free_port()}"
    done = command("send", feed.file, "--kafka", address)
    assert done.returncode == 1
    assert done.stderr == f"stream-agg: cannot reach Kafka at {address}: connection refused\n"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--kafka", "127.0.0.1"], "expected HOST:PORT"),
        (["--kafka", "127.0.0.1:1", "--prefix", "a b"], "letters, digits"),
        (["--kafka", "127.0.0.1:1", "--sasl", "plain"], "needs --sasl-user"),
        (["--kafka", "127.0.0.1:1", "--tls-ca", "absent.pem"], "absent.pem: No such file"),
        (["--kafka", "127.0.0.1:1", "--state-topic", "stream-agg.picture"], "two topics"),
    ],
)
def test_a_wrong_call_exits_2(words, message):
    done = command("run", *words)
    assert done.returncode == 2
    assert message in done.stderr
