from llvmlite import binding

from stream_agg import load_config
from stream_agg._service.worker.worker import _maker


def test_a_worker_knows_pictures_that_an_unlike_machine_made(monkeypatch):
    config = load_config()
    makers = [_maker(config)]
    assert _maker(config) == makers[0]
    monkeypatch.setattr(binding, "get_host_cpu_name", lambda: "another")
    makers.append(_maker(config))
    monkeypatch.setenv("NUMBA_CPU_FEATURES", "-fma")
    assert len({*makers, _maker(config)}) == 3
