import time
from types import SimpleNamespace

from stream_agg._model.config import load_config
from stream_agg._service.router.heartbeats import HeartbeatTimer


def test_only_time_spent_caught_up_is_quiet(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    heartbeats = HeartbeatTimer(load_config(), SimpleNamespace(idle_after_s=10), 2)
    heartbeats.owe({"p": 100})

    def after(seconds, position):
        now[0] += seconds
        partitions, heartbeat = heartbeats.take({"p": position}, lambda: {"p": 100})
        return [(partition, heartbeat.seconds) for partition in partitions]

    assert after(600, 99) == []
    assert after(600, 100) == [(0, 2), (1, 2)]
    assert after(0.5, 100) == []
    assert after(0.5, 100) == [(0, 1), (1, 1)]
    for _ in range(2000):
        after(1, 100)
    heartbeats.heard([1])
    assert after(1, 100) == [(1, 1)]
