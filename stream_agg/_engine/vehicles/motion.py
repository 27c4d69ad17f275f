"""How surprising a report is, given the vehicle's earlier ones.

Interacting constant-velocity filters in Earth-centred metres, one for each mode. Noise is the same
on every axis, so each mode needs a single 2 x 2 covariance.
"""

import math

from stream_agg._compiled import lean
from stream_agg._engine.vehicles.records import (
    BLEND,
    FULL_VELOCITY,
    MODES,
    NO_VELOCITY,
    SPEED_ONLY,
    STILL,
    Record,
)
from stream_agg._engine.vehicles.rhythm import count_gap, gap_density

MODE_PRIOR = (0.25, 0.40, 0.28, 0.07)
MODE_AGILITY = (0.0, 0.04, 1.0, 25.0)
MODE_DWELL = (1.7, 1.0, 1.0, 0.4)  # in times to reach top speed
_MEAN_AGILITY = sum(
    share * agility for share, agility in zip(MODE_PRIOR, MODE_AGILITY, strict=True)
)
_TAIL = 14.0  # Student's degrees of freedom, so that one bad fix does not start a new vehicle
_SWERVE = 2.5  # sigmas
_DIFFUSE = 1e8
_TINY = 1e-200


@lean
def _density(distance2: float, variance: float) -> float:
    """Student's t in the plane. The power is (_TAIL + 2) / 2."""
    falloff = 1.0 / (1.0 + distance2 / (variance * _TAIL))
    falloff *= falloff
    falloff *= falloff
    return falloff * falloff / (2 * math.pi * variance)


@lean
def _begin(row: Record, context: Record, state: Record) -> None:
    for mode in range(MODES + 1):
        for axis in range(3):
            state.mean[mode, axis] = row.position[axis]
            state.mean[mode, axis + 3] = 0.0
        state.covariance[mode, 0] = _DIFFUSE * row.position_variance[1]
        state.covariance[mode, 1] = 0.0
        state.covariance[mode, 2] = 0.25 * context.max_speed**2
    for mode in range(MODES):
        state.weight[mode] = MODE_PRIOR[mode]
    state.covariance[STILL, 2] = 0.0


@lean
def _predict(before: Record, row: Record, context: Record, dt: float, after: Record) -> None:
    switch = 0.0
    for mode in range(MODES):
        switch += before.weight[mode] * dt / (dt + MODE_DWELL[mode] * context.dwell)
    speed2 = before.mean[BLEND, 3] ** 2 + before.mean[BLEND, 4] ** 2 + before.mean[BLEND, 5] ** 2
    braking = 2 * (MODE_AGILITY[MODES - 1] * row.agility * dt + before.covariance[BLEND, 2]) + _TINY
    for mode in range(MODES):
        inflow = switch * MODE_PRIOR[mode]
        if mode == STILL:
            inflow /= (1 + speed2 / braking) ** 3
        dwell = MODE_DWELL[mode] * context.dwell
        weight = dwell / (dt + dwell) * before.weight[mode] + inflow + _TINY
        share = inflow / weight
        pp = pv = vv = moving2 = 0.0
        # A vehicle that stops does so halfway, on average.
        travel = 0.5 * dt if mode == STILL else dt
        for axis in range(3):
            dp = before.mean[BLEND, axis] - before.mean[mode, axis]
            dv = before.mean[BLEND, axis + 3] - before.mean[mode, axis + 3]
            pp, pv, vv = pp + dp * dp, pv + dp * dv, vv + dv * dv
            velocity = before.mean[mode, axis + 3] + share * dv
            moving2 += velocity * velocity
            after.mean[mode, axis] = before.mean[mode, axis] + share * dp + velocity * travel
            after.mean[mode, axis + 3] = 0.0 if mode == STILL else velocity
        keep, spread = 1 - share, 0.5 * share * (1 - share)
        pp = keep * before.covariance[mode, 0] + share * before.covariance[BLEND, 0] + spread * pp
        pv = keep * before.covariance[mode, 1] + share * before.covariance[BLEND, 1] + spread * pv
        vv = keep * before.covariance[mode, 2] + share * before.covariance[BLEND, 2] + spread * vv
        pp += travel * (2 * pv + travel * vv)
        if mode == STILL:
            pp += moving2 * dt * dt / 24 + 0.25 * row.position_variance[0] * dt / context.length
            pv = vv = 0.0
        else:
            noise = MODE_AGILITY[mode] * row.agility * dt
            pp += noise * dt * dt / 3
            pv += vv * dt + noise * dt / 2
            vv += noise
        after.covariance[mode, 0], after.covariance[mode, 1], after.covariance[mode, 2] = pp, pv, vv
        after.weight[mode] = weight


@lean
def _correct(
    state: Record, mode: int, part: int, x: float, y: float, z: float, noise: float
) -> tuple[float, float]:
    """Kalman's update on position (part 0) or velocity (1). Returns innovation² and variance."""
    on_position, on_velocity = state.covariance[mode, part], state.covariance[mode, part + 1]
    variance = state.covariance[mode, 2 * part] + noise
    position_gain, velocity_gain = on_position / variance, on_velocity / variance
    distance2 = 0.0
    for axis, measured in enumerate((x, y, z)):
        innovation = measured - state.mean[mode, axis + 3 * part]
        distance2 += innovation * innovation
        state.mean[mode, axis] += position_gain * innovation
        state.mean[mode, axis + 3] += velocity_gain * innovation
    state.covariance[mode, 0] -= position_gain * on_position
    state.covariance[mode, 1] -= position_gain * on_velocity
    state.covariance[mode, 2] -= velocity_gain * on_velocity
    return distance2, variance


@lean
def _correct_by_half(state: Record, mode: int, row: Record, noise: float, top: float) -> float:
    """Take in a speed or a course alone, and return its likelihood over a false alarm's.

    It tells of one direction only, so the covariance, which all directions share, is left alone.
    """
    unsure, along, speed2, given2 = state.covariance[mode, 2], 0.0, 0.0, 0.0
    for axis in range(3):
        along += state.mean[mode, axis + 3] * row.velocity[axis]
        speed2 += state.mean[mode, axis + 3] ** 2
        given2 += row.velocity[axis] ** 2
    variance = unsure + noise
    width = math.sqrt(2 * math.pi * variance)
    if row.velocity_given == SPEED_ONLY:
        expected = math.sqrt(speed2 + unsure)
        miss = math.sqrt(given2) - expected
        likelihood = _density(miss * miss, variance) * width * top
        stretch, along = miss / (expected + _TINY), 0.0
    else:
        along, stretch = max(along, 0.0), -1.0
        across2 = max(speed2 - along * along, 0.0)
        likelihood = _density(across2, variance) * width * (width + 2 * math.pi * along)
    for axis in range(3):
        innovation = stretch * state.mean[mode, axis + 3] + along * row.velocity[axis]
        state.mean[mode, axis] += state.covariance[mode, 1] / variance * innovation
        state.mean[mode, axis + 3] += unsure / variance * innovation
    return likelihood


@lean
def _blend(state: Record, row: Record, total: float) -> None:
    state.agility = 0.0
    for mode in range(MODES):
        state.weight[mode] /= total
        state.agility += state.weight[mode] * MODE_AGILITY[mode] * row.agility
    for axis in range(6):
        shift = 0.0
        for mode in range(1, MODES):
            shift += state.weight[mode] * (state.mean[mode, axis] - state.mean[STILL, axis])
        state.mean[BLEND, axis] = state.mean[STILL, axis] + shift
    pp = pv = vv = 0.0
    for mode in range(MODES):
        weight = state.weight[mode]
        pp += weight * state.covariance[mode, 0]
        pv += weight * state.covariance[mode, 1]
        vv += weight * state.covariance[mode, 2]
        for axis in range(3):
            dp = state.mean[mode, axis] - state.mean[BLEND, axis]
            dv = state.mean[mode, axis + 3] - state.mean[BLEND, axis + 3]
            pp += 0.5 * weight * dp * dp
            pv += 0.5 * weight * dp * dv
            vv += 0.5 * weight * dv * dv
    state.covariance[BLEND, 0], state.covariance[BLEND, 1], state.covariance[BLEND, 2] = pp, pv, vv


@lean
def advance(before: Record, row: Record, context: Record, after: Record) -> float:
    """Take in a row, and return its score. `after` may be `before`."""
    first = before.reports == 0
    dt = 0.0 if first else max(row.time - before.time, 0.0)
    if first:
        timing = 1.0
        _begin(row, context, after)
    else:
        timing = gap_density(before, row, dt)
        _predict(before, row, context, dt, after)
    count_gap(before, dt, after)

    total = position_surprise = velocity_surprise = 0.0
    for mode in range(MODES):
        moving = 0 if mode == STILL else 1
        noise = row.position_variance[moving]
        x, y, z = row.position[0], row.position[1], row.position[2]
        distance2, variance = _correct(after, mode, 0, x, y, z, noise)
        weight = after.weight[mode] * (1.0 if first else _density(distance2, variance))
        # An innovation only tells of the sensor where the sensor's noise is much of it.
        in_position = distance2 / variance if 4 * noise > variance else -1.0
        in_velocity = -1.0
        noise = row.velocity_variance[moving]
        if row.velocity_given == FULL_VELOCITY:
            x, y, z = row.velocity[0], row.velocity[1], row.velocity[2]
            distance2, variance = _correct(after, mode, 1, x, y, z, noise)
            # A false alarm may have any velocity up to the greatest.
            weight *= _density(distance2, variance) * math.pi * context.max_speed**2
            in_velocity = distance2 / variance if 4 * noise > variance else -1.0
        elif row.velocity_given != NO_VELOCITY:
            weight *= _correct_by_half(after, mode, row, noise, context.max_speed)
        weight += _TINY
        if weight > total:
            position_surprise, velocity_surprise = in_position, in_velocity
        after.weight[mode] = weight
        total += weight
    _blend(after, row, total)
    after.surprise[0], after.surprise[1] = position_surprise, velocity_surprise
    after.time = row.time
    after.score = math.log(total * timing) + (row.log_birth if first else 0.0) - row.log_clutter
    return after.score


@lean
def spread_after(state: Record, row_agility: float, context: Record, dt: float) -> float:
    """The variance of the blended position, `dt` later (or earlier)."""
    span = abs(dt)
    switch = span / (span + context.dwell)
    agility = (1 - switch) * state.agility + switch * _MEAN_AGILITY * row_agility
    pp, pv, vv = state.covariance[BLEND, 0], state.covariance[BLEND, 1], state.covariance[BLEND, 2]
    return pp + dt * (2 * pv + dt * vv) + agility * span**3 / 3


@lean
def rough_score(state: Record, row: Record, context: Record) -> float:
    """A cheap stand-in for `advance` that ranks candidates; -inf outside the gate."""
    dt = row.time - state.time
    variance = spread_after(state, row.agility, context, dt) + row.position_variance[1]
    distance2 = direct2 = standing2 = 0.0
    for axis in range(3):
        offset = row.position[axis] - state.mean[BLEND, axis]
        direct2 += offset * offset
        distance2 += (offset - state.mean[BLEND, axis + 3] * dt) ** 2
        standing2 += (row.position[axis] - state.mean[STILL, axis]) ** 2
    if distance2 > 36 * variance + swerve(row.agility, context, dt) ** 2:
        return -math.inf
    noise = row.position_variance[1] + state.covariance[BLEND, 0]
    if not within_reach(direct2, dt, noise, context):
        return -math.inf
    standing = _density(standing2, state.covariance[STILL, 0] + row.position_variance[0])
    still = state.weight[STILL] * context.dwell / (abs(dt) + context.dwell)
    return math.log(still * standing + (1 - still) * _density(distance2, variance))


@lean
def swerve(row_agility: float, context: Record, dt: float) -> float:
    """How far from its course the hardest manoeuvre takes a vehicle."""
    return _SWERVE * math.sqrt(MODE_AGILITY[MODES - 1] * row_agility * abs(dt) ** 3 / 3)


@lean
def within_reach(distance2: float, dt: float, variance: float, context: Record) -> bool:
    """Whether a vehicle can cover the distance at all, with room for error."""
    return distance2 <= (1.5 * context.max_speed * abs(dt) + 6 * math.sqrt(variance)) ** 2
