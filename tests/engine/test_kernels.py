"""The vehicle level's kernels against plain references, and their warm-up."""

import itertools
import subprocess
import sys

import numba
import numpy as np
import pytest

from stream_agg._engine.vehicles.association.links import LINK, SPIN
from stream_agg._engine.vehicles.association.potts import anneal
from stream_agg._engine.vehicles.motion.kalman import (
    Gaussian,
    mix,
    observe_position,
    observe_velocity,
    predict,
    reframe,
)
from stream_agg._engine.vehicles.store.records import TRACK
from stream_agg._engine.warmup import compile_kernels

AXES = "xyuv"
UPPER = [(AXES.index(name[0]), AXES.index(name[1])) for name in Gaussian._fields[4:]]


def gaussian(mean, covariance):
    return Gaussian(*mean, *(covariance[at] for at in UPPER))


def random_moments(rng):
    root = rng.normal(size=(4, 4))
    return rng.normal(0, 5, 4), root @ root.T + np.eye(4)


@numba.njit
def run_filter(g, dt, q, angle, position_noise, speed, speed_noise):
    cos, sin = np.cos(angle), np.sin(angle)
    g, _, _ = observe_position(predict(g, dt, q[0, 0], q[0, 1], q[1, 1]), cos, sin, position_noise)
    return observe_velocity(g, cos, sin, speed, speed_noise)


@numba.njit
def run_mix(a, b, share, x, y, angle):
    return reframe(mix(a, b, share), x, y, np.cos(angle), np.sin(angle))


@numba.njit
def run_anneal(spins, links, tracks):
    return anneal(spins, len(spins), links, tracks)


@pytest.mark.parametrize("seed", range(5))
def test_the_filter_is_kalmans_in_matrices(seed):
    rng = np.random.default_rng(seed)
    mean, covariance = random_moments(rng)
    dt, angle, q = rng.uniform(1, 6), rng.uniform(0, 6), random_moments(rng)[1][:2, :2]
    found, surprise, variance = run_filter(gaussian(mean, covariance), dt, q, angle, 9.0, 3.0, 0.5)

    step = np.kron([[1, dt], [0, 1]], np.eye(2))
    drift = np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], q)
    mean, covariance = step @ mean, step @ covariance @ step.T + drift
    for part, measured, noise in (([1, 0], 0, 9), ([0, 1], 3, 0.5)):
        h = np.kron(part, [np.cos(angle), np.sin(angle)])
        innovation, spread = measured - h @ mean, h @ covariance @ h + noise
        gain = covariance @ h / spread
        mean, covariance = mean + gain * innovation, covariance - np.outer(gain, h @ covariance)
    assert found == pytest.approx(gaussian(mean, covariance))
    assert (surprise, variance) == pytest.approx((innovation**2 / spread, spread))


def test_modes_mix_by_their_moments_and_turn_with_the_plane():
    compile_kernels(print)  # whose own copies of these functions must not stand in for them
    rng = np.random.default_rng(0)
    parts, shares, angle = [random_moments(rng), random_moments(rng)], [0.7, 0.3], 1.1
    found = run_mix(*(gaussian(*part) for part in parts), shares[1], 20.0, -5.0, angle)

    mean = np.average([m for m, _ in parts], axis=0, weights=shares)
    about = [own + np.outer(m - mean, m - mean) for m, own in parts]
    covariance = np.average(about, axis=0, weights=shares)
    turn = np.kron(np.eye(2), [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    moved = turn @ mean + [20, -5, 0, 0]
    assert found == pytest.approx(gaussian(moved, turn @ covariance @ turn.T))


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
