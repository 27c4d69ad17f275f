"""False alarms that do not fall at random: clutter that has places, and vehicles' second plots.

Both only raise the density of false alarms where a plot lies. So nothing is thrown away: a vehicle
that is seen in every look still outweighs them, and a chain of such plots no longer does.
"""

import numpy as np

from stream_agg._engine.vehicles.sensors.census import close_pairs
from stream_agg._engine.vehicles.sensors.expectation import expect_all
from stream_agg._engine.vehicles.sensors.survey import LEAST_PLOTS, Survey
from stream_agg._engine.vehicles.store.records import FULL_VELOCITY, RADIAL_ONLY, RINGS
from stream_agg._engine.vehicles.store.window import PlotWindow

# By hand. Distances are in sigmas.
_RING = 2.0
_ONE_LOOK = 0.3  # revisits
_THIN = 0.45  # of a usual track's plots
_LEAST_ECHOES, _MOST_ECHOES = 0.04, 0.3  # for each true plot
_LOST = 0.4  # of the looks in which a track has no plot, those in which its vehicle had one
_RESTLESS = 0.5  # a log of the process noise
_SAME_PLACE, _SURROUNDINGS = 3.3, 7.0
_COMPACT = 0.7  # the share of the plots in a place's surroundings that must be on it
_LEAST_HITS, _LEAST_RATE = 4, 0.3  # of a place, and for each look
_FAST = 0.1  # in top speeds
_IN_VIEW = 0.25  # how near another sensor must have seen vehicles, in windows at top speed
_DECISIVE = 3.0  # a factor on a place's density, or a vehicle standing there would do just as well
_UNSEEN = 3.0  # windows, after which a place is forgotten
_MOST_PLACES = 2_000

PLACE = np.dtype(
    [
        ("sensor", "i8"),
        ("position", "f8", 3),
        ("last_seen", "f8"),
        ("velocity", "f8", 2),  # the mean of what its plots state,
        ("velocity_variance", "f8"),  # and their scatter
    ]
)
NO_PLACES = np.zeros(0, PLACE)

_RING_AREAS = np.pi * _RING**2 * (2 * np.arange(RINGS) + 1)


class Artefacts:
    def __init__(self) -> None:
        self.places = NO_PLACES

    def foresee(self, window: PlotWindow, new: np.ndarray) -> None:
        """Set the density on new plots."""
        sensors, whose = window.sensors, window.nodes["sensor"][new]
        expect_all(window.plots, new, sensors, window.context)
        for sensor in np.union1d(self.places["sensor"], sensors["echoes"].nonzero()[0]).tolist():
            if len(own := new[whose == sensor]):
                window.plots["artefacts"][own] = self._density(window, sensor, own)

    def review(self, window: PlotWindow, sensor: int, found: Survey, fates: np.ndarray) -> bool:
        """`fates` are of all its plots. Returns whether either kind has only now been found."""
        record, mine = window.sensors[sensor], self.places["sensor"] == sensor
        before = np.array([mine.any(), record["echoes"].any()])
        places = _clutter(window, sensor, found, fates, self.places[mine])
        self.places = np.concatenate([self.places[~mine], places])[-_MOST_PLACES:]
        record["echoes"] = _echo_rates(window, record, found, fates, places)
        now = np.array([len(places) > 0, record["echoes"].any()])
        if before.any() or now.any():
            _revise(window, found.every, self._density(window, sensor, found.every))
        return bool((now & ~before).any())

    def forget(self, window: PlotWindow, sensor: int) -> None:
        self.places = self.places[self.places["sensor"] != sensor]
        window.sensors["echoes"][sensor] = 0.0
        window.plots["artefacts"][window.nodes["sensor"] == sensor] = 0.0

    def _density(self, window: PlotWindow, sensor: int, own: np.ndarray) -> np.ndarray:
        """On a square metre and in a second, with the odds that a plot's velocity gives."""
        plots, record, density = window.plots[own], window.sensors[sensor], np.zeros(len(own))
        if record["echoes"].any():
            rows, rings, likeness = _twins(plots, plots, record["revisit_s"])
            density += np.bincount(rows, record["echoes"][rings] * likeness, len(own))
        if len(places := self.places[self.places["sensor"] == sensor]):
            reach_m = _SURROUNDINGS * _sigma(plots)
            rows, at, apart2 = close_pairs(
                plots["position"].copy(), places["position"].copy(), reach_m
            )
            near, place = plots[rows], places[at]
            spread = 1.3 * near["variance"][:, 1].mean(axis=1)
            odds = _velocity_odds(near, place["velocity"], place["velocity_variance"])
            here = _DECISIVE * np.exp(-0.5 * apart2 / spread) / (2 * np.pi * spread) * odds
            density += np.bincount(rows, here, len(own))
        return density / window.context["usual_gap"][0]


def _revise(window: PlotWindow, own: np.ndarray, density: np.ndarray) -> None:
    """Put in a new density, and have the tracks that it touches scored again."""
    plots = window.plots
    changed = density != plots["artefacts"][own]
    own, density = own[changed], density[changed]
    whole = np.exp(plots["log_clutter"][own])
    usual = np.maximum(whole - plots["artefacts"][own], 1e-9 * whole)
    plots["log_clutter"][own], plots["artefacts"][own] = np.log(usual + density), density
    window.tracks["stale"][window.nodes["track"][own]] = 1


def _sigma(plots: np.ndarray) -> float:
    return float(np.sqrt(np.median(plots["variance"][:: 1 + len(plots) // 64, 1].mean(axis=1))))


def _stated_velocities(plots: np.ndarray) -> np.ndarray:
    given = plots["velocity_given"]
    scale = np.where(given == RADIAL_ONLY, plots["radial_mps"], given == FULL_VELOCITY)
    return plots["velocity"] * scale[:, None]


def _velocity_odds(plots: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """How much likelier their velocities are about this mean than a stray's."""
    given, spread = plots["velocity_given"], variance + plots["velocity_variance"][:, 1]
    miss2 = ((_stated_velocities(plots) - mean) ** 2).sum(axis=1)
    axes = (given == RADIAL_ONLY) + 2 * (given == FULL_VELOCITY)
    density = np.exp(-0.5 * miss2 / spread) / np.sqrt(2 * np.pi * spread) ** axes
    return np.where(axes > 0, density / plots["stray_velocity"], 1.0)


def _twins(plots: np.ndarray, firsts: np.ndarray, revisit_s: float) -> tuple[np.ndarray, ...]:
    """For each plot that may be the second of one of `firsts`: its row, its ring, and the density
    that one second plot in that ring would have there."""
    sigma = _sigma(firsts)
    reach_m, start = RINGS * _RING * sigma, firsts["stamp"][0]
    pace = reach_m / (_ONE_LOOK * revisit_s + 1e-6)
    points = [np.c_[own["position"], pace * (own["stamp"] - start)] for own in (plots, firsts)]
    rows, at, apart2 = close_pairs(points[0], points[1], reach_m)
    rows, at = rows[apart2 > 0], at[apart2 > 0]
    apart_m = np.linalg.norm(points[0][rows, :3] - points[1][at, :3], axis=1)
    rings = np.minimum(apart_m / (_RING * sigma), RINGS - 1).astype(np.int64)
    stated, noise = _stated_velocities(firsts), firsts["velocity_variance"][:, 1]
    odds = _velocity_odds(plots[rows], stated[at], noise[at])
    return rows, rings, odds / (_RING_AREAS[rings] * sigma**2)


def _echo_rates(
    window: PlotWindow, record: np.void, found: Survey, fates: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """Expectation-maximisation: each false plot is the second of a true one, or it is a stray."""
    context, fates = window.context[0], fates[found.every.searchsorted(found.own)]
    # Until they are known for what they are, second plots make thin tracks of their own.
    sizes = fates["kin"] + fates["others"]
    real = (fates["real"] > 0.5) & (sizes > _THIN * sizes.mean())
    true, false, rates = found.own[real], found.own[~real], np.zeros(RINGS)
    if not record["revisit_s"] or min(len(false), len(true)) < LEAST_PLOTS:
        return rates
    # A vehicle that its track has lost leaves a plot beside its neighbour's too. So it takes more
    # of them where tracks often go without a plot, and a first finding waits for calm.
    looks = np.ptp(window.stamps[found.every]) / record["revisit_s"] + 1
    missed = max(1 - fates["kin"][real].mean() / looks, 0.0)
    least = max(_LEAST_ECHOES, _LOST * missed * (0.5 if record["echoes"].any() else 1.0))
    restless = context["log_process_noise"] > _RESTLESS and not record["echoes"].any()
    if restless or len(false) < least * len(true):
        return rates
    reach_m = _SAME_PLACE * _sigma(window.plots[false])
    cluttered = close_pairs(window.plots["position"][false], places["position"].copy(), reach_m)[0]
    false = np.delete(false, cluttered)
    rows, rings, likeness = _twins(window.plots[false], window.plots[true], record["revisit_s"])
    strays, rates = 0.5 * len(false), rates + 0.5 * len(false) / len(true) / RINGS
    for _ in range(8):
        weights = rates[rings] * likeness
        totals = np.bincount(rows, weights, len(false)) + context["density"] * strays / len(true)
        rates = np.bincount(rings, weights / totals[rows], RINGS) / len(true)
        strays = max(len(false) - rates.sum() * len(true), 1.0)
    # Some strays lie beside a vehicle by chance.
    total = rates.sum()
    if total < least or total * len(true) < max(LEAST_PLOTS, 0.5 * strays):
        return np.zeros(RINGS)
    return rates * min(_MOST_ECHOES / total, 1.0)


def _clutter(
    window: PlotWindow, sensor: int, found: Survey, fates: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """The places where plots keep coming, and are shown to be no parked vehicle's.

    They say that they move and yet stay, or a sharper sensor sees vehicles all around and not them.
    """
    context, revisit_s = window.context[0], window.sensors[sensor]["revisit_s"]
    known = known[known["last_seen"] > context["tick"] - _UNSEEN * context["length"]]
    lonely = ~fates["moving"] & (3 * fates["others"] <= fates["kin"])
    proven = np.count_nonzero(fates["moving"] & (fates["real"] > 0.5)) >= LEAST_PLOTS
    if not revisit_s or np.count_nonzero(lonely) < _LEAST_HITS or not (proven or len(known)):
        return known
    own = found.every[lonely]
    own = own[window.nodes["label"][own] == 0]
    position, stamps = window.plots["position"][own], window.stamps[own]
    if len(own) < _LEAST_HITS:
        return known
    sigma = _sigma(window.plots[own[:: 1 + len(own) // 16]])
    rows, at, apart2 = close_pairs(position, position, _SURROUNDINGS * sigma)
    around, on_it = np.bincount(rows, None, len(own)), apart2 < (_SAME_PLACE * sigma) ** 2
    rows, at = rows[on_it], at[on_it]
    hits = np.bincount(rows, None, len(own))
    least = max(_LEAST_HITS, min(_LEAST_RATE * np.ptp(stamps) / revisit_s, 2 * LEAST_PLOTS))
    rank = np.where(
        (hits >= least) & (hits >= _COMPACT * around),
        hits + stamps.argsort().argsort() / len(own),
        0,
    )
    centres = rank > 0
    centres[rows[rank[at] > rank[rows]]] = False
    if not centres.any():
        return known
    rows, at = (centres.cumsum() - 1)[rows[centres[rows]]], at[centres[rows]]

    def mean(values: np.ndarray) -> np.ndarray:
        sums = np.zeros((centres.sum(), *values.shape[1:]))
        np.add.at(sums, rows, values)
        return (sums.T / hits[centres]).T

    stated, places = _stated_velocities(window.plots[own[at]]), np.zeros(centres.sum(), PLACE)
    places["sensor"], places["last_seen"] = sensor, context["tick"]
    places["position"], places["velocity"] = mean(position[at]), mean(stated)
    places["velocity_variance"] = 0.5 * mean(((stated - places["velocity"][rows]) ** 2).sum(axis=1))
    false = mean(np.hypot(*stated.T) > _FAST * context["max_speed"]) > 0.5
    again, old, _ = close_pairs(
        places["position"].copy(), known["position"].copy(), _SAME_PLACE * sigma
    )
    false[again] = True
    came = mean(window.tracks["travelled"][window.nodes["track"][own[at]]]) > 0.5
    witnessed = found.above[np.isin(window.nodes["track"][found.above], fates["track"])]
    false[~(false | came)] = _overlooked(window, witnessed, places["position"][~(false | came)])
    # What another sensor sees there too is real after all.
    seen = close_pairs(
        places["position"].copy(), window.plots["position"][found.above], _SAME_PLACE * sigma
    )[0]
    false &= np.bincount(seen, None, len(places)) < np.maximum(0.7 * hits[centres], _LEAST_HITS)
    return np.concatenate([np.delete(known, old), places[false]])


def _overlooked(window: PlotWindow, witnessed: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Whether these plots of other sensors lie in all four quarters around each place."""
    if not (len(witnessed) and len(places)):
        return np.zeros(len(places), np.bool_)
    context, first = window.context[0], window.plots[witnessed[0]]
    plane = first["east"] + 1j * first["north"]
    theirs = window.plots["position"][witnessed[:: 1 + len(witnessed) // 500]]
    away = (theirs - first["position"]) @ plane - ((places - first["position"]) @ plane)[:, None]
    near = abs(away) < _IN_VIEW * context["max_speed"] * context["length"]
    quarters = np.where(near, 1 << 2 * (away.real > 0) + (away.imag > 0), 0)
    return np.bitwise_or.reduce(quarters, axis=1) == 15
