"""Whatever dies, a read_committed consumer sees the pictures of `replay`."""

import random
import signal
import time

import pytest

from tests.support.broker import Broker
from tests.support.feeds import Feed
from tests.support.rig import Rig, patched, wait_until

OFTEN = ("--checkpoint-every", 1)

# Stops its own process when a job has written everything, and has only the commit left to do.
HALTS_BEFORE_A_COMMIT = """
import os, signal
from aiokafka import AIOKafkaProducer

commit = AIOKafkaProducer.commit_transaction

async def halting(producer):
    chosen = os.environ["JOB"] in producer._txn_manager.transactional_id
    if chosen and os.path.exists(os.environ["NOW"]):
        os.remove(os.environ["NOW"])
        os.kill(os.getpid(), signal.SIGSTOP)
    await commit(producer)

AIOKafkaProducer.commit_transaction = halting
"""


def test_kill_at_random_moments(rig, feed):
    chance, slices = random.Random(1), feed.slices(10)
    rig.create("reports")
    for number in range(5):
        worker = rig.start(feed, *(OFTEN if number % 2 else ())).ready()
        rig.produce([*slices[2 * number], b"not a report"])
        time.sleep(chance.uniform(0.3, 1.2))
        rig.produce(slices[2 * number + 1])
        time.sleep(chance.uniform(0, 0.3))
        worker.kill()
    rig.start(feed)
    rig.expect(feed.pictures)
    refused = [(record["partition"], record["offset"]) for record in rig.rejected(at_least=5)]
    assert len(refused) == len(set(refused)) == 5


@pytest.mark.parametrize("job", ["router", "worker"])
def test_a_frozen_worker_is_replaced_and_then_resumes(rig, feed, job):
    first, second, third, fourth = feed.slices(4)
    now = rig.folder / "now"
    program, env = patched(HALTS_BEFORE_A_COMMIT), {"JOB": job, "NOW": str(now)}
    frozen = rig.start(feed, *OFTEN, program=program, env=env).ready()
    rig.produce(first)
    wait_until(lambda: len(rig.pictures()) == 4)
    now.touch()
    rig.produce(second)
    wait_until(lambda: not now.exists())

    successor = rig.start(feed, *OFTEN)
    wait_until(lambda: successor.share() == [0, 1, 2, 3])
    successor.ready()
    rig.produce(third)
    frozen.signal(signal.SIGCONT)
    wait_until(
        lambda: frozen.metrics()["transactions_total{failed}"] or frozen.logged("assigned")[1:]
    )
    wait_until(lambda: len(frozen.share()) == len(successor.share()) == 2)
    rig.produce(fourth)
    rig.expect(feed.pictures)
    frozen.ready().stop()
    assert not frozen.logged(level="error")


def test_workers_join_and_leave(rig, feed):
    slices = iter(feed.slices(5))
    first = rig.start(feed).ready()
    rig.produce(next(slices))

    second = rig.start(feed)
    wait_until(lambda: len(first.share()) == len(second.share()) == 2)
    rig.produce(next(slices))
    wait_until(lambda: first.metrics()["areas"] == second.metrics()["areas"] == 2)
    assert len(first.logged("restored")) == 4, "what it kept was not restored again"

    third = rig.start(feed)
    wait_until(third.share)
    rig.produce(next(slices))
    first.stop()
    rig.produce(next(slices))
    second.kill()
    rig.produce(next(slices))
    rig.expect(feed.pictures)
    assert third.share() == [0, 1, 2, 3]


def test_a_broker_that_starts_late_and_restarts(feed, prefix, tmp_path):
    broker = Broker(tmp_path / "kafka")
    rig, (first, second, third) = Rig(broker, prefix, tmp_path), feed.slices(3)
    try:
        worker = rig.start(feed, *OFTEN)
        wait_until(lambda: worker.metrics()["broker_errors_total"] >= 2)
        [warning] = worker.logged(level="warning")
        assert f"cannot reach Kafka at {broker.address}: connection refused" in warning["message"]
        assert "waiting for Kafka" in worker.get("/readyz")[1]
        assert worker.get("/healthz")[0] == 200

        broker.start()
        worker.ready()
        rig.produce(first)
        wait_until(rig.ticks)
        rig.produce(second)
        broker.stop(kill=True)
        wait_until(lambda: "waiting for Kafka" in worker.get("/readyz")[1])
        broker.start()
        rig.produce(third)
        rig.expect(feed.pictures)

        broker.stop(kill=True)
        worker.stop()
        assert not worker.logged(level="error")
    finally:
        rig.close()
        broker.stop(kill=True)


def test_the_idle_clock_survives_a_crash(rig, feed, tmp_path):
    """Entities leave a quiet area tick by tick, and then the area is forgotten."""
    reports = [
        {"time": 1000 + t / 2, "lat": 50 + n / 1000, "lon": 1, "types": ["tank"], "sensor": "s"}
        for t in range(8)
        for n in range(4)
    ]
    window = "[window]\nlength_s = 6\ntick_s = 0.5\nmemory_s = 15\n"
    quick = Feed(tmp_path / "quick", reports, window)
    worker = rig.start(quick, "--idle-after", 1.5).ready()
    rig.produce(reports, partition=lambda *_: 0)
    wait_until(lambda: rig.ticks() >= 10)
    worker.kill()
    worker = rig.start(quick, "--idle-after", 1.5).ready()
    wait_until(lambda: not rig.pictures()["default"][-1]["entities"])

    # A report that comes much later closes the same ticks in `replay`.
    later = [report | {"time": report["time"] + 100} for report in reports]
    replayed = Feed(tmp_path / "later", reports + later, quick.config.read_text()).pictures
    empty = next(i for i, picture in enumerate(replayed["default"]) if not picture["entities"])
    rig.expect({"default": replayed["default"][: empty + 1]})
    wait_until(lambda: worker.metrics()["areas"] == 0)
    stored = {record.key(): record.value() for record in rig.records("state")}
    assert stored[b"0/published/default"] is None
