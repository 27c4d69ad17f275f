import asyncio
import time

import aiohttp

from stream_agg import load_config
from stream_agg._service.monitoring.health import Health
from stream_agg._service.monitoring.metrics import Metrics
from tests.support.metrics_page import samples


class Probed:
    """A `Health` on a clock that the test moves."""

    def __init__(self):
        self.now = 0.0
        self.health = Health(Metrics(load_config()), stall_s=60, now=lambda: self.now)

    def get(self, route):
        async def fetch():
            async with self.health.serving("127.0.0.1", 0) as port:
                return await get(port, route)

        return asyncio.run(fetch())


async def get(port, route):
    async with aiohttp.request("GET", f"http://127.0.0.1:{port}{route}") as response:
        return response.status, await response.text()


def test_ready_only_when_nothing_is_waited_for():
    probed = Probed()
    probed.health.wait_for("the restore of partition 2")
    assert probed.get("/readyz") == (503, "waiting for the restore of partition 2\n")
    assert samples(probed.get("/metrics")[1])["ready"] == 0
    assert probed.get("/healthz")[0] == 200
    probed.health.done("the restore of partition 2")
    assert probed.get("/readyz") == (200, "ok\n")


def test_lag_is_healthy_while_the_position_moves():
    probed = Probed()
    for step in range(5):
        probed.health.progress("reports", 0, position=step, lag=1000 * (step + 1))
        probed.now += 50
    assert probed.get("/healthz")[0] == 200


def test_lag_without_progress_fails_until_the_partition_goes():
    probed = Probed()
    probed.health.progress("reports", 3, position=7, lag=5)
    probed.now = 61
    probed.health.progress("reports", 3, position=7, lag=9)
    problem = "reports partition 3: 9 records behind, and no progress for 61 s\n"
    assert probed.get("/healthz") == (503, problem)
    page = samples(probed.get("/metrics")[1])
    assert (page["healthy"], page["consumer_lag_records{3,reports}"]) == (0, 9)
    probed.health.forget("reports", 3)
    assert probed.get("/healthz")[0] == 200
    assert "consumer_lag_records{3,reports}" not in samples(probed.get("/metrics")[1])


def test_the_first_record_after_a_long_quiet_is_no_stall():
    probed = Probed()
    probed.health.progress("reports", 0, position=7, lag=0)
    probed.now = 3600
    probed.health.progress("reports", 0, position=7, lag=1)
    assert probed.get("/healthz")[0] == 200


def test_a_blocked_event_loop_shows_as_delay():
    async def block():
        async with Probed().health.serving("127.0.0.1", 0) as port:
            await get(port, "/healthz")
            time.sleep(0.6)
            return samples((await get(port, "/metrics"))[1])

    assert asyncio.run(block())["event_loop_delay_seconds_sum"] >= 0.3
