"""The vehicle level's kernels against plain references, and their warm-up."""

import itertools
import subprocess
import sys

import numba
import numpy as np
import pytest

from stream_agg._compiled import instructions  # noqa: F401 (it teaches numba the lanes)
from stream_agg._compiled.lanes import lane, lanes, larger, read, root, summed, where, write
from stream_agg._engine.vehicles.association.links import LINK, SPIN
from stream_agg._engine.vehicles.association.potts import anneal
from stream_agg._engine.vehicles.association.scans import by_scan
from stream_agg._engine.vehicles.motion.kalman import (
    Gaussian,
    blended,
    load,
    mix,
    observe_position,
    observe_speed,
    observe_velocity,
    predict,
    reframe,
    save,
)
from stream_agg._engine.vehicles.store.records import CONTEXT, PLOT, TRACK
from stream_agg._engine.warmup import compile_kernels

AXES = "xyuv"
UPPER = [(AXES.index(name[0]), AXES.index(name[1])) for name in Gaussian._fields[4:]]


def moments(modes):
    """As a state keeps them, from each mode's mean and covariance."""
    return np.array([[*mean, *(own[at] for at in UPPER)] for mean, own in modes]).T.copy()


def random_mode(rng):
    factor = rng.normal(size=(4, 4))
    return rng.normal(0, 5, 4), factor @ factor.T + np.eye(4)


@numba.njit
def run_filter(modes, dt, q, r, angle):
    one = lanes(1, 1, 1, 1)
    g = predict(load(modes), dt * one, (q[0, 0] * one, q[0, 1] * one, q[1, 1] * one))
    g, _, _ = observe_position(g, (r[0, 0] * one, r[0, 1] * one, r[1, 1] * one), 0 * one)
    g = observe_speed(g, np.cos(angle) * one, np.sin(angle) * one, 3 * one, 0.5 * one)
    g, surprise, determinant = observe_velocity(g, 1.0, -2.0, 4 * one)
    save(modes, g)
    return lane(surprise, 3), lane(determinant, 3)


@numba.njit
def run_mix(modes, weights, share, angle):
    g = load(modes)
    g = mix(g, blended(g, read(weights, 0)), lanes(share, share, share, share))
    save(modes, reframe(g, 20.0, -5.0, np.cos(angle), np.sin(angle)))


@numba.njit
def run_anneal(spins, links, tracks):
    return anneal(spins, len(spins), links, tracks)


def lane_sums(rows):
    a, b = read(rows, 0), read(rows, 1)
    write(rows, 0, where(a > b, root(abs(a)), -b / 2) - summed(larger(1 - a, b) * a))
    return lane(a + lanes(1, 2, 3, 4), 2)


@pytest.mark.parametrize("width", [np.float32, np.float64])
def test_lanes_mean_the_same_in_plain_python(width):
    plain, compiled = (np.array([[-4, 9, 2, 0], [-5, 1, 2, 7]], width) for _ in range(2))
    assert lane_sums(plain) == numba.njit(lane_sums)(compiled) == 5
    assert plain.tolist() == compiled.tolist() == [[9, 10, 6, 3.5], [-5, 1, 2, 7]]


@pytest.mark.parametrize("seed", range(5))
def test_the_filter_is_kalmans_in_matrices(seed):
    rng = np.random.default_rng(seed)
    modes, expected = [random_mode(rng) for _ in range(4)], []
    dt, angle, (q, r) = *rng.uniform(1, 6, 2), (random_mode(rng)[1][:2, :2] for _ in range(2))
    found = moments(modes)
    last = run_filter(found, dt, q, r, angle)

    step = np.kron([[1, dt], [0, 1]], np.eye(2))
    drift = np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], q)
    measurements = [
        (np.eye(4)[:2], [0, 0], r),
        (np.array([[0, 0, np.cos(angle), np.sin(angle)]]), [3], 0.5),
        (np.eye(4)[2:], [1, -2], 4 * np.eye(2)),
    ]
    for mean, covariance in modes:
        mean, covariance = step @ mean, step @ covariance @ step.T + drift
        for h, measured, noise in measurements:
            miss, spread = measured - h @ mean, h @ covariance @ h.T + noise
            gain = covariance @ h.T @ np.linalg.inv(spread)
            mean, covariance = mean + gain @ miss, covariance - gain @ h @ covariance
        expected.append((mean, covariance))
    assert found == pytest.approx(moments(expected))
    assert last == pytest.approx((miss @ np.linalg.solve(spread, miss), np.linalg.det(spread)))


def mixture(modes, weights):
    mean = np.average([m for m, _ in modes], axis=0, weights=weights)
    about = [own + np.outer(m - mean, m - mean) for m, own in modes]
    return mean, np.average(about, axis=0, weights=weights)


def test_modes_mix_by_their_moments_and_turn_with_the_plane():
    compile_kernels(print)  # whose own copies of these functions must not stand in for them
    rng = np.random.default_rng(0)
    modes, weights, angle = [random_mode(rng) for _ in range(4)], rng.dirichlet([1] * 4), 1.1
    found = moments(modes)
    run_mix(found, weights, 0.3, angle)

    mixed = [mixture([mode, mixture(modes, weights)], [0.7, 0.3]) for mode in modes]
    turn = np.kron(np.eye(2), [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    turned = [(turn @ mean + [20, -5, 0, 0], turn @ own @ turn.T) for mean, own in mixed]
    assert found == pytest.approx(moments(turned))


def annealed(fields, start=0.0):
    """Each plot's values over the tracks, and the number of sweeps."""
    size = len(fields)
    spins, links = np.zeros(size, SPIN), np.zeros(fields.size, LINK)
    spins["first"], spins["end"] = size * np.arange(size), size * np.arange(1, size + 1)
    links["spin"], links["track"] = np.divmod(np.arange(fields.size), size)
    links["field"], links["value"] = fields.ravel(), np.ravel(start)
    sweeps = run_anneal(spins, links, np.zeros(size, TRACK))
    return links["value"].reshape(size, size), sweeps


def test_annealing_a_scan_finds_the_assignment_of_least_conflict():
    rng, found = np.random.default_rng(0), 0
    for _ in range(100):
        fields = rng.uniform(-9, 0, (4, 4))
        best = min(itertools.permutations(range(4)), key=lambda p: fields[range(4), p].sum())
        found += tuple(annealed(fields)[0].argmax(axis=1)) == best
    assert found >= 90


def test_a_tie_stays_as_the_spins_last_stood():
    fields = np.full((2, 2), -9.0)
    for start in (np.eye(2), 1 - np.eye(2)):
        assert (annealed(fields, start)[0].argmax(axis=1) == start.argmax(axis=1)).all()


NO_LATE_COMPILING = """
import sys
from stream_agg._compiled.tuned.shelf import Shelf
from stream_agg import Engine, load_config
from stream_agg._engine.warmup import compile_kernels
from stream_agg._sim.feed import simulate
from stream_agg._sim.scenario import Scenario

compile_kernels(print)
Shelf.read = lambda shelf: sys.exit(f"the warm-up did not reach {shelf._path}")
scenario = Scenario("degraded", duration_s=200, incidents=("skew", "strays"))
for cold in (False, True):
    engine = Engine(cold=cold)
    for picture in engine.push(simulate(load_config(), scenario).reports[: 900 if cold else None]):
        picture.to_json()
    for picture in Engine.restore(engine.save()).idle(1000):
        picture.to_json()
"""


def test_nothing_is_left_to_compile_after_the_warm_up():
    done = subprocess.run([sys.executable, "-c", NO_LATE_COMPILING], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@numba.njit
def run_by_scan(plots, context):
    return by_scan(plots, np.arange(len(plots)), 3, context[0])[:2]


def test_a_large_scan_is_parted_only_at_wide_gaps():
    """Two sensors see three columns, whose vehicles stand 900 m apart; the squares are 1,000 m."""
    plots, context = np.zeros(600, PLOT), np.zeros(1, CONTEXT)
    context["density"], plots["east"], plots["north"] = 1 / 250**2, (1, 0, 0), (0, 1, 0)
    sensor, column, along = np.unravel_index(np.random.default_rng(0).permutation(600), (2, 3, 100))
    plots["sensor"] = 1 + sensor
    plots["position"][:, 0], plots["position"][:, 1] = 630 * along + 6_000 * column, -630 * along
    places, groups = run_by_scan(plots, context)
    assert sorted(places) == list(range(600))
    assert np.count_nonzero(np.diff(groups)) == 5
    assert len(set(zip(groups, sensor[places], column[places], strict=True))) == 6
