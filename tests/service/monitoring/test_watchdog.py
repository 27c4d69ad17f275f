"""A tick that hangs."""

import signal

import pytest

from tests.support.rig import patched, wait_until

# Its engine stands still while a file exists. With LOCKED it keeps the interpreter's lock too.
HANGS = """
import ctypes, os, time
from stream_agg._service import service
from stream_agg._service.monitoring import watchdog
from stream_agg._service.worker.areas import Areas

apply = Areas.apply

def hanging(self, message):
    while os.path.exists(os.environ["STUCK"]):
        ctypes.PyDLL(None).sleep(600) if "LOCKED" in os.environ else time.sleep(0.05)
    apply(self, message)

Areas.apply = hanging
watchdog.GRACE_S, service._STOP_S = float(os.environ["GRACE"]), 1.0
"""


def hung(rig, small, grace_s, **env):
    stuck = rig.folder / "stuck"
    env |= {"STUCK": str(stuck), "GRACE": str(grace_s)}
    worker = rig.start(small, "--stall-timeout", 2, program=patched(HANGS), env=env).ready()
    stuck.touch()
    rig.produce(small.reports)
    return worker, stuck


def test_overload_is_lag_and_a_stall_fails_the_health_check(rig, small):
    worker, stuck = hung(rig, small, 600)
    wait_until(lambda: worker.get("/healthz")[0] == 503)
    assert "no progress" in worker.get("/healthz")[1]
    lag = f"consumer_lag_records{{0,{rig.topic('routed')}}}"
    assert worker.metrics()[lag] > 0
    stuck.unlink()
    rig.expect(small.pictures)
    wait_until(lambda: worker.metrics()[lag] == 0 and worker.get("/healthz")[0] == 200)
    assert rig.rejected() == []


@pytest.mark.slow
def test_it_exits_when_told_to_and_by_itself(rig, small):
    worker, stuck = hung(rig, small, 600)
    wait_until(lambda: worker.get("/healthz")[0] == 503)
    worker.signal(signal.SIGTERM)
    assert worker.wait() == 0
    assert worker.logged("stopping without a last checkpoint")

    env = {"STUCK": str(stuck), "GRACE": "3"}
    worker = rig.start(small, "--stall-timeout", 2, program=patched(HANGS), env=env)
    assert worker.wait() == 1
    [error] = worker.logged(level="error")
    assert f"exiting so as to be restarted: {rig.topic('routed')} partition" in error["message"]


@pytest.mark.slow
def test_it_exits_even_if_the_event_loop_cannot_run(rig, small):
    worker, _ = hung(rig, small, 3, LOCKED="1")
    assert worker.wait() == 1
    assert "in hanging" in worker.log_text()
    rig.start(small)
    rig.expect(small.pictures)
