"""What it means that a sensor looked and did not report a vehicle.

Under a radar for movers it says "halted". Inside a camera's frame it says "not here", and nothing
about elsewhere.
"""

from collections.abc import Sequence

import numpy as np

from stream_agg._engine.forest.fixes import Plots
from stream_agg._engine.forest.kin import Families
from stream_agg._engine.forest.looks import Lookout, Sweep
from stream_agg._engine.forest.table import (
    HERE,
    HYPOTHESES,
    JUST_SEEN,
    NONE,
    ON_COURSE,
    ROAMING,
    Yardsticks,
    length,
)
from stream_agg._engine.forest.whereabouts import CROSSING, weigh
from stream_agg._model.geo import EQUATOR_M, to_degrees

MISSED = 0.5  # a row whose `unmissed` is lower has been looked for, and was not there

_SAME_TIME = 0.01  # in windows: a report this long before a look may yet be of it
_MOST_SURE = 0.95  # of one sensor's looks in a tick: what one misses, the next often does too
_MOVERS = 0.8  # the same, for a radar for movers: a vehicle can turn across its line of sight
_ALL_ALONG = 0.75  # the odds on one that is missed while its unit is seen on the march
_EXCUSED = 3.0  # in sigmas: a report that is so near, and in no vehicle, may be of it
_SHARED = (1.0, 0.5)  # how far a platoon's and a company's absent members speak for the rest
_MOST_SHARED = 4.0
# Where a hypothesis is sampled, in sigmas east and north
_SAMPLES = np.array([[0, 0], [1.6, 0], [-1.6, 0], [0, 1.6], [0, -1.6]])


def hear_silence(
    rows: np.ndarray,
    sweeps: Sequence[Sweep],
    loose: Plots,
    vouched: np.ndarray,
    marching: np.ndarray,
    lookout: Lookout,
    scales: Yardsticks,
) -> np.ndarray:
    """Returns the chance that cameras would be so silent about each row."""
    absent, chart = np.zeros(len(rows)), _Chart(rows)
    silence, doubt = np.ones((2, len(rows)))
    for sensor, blind in dict.fromkeys((sweep.sensor, sweep.min_speed > 0) for sweep in sweeps):
        own = [sweep for sweep in sweeps if (sweep.sensor, sweep.min_speed > 0) == (sensor, blind)]
        missed, covered = np.ones((len(rows), HYPOTHESES)), np.zeros((len(rows), HYPOTHESES))
        for sweep in own:
            which, inside = chart.covered(sweep)
            silent = rows["last_seen"][which] < sweep.time - _SAME_TIME * scales.window_s
            if not blind:
                _learn_detects(rows, which, inside, silent, sweep, lookout)
            which, inside = which[silent], inside[silent]
            inside *= _visible(rows[which], sweep, scales) * ~_excused(rows[which], sweep, loose)
            missed[which] *= np.where(inside > 0, 1 - sweep.detects, 1.0)
            covered[which] = np.maximum(covered[which], inside)
        # The part of a hypothesis that is outside stays outside, however often the sensor looks.
        found = np.minimum(1 - missed, _MOST_SURE) * (_MOVERS * covered if blind else covered**2)
        which = np.flatnonzero(found.any(axis=1))
        if not blind:
            absent[which] -= np.log1p(-found[which, HERE]) * rows["weight"][which, HERE]
            rows["unmissed"][which] *= 1 - found[which, HERE]
        else:
            rows["crossing"][which] = np.minimum(
                rows["crossing"][which] / (1 - found[which, ROAMING]), 1
            )
        likelihood = weigh(rows, which, 1 - found[which])
        silence[which] *= 1.0 if blind else likelihood
        doubt[which] *= np.where(marching[which], _ALL_ALONG, 1.0) if blind else likelihood
    if (doubt < 1).any():
        # It cannot be told from its unit's absence that it never was, but only from its own.
        own = vouched | marching | (rows["kin"][:, 0] == NONE)
        own &= ~np.isin(rows["serial"], rows["link"])
        own &= rows["last_seen"] < rows["time"] - JUST_SEEN * scales.window_s
        real = rows["real"][own] * doubt[own]
        rows["real"][own] = real / (real + 1 - rows["real"][own])
    if absent.any():
        silence *= _share_absence(rows, absent, scales)
    return silence


class _Chart:
    """The rows' hypotheses in degrees, by rising latitude so that a look finds its own at once."""

    def __init__(self, rows: np.ndarray) -> None:
        lat, lon = to_degrees(rows["centre"].reshape(-1, 3))
        self._live = np.flatnonzero(rows["weight"].ravel() > 1e-6)
        self._live = self._live[lat[self._live].argsort(kind="stable")]
        self._lat, self._lon = lat[self._live], lon[self._live]
        self._sigma = np.degrees(np.sqrt(rows["spread"].ravel()[self._live]) / EQUATOR_M)

    def covered(self, sweep: Sweep) -> tuple[np.ndarray, np.ndarray]:
        """The rows that it bears on, and the share of each hypothesis that lies under it."""
        import shapely

        west, south, east, north = sweep.ground.bounds
        margin, wide = 0.25 * (north - south), 0.25 * (east - west)
        near = np.arange(*self._lat.searchsorted([south - margin, north + margin]))
        near = near[(self._lon[near] >= west - wide) & (self._lon[near] <= east + wide)]
        lat, sigma = self._lat[near, None], self._sigma[near, None]
        stretch = 1 / np.maximum(np.cos(np.radians(lat)), 1e-6)
        lon = (self._lon[near, None] + sigma * stretch * _SAMPLES[:, 0] + 180) % 360 - 180
        shapely.prepare(sweep.ground)
        share = shapely.contains_xy(sweep.ground, lon, lat + sigma * _SAMPLES[:, 1]).mean(axis=1)
        share = np.minimum(
            share, sweep.ground.area / (2 * np.pi * sigma**2 * stretch + 1e-30)[:, 0]
        )
        rows, hypotheses = np.divmod(self._live[near[share > 0]], HYPOTHESES)
        which, at = np.unique(rows, return_inverse=True)
        inside = np.zeros((len(which), HYPOTHESES))
        inside[at, hypotheses] = share[share > 0]
        return which, inside


def _visible(rows: np.ndarray, sweep: Sweep, scales: Yardsticks) -> np.ndarray:
    """The chance, under each hypothesis, that it is fast enough for the sensor."""
    visible = np.full((len(rows), HYPOTHESES), float(not sweep.min_speed))
    if not sweep.min_speed:
        return visible
    age = np.maximum(sweep.time - rows["last_seen"], 0.0)
    crossing = (CROSSING, rows["crossing"]) if sweep.origin is not None else (0.0, 0.0)
    for hypothesis, velocity in ((ON_COURSE, rows["velocity"]), (ROAMING, rows["drift"])):
        speed = seen = length(velocity)
        if sweep.origin is not None:
            sight = rows["centre"][:, hypothesis] - sweep.origin
            seen = abs(np.einsum("ij,ij->i", velocity, sight)) / (length(sight) + 1e-9)
        fast = np.clip(seen / sweep.min_speed - 0.75, 0.0, 1.0)
        if hypothesis == ON_COURSE:
            known = np.exp(-age / (2 * scales.window_s))
        else:
            known = np.minimum(speed / scales.usual_speed, 1.0)
        any_heading = (1 - crossing[hypothesis == ROAMING]) * (scales.usual_speed > sweep.min_speed)
        visible[:, hypothesis] = known * fast + (1 - known) * any_heading
    return visible


def _excused(rows: np.ndarray, sweep: Sweep, loose: Plots) -> np.ndarray:
    """Whether the look has a report that suits each hypothesis, though it is in no vehicle yet."""
    own = loose.position[loose.time == sweep.time]
    if not (len(own) and len(rows)):
        return np.zeros((len(rows), HYPOTHESES), bool)
    from scipy.spatial import KDTree

    centre = rows["centre"].copy()
    early = (rows["time"] - sweep.time)[:, None]
    centre[:, ON_COURSE] -= early * rows["velocity"]
    gate2 = _EXCUSED**2 * (
        rows["variance"][:, None] + np.minimum(rows["spread"], 9 * rows["variance"][:, None])
    )
    return KDTree(own).query(centre)[0] ** 2 < gate2


def _learn_detects(
    rows: np.ndarray,
    which: np.ndarray,
    inside: np.ndarray,
    silent: np.ndarray,
    sweep: Sweep,
    lookout: Lookout,
) -> None:
    """From vehicles that stood in its frame before, of units that it sees there now."""
    own = rows[which]
    sure = (inside[:, HERE] == 1) & (own["weight"][:, HERE] > 0.7) & (own["real"] > 0.95)
    sure &= (own["first_seen"] < sweep.time) & (own["unmissed"] > 0.01)
    sure &= Families.at(own, 0).total(1.0 * ~silent) - ~silent > 0
    if sure.any():
        lookout.learn(sweep.sensor, float((sure & ~silent).sum()), float(sure.sum()))


def _share_absence(rows: np.ndarray, absent: np.ndarray, scales: Yardsticks) -> np.ndarray:
    """Where members are missed and none is found, the rest have probably left with them."""
    lately = rows["last_seen"] > rows["time"] - 2 * scales.window_s
    lately &= rows["weight"][:, HERE] > 0.5
    against = np.zeros(len(rows))
    for level, say in enumerate(_SHARED[: len(scales.kin_spans_m)]):
        families = Families.at(rows, level)
        others = say * np.maximum(families.total(absent) - absent, 0.0)
        against = np.maximum(against, others * (families.total(1.0 * lately) == 0))
    which = np.flatnonzero(against)
    likelihood = np.ones((len(which), HYPOTHESES))
    likelihood[:, HERE] = np.exp(-np.minimum(against[which], _MOST_SHARED))
    rows["unmissed"][which] *= likelihood[:, HERE]
    silence = np.ones(len(rows))
    silence[which] = weigh(rows, which, likelihood)
    return silence
