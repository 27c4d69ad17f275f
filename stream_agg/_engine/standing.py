"""How each entity stands in the picture: whether it is shown, held or halted, and since when."""

import math
from typing import Any, NamedTuple

import numpy as np

from stream_agg._compiled import inner, kernel, lean
from stream_agg._engine.elements import Elements, entity_ids
from stream_agg._engine.era import Era
from stream_agg._model.config import Config
from stream_agg._model.picture import Change

UNKNOWN, MOVING, HALTED = range(3)
LEAVES, RETURNS = 0.5, 0.6  # presences; they differ so that nothing flickers
REAL = 0.5  # the least existence of a vehicle that counts in a strength
HALTING = 0.05  # in top speeds: what is slower has halted, and what is twice as fast moves

SIDE_DISPUTED, TYPE_DISPUTED = 1, 2  # bits
DAMAGED = 1  # a condition counts from 1 in CONDITIONS; any beyond this one is no fighting vehicle

_NONE = -1
_STRAY_PART = 0.4
_DISPUTED_CHANCE = 0.55  # one dispute runs through all its members, so their number adds nothing
_LASTING_HALT = 0.75  # in windows
_LASTING = 0.5  # in windows: a strength that changes again sooner was a slip

# What is known of a vehicle besides its `Elements`
TRAITS = np.dtype(
    [
        ("disputed", "i1"),
        ("condition", "i1"),
        ("conditioned", "?"),  # some report gave one, so that none now is a denial
        ("altitude_m", "f8"),  # NaN where no report gave one
        ("shared_variance", "f8"),  # the part of its error that all its reports have in common
    ],
    align=True,
)

STANDING = np.dtype(
    [
        ("serial", "i8"),
        ("shown", "?"),
        ("shown_before", "?"),  # at any earlier tick
        ("held", "?"),  # no report under it is in the window
        ("missed", "?"),  # since its last report, its place was looked at and it was not there
        ("motion", "i1"),
        ("told", "i1"),  # the motion that `changes` has last told of
        ("have", "i8"),  # the vehicles under it,
        ("since", "f8"),  # since when they have been so many,
        ("had", "i8"),  # and the last number that lasted
        ("first_seen", "f8"),
        ("halted_since", "f8"),  # NaN unless it is HALTED
        ("presence", "f8"),
        ("error_m", "f8"),
        ("disputed", "i1"),
        ("condition", "i1"),
        ("altitude_m", "f8"),
    ],
    align=True,
)
NO_STANDING = np.zeros(0, STANDING)
NO_TRAITS = np.zeros(0, TRAITS)
NOT_HELD = np.zeros((0, 0))


class Held(NamedTuple):
    """What holding knows of each vehicle, beyond its `Elements`."""

    standing: np.ndarray  # STANDING
    within: np.ndarray  # (vehicles, unit levels): the chance that it is within half a span
    vagueness: np.ndarray  # from 0, where it is surely at its place, to 1


def span_of(config: Config) -> float:
    """How far apart two vehicles of a group can be."""
    vehicles = config.vehicles
    return (
        config.levels[0].span_m
        if config.levels
        else 0.3 * vehicles.max_speed_mps**2 / vehicles.accel_mps2
    )


def reach_of(config: Config) -> float:
    """How near a vehicle must be to its place, to be at about that place."""
    return max(span_of(config) / 4, 3.0 * config.vehicles.error_m)


@lean
def chance_within(reach_m: float, error_m: float) -> float:
    return 1 - math.exp(-0.5 * reach_m * reach_m / (error_m * error_m + 1e-12))


@inner
def _carried(before: np.ndarray, elements: Elements) -> np.ndarray:
    """Each element's record of the last tick, or a new one."""
    now, old = np.empty(len(elements.serial), STANDING), 0
    for i in range(len(now)):
        while old < len(before) and before[old].serial < elements.serial[i]:
            old += 1
        own = now[i]
        if old < len(before) and before[old].serial == elements.serial[i]:
            now[i] = before[old]
            own.shown_before |= own.shown
        else:
            own.serial, own.shown, own.shown_before = elements.serial[i], False, False
            own.motion, own.first_seen, own.halted_since = UNKNOWN, math.inf, math.nan
            own.have, own.had, own.since, own.told = 0, 0, 0.0, UNKNOWN
        own.held, own.missed, own.error_m = False, False, elements.error_m[i]
        own.disputed, own.condition, own.altitude_m = 0, 0, math.nan
    return now


@lean
def _note_speed(own: Any, elements: Elements, i: int, max_speed: float) -> None:
    velocity, error = elements.velocity[i], elements.speed_error[i]
    speed = math.sqrt(velocity[0] ** 2 + velocity[1] ** 2 + velocity[2] ** 2)
    if speed > max(2 * HALTING * max_speed, error):
        own.motion, own.halted_since = MOVING, math.nan
    elif max(speed, 0.5 * error) < HALTING * max_speed and own.motion != HALTED:
        own.motion, own.halted_since = HALTED, elements.last_seen[i]


@lean
def _tell_motion(own: Any, time: float, window_s: float) -> None:
    """A short halt is no news, and under a radar it is as likely to be a turn."""
    if own.motion == MOVING or own.halted_since <= time - _LASTING_HALT * window_s:
        own.told = own.motion


@kernel
def stand_held(before: np.ndarray, now: np.ndarray, time: float, window_s: float) -> None:
    """Add to the vehicles' records what holding does not know."""
    old = 0
    for i in range(len(now)):
        while old < len(before) and before[old].serial < now[i].serial:
            old += 1
        if old < len(before) and before[old].serial == now[i].serial:
            now[i].told = before[old].told
        _tell_motion(now[i], time, window_s)


@kernel
def stand_vehicles(
    before: np.ndarray,
    vehicles: Elements,
    since: np.ndarray,
    traits: np.ndarray,
    reach_m: float,
    max_speed: float,
    time: float,
    window_s: float,
) -> np.ndarray:
    """With no holding. `since` is the time of each one's first report in the window.

    `traits` may be empty.
    """
    now = _carried(before, vehicles)
    for i in range(len(now)):
        own = now[i]
        own.shown, own.first_seen = True, min(own.first_seen, since[i])
        own.presence = vehicles.existence[i] * chance_within(reach_m, own.error_m)
        _note_speed(own, vehicles, i, max_speed)
        _tell_motion(own, time, window_s)
    for i in range(len(traits)):
        now[i].disputed, now[i].condition = traits[i].disputed, traits[i].condition
        now[i].altitude_m = traits[i].altitude_m
    return now


def fit_to_fight(vehicles: Elements, traits: np.ndarray) -> Elements:
    """To the units, wrecks and decoys do not exist."""
    if not traits["condition"].any():
        return vehicles
    return vehicles._replace(existence=vehicles.existence * (traits["condition"] <= DAMAGED))


@kernel
def stand_units(
    before: np.ndarray,
    units: np.ndarray,
    elements: Elements,
    members: np.ndarray,
    below: np.ndarray,
    within: np.ndarray,
    span_m: float,
    max_speed: float,
    time: float,
    window_s: float,
    wear: float,
) -> tuple[np.ndarray, np.ndarray]:
    """A unit stands as its members do. Returns that, and `within` for the levels above.

    Reports of the whole come after the members that `below` describes. With no holding, `within`
    is empty.
    """
    now, levels = _carried(before, elements), within.shape[1]
    above = np.zeros((len(now), max(levels - 1, 0)))
    for row in range(len(now)):
        own, unit, i = now[row], units[row], units[row].leader
        mass = moving = halted = missed = held = there = spread = sides = types = 0.0
        since, in_sight, have = -math.inf, False, 0
        unit.first_seen = min(unit.first_seen, elements.last_seen[row])
        while i != _NONE and i < len(below):
            part, weight = below[i], members[i].weight
            mass, missed = mass + weight, missed + weight * part.missed
            moving += weight * (part.motion == MOVING)
            halted += weight * (part.motion == HALTED)
            since = max(since, part.halted_since if part.motion == HALTED else since)
            held += weight * part.held
            sides += weight * (part.disputed & SIDE_DISPUTED != 0)
            types += weight * (part.disputed & TYPE_DISPUTED != 0)
            have += part.have if part.since else int(weight >= REAL)
            spread += weight * part.error_m * (part.held or not part.shown)
            in_sight |= part.shown and not part.held and weight >= RETURNS
            unit.first_seen = min(unit.first_seen, part.first_seen)
            there += weight * within[i, 0] if levels else 0.0
            for level in range(1, levels):
                above[row, level - 1] += weight * within[i, level]
            i = members[i].next
        own.disputed = SIDE_DISPUTED * (2 * sides > mass) + TYPE_DISPUTED * (2 * types > mass)
        if own.disputed & TYPE_DISPUTED and unit.template != _NONE and unit.forced == _NONE:
            unit.chance = min(unit.chance, _DISPUTED_CHANCE)
        if have != own.have or not own.since:
            own.have, own.since = have, time
        own.had = have if time - own.since >= _LASTING * window_s else own.had
        reported = i != _NONE
        if reported:
            _note_speed(own, elements, row, max_speed)
        elif 2 * moving > mass:
            own.motion, own.halted_since = MOVING, math.nan
        elif 2 * halted > mass and own.motion != HALTED:
            own.motion, own.halted_since = HALTED, since
        _tell_motion(own, time, window_s)
        own.first_seen = unit.first_seen
        if reported or not levels:
            own.shown, there = True, chance_within(0.5 * span_m, own.error_m)
            own.held = levels > 0 and elements.last_seen[row] <= time - window_s
            own.presence = elements.existence[row] * (1.0 if own.held else there)
            for level in range(1, levels):
                above[row, level - 1] = 1.0
            continue
        for level in range(1, levels):
            above[row, level - 1] /= mass
        own.held, own.missed = held == mass, 2 * missed > mass
        # Unless the force is worn, a unit that fits badly is often a stray part of another.
        whole = 1 - _STRAY_PART * (1 - unit.fit) * (1 - wear)
        own.presence = whole * elements.existence[row] * there / mass
        # Unseen members stray together, so their errors do not average out.
        own.error_m = max(own.error_m, spread / mass * held / mass)
        own.shown = in_sight or own.presence >= (LEAVES if own.shown else RETURNS)
    return now, above


def earlier(before: np.ndarray, now: np.ndarray) -> np.ndarray:
    """The last tick's record of each of this tick's entities. A new one's is all zero."""
    rows = np.minimum(before["serial"].searchsorted(now["serial"]), len(before) - 1)
    found = np.zeros(len(now), STANDING)
    if len(before):
        known = before["serial"][rows] == now["serial"]
        found[known] = before[rows[known]]
    return found


def changes(
    level: str, before: np.ndarray, now: np.ndarray, numbers: np.ndarray, era: Era
) -> list[Change]:
    then = earlier(before, now)
    happened = {
        "halted": now["shown"] & (then["told"] == MOVING) & (now["told"] == HALTED),
        "moved_off": now["shown"] & (then["told"] == HALTED) & (now["told"] == MOVING),
        "weakened": now["shown"] & (now["had"] < then["had"]),
        "gone": then["shown"] & ~now["shown"] & now["missed"],
        "disputed": now["shown"] & (now["disputed"] & ~then["disputed"] != 0),
    }
    return [
        Change(id_, change)
        for change, rows in happened.items()
        for id_ in entity_ids(level, numbers[rows], era)
    ]
