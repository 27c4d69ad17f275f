"""The vehicle level's kernels against plain references, and their warm-up."""

import itertools
import subprocess
import sys

import numba
import numpy as np
import pytest

from stream_agg._engine.vehicles.field import SPIN
from stream_agg._engine.vehicles.motion import MODE_AGILITY, advance
from stream_agg._engine.vehicles.potts import anneal
from stream_agg._engine.vehicles.records import CLUSTER, CONTEXT, FULL_VELOCITY, ROW, STATE


@numba.njit
def run_filter(rows, context, states):
    for i in range(len(rows)):
        advance(states[i], rows[i], context[0], states[i + 1])


@numba.njit
def run_anneal(spins, clusters):
    anneal(spins, len(spins), clusters)


@pytest.mark.parametrize("mode", [1, 2, 3])
def test_each_moving_mode_is_a_kalman_filter(mode):
    rng = np.random.default_rng(mode)
    rows, states, context = np.zeros(8, ROW), np.zeros(9, STATE), np.zeros(1, CONTEXT)
    rows["time"] = np.cumsum(rng.uniform(1, 6, 8))
    rows["velocity"] = rng.normal([5, 0, 0], 0.5, (8, 3))
    rows["position"] = rows["time"][:, None] * [5, 0, 0] + rng.normal(0, 4, (8, 3))
    rows["position_variance"], rows["velocity_variance"] = 16, 0.25
    rows["velocity_given"], rows["agility"] = FULL_VELOCITY, 0.1
    rows["usual_gap"] = rows["gap_shape"] = 3
    context["max_speed"], context["length"], context["dwell"] = 20, 60, 1e30  # never switches
    run_filter(rows, context, states)

    mean = np.stack([rows["position"][0], np.zeros(3)])
    covariance, noise = np.diag([1e9, 100.0]), np.diag([16, 0.25])
    for row, dt in zip(rows, np.diff(rows["time"], prepend=rows["time"][0]), strict=True):
        step = np.array([[1, dt], [0, 1]])
        drift = 0.1 * MODE_AGILITY[mode] * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        mean, covariance = step @ mean, step @ covariance @ step.T + drift
        gain = covariance @ np.linalg.inv(covariance + noise)
        mean = mean + gain @ (np.stack([row["position"], row["velocity"]]) - mean)
        covariance = covariance - gain @ covariance
    assert states["mean"][-1, mode] == pytest.approx(mean.ravel(), abs=1e-4)
    assert states["covariance"][-1, mode] == pytest.approx(covariance.ravel()[[0, 1, 3]], rel=1e-4)


def test_annealing_a_scan_finds_the_assignment_of_least_conflict():
    rng, found = np.random.default_rng(0), 0
    for _ in range(100):
        fields = rng.uniform(-9, 0, (4, 4))
        spins = np.zeros(4, SPIN)
        spins["count"] = 4
        spins["cluster"][:, :4] = order = fields.argsort(axis=1)
        spins["field"][:, :4] = np.take_along_axis(fields, order, axis=1)
        run_anneal(spins, np.zeros(4, CLUSTER))
        chosen = order[range(4), spins["value"][:, :4].argmax(axis=1)]
        best = min(itertools.permutations(range(4)), key=lambda p: fields[range(4), p].sum())
        found += tuple(chosen) == best
    assert found >= 90


NO_LATE_COMPILING = """
import sys
from numba.core.dispatcher import Dispatcher
from stream_agg import Engine, load_config
from stream_agg._engine.warmup import compile_kernels
from stream_agg._sim.feed import simulate
from stream_agg._sim.scenario import Scenario

def compiled():
    modules = [m for name, m in sys.modules.items() if name.startswith("stream_agg.")]
    kernels = {k for m in modules for k in vars(m).values() if isinstance(k, Dispatcher)}
    return {(k.__name__, signature) for k in kernels for signature in k.signatures}

compile_kernels(print)
ready = compiled()
scenario = Scenario("degraded", duration_s=200, incidents=("skew", "strays"))
for cold in (False, True):
    engine = Engine(cold=cold)
    for picture in engine.push(simulate(load_config(), scenario).reports[: 900 if cold else None]):
        picture.to_json()
    for picture in Engine.restore(engine.save()).idle(1000):
        picture.to_json()
assert ready and compiled() == ready, {name for name, _ in compiled() - ready}
"""


def test_nothing_is_left_to_compile_after_the_warm_up():
    done = subprocess.run([sys.executable, "-c", NO_LATE_COMPILING], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
