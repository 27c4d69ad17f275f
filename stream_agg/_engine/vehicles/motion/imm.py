"""How surprising a plot is, given the track's earlier ones: interacting multiple models (IMM).

There are four modes: standing still, and constant velocity with three levels of process noise. A
plot with a guide has one more hypothesis, that the vehicle moved as its neighbours did.
"""

import math

from stream_agg._compiled import lean
from stream_agg._engine.vehicles.motion.arrivals import count_gap, gap_density
from stream_agg._engine.vehicles.motion.kalman import (
    Gaussian,
    jolt,
    load,
    mix,
    observe_velocity,
    predict,
    reframe,
    save,
)
from stream_agg._engine.vehicles.motion.measurement import take_position, take_velocity
from stream_agg._engine.vehicles.motion.vectors import (
    along,
    apart2,
    dot,
    minus,
    put,
    scaled,
    vector,
)
from stream_agg._engine.vehicles.store.records import BLEND, MODES, NO_VELOCITY, STILL, Record

CALM, USUAL, HARD = 1, 2, 3

# Chosen by search or by hand; docs/method.md says on what.
_STILL_PRIOR = 0.2
_CALM_PRIOR = 0.42
_HARD_PRIOR = 0.08
_CALM_NOISE = 0.055  # over the usual mode's process noise
HARD_NOISE = 23.0
_STILL_DWELL = 1.7  # in times to reach top speed
_MOVING_DWELL = 0.85
_HARD_DWELL = 0.46
_SIDEWAYS = 0.8  # process noise across the heading, over that along it
_CREEP = 0.25  # how far one that stands still drifts in a window, in position variances
_UNSHARED = 0.02  # the part of a manoeuvre's variance that neighbours do not have in common
_EXPLAINED = 2.0  # in variances
_GUIDED_NOISE = 1.4
_VELOCITY_TRUST = 0.85

_ABSURD = 1e-7  # of the peak density: where a filter that must take a plot starts again
_ABSURD_AGAIN = 0.001  # the same, just after another surprise
_TINY = 1e-200


@lean
def mode_prior(mode: int) -> float:
    usual = 1 - _STILL_PRIOR - _CALM_PRIOR - _HARD_PRIOR
    return (_STILL_PRIOR, _CALM_PRIOR, usual, _HARD_PRIOR)[mode]


@lean
def mode_noise(mode: int) -> float:
    return (0.0, _CALM_NOISE, 1.0, HARD_NOISE)[mode]


@lean
def _dwell(mode: int, context: Record) -> float:
    return (_STILL_DWELL, _MOVING_DWELL, _MOVING_DWELL, _HARD_DWELL)[mode] * context.dwell


@lean
def _first(plot: Record, mode: int, context: Record) -> Gaussian:
    """The plot's own ellipse, and a velocity that is not known."""
    moving = 0 if mode == STILL else 1
    cos, sin = plot.axis[0], plot.axis[1]
    minor = plot.variance[moving, 1]
    excess = plot.variance[moving, 0] - minor
    xx, xy, yy = minor + excess * cos * cos, excess * cos * sin, minor + excess * sin * sin
    vv = 0.25 * context.max_speed**2 if mode == HARD else moving * plot.speed2
    xx, yy = xx + vv * plot.time_variance, yy + vv * plot.time_variance
    u = v = 0.0
    if mode == CALM and plot.flow_share > 0:
        u, v, vv = plot.flow[0], plot.flow[1], min(plot.flow_variance, vv)
    return Gaussian(0.0, 0.0, u, v, xx, xy, yy, 0.0, 0.0, 0.0, 0.0, vv, 0.0, vv)


@lean
def _first_weight(plot: Record, mode: int) -> float:
    """The calm mode stands for going with the traffic, and the usual one then takes its part."""
    if plot.flow_share == 0:
        return mode_prior(mode)
    if mode == CALM:
        return plot.flow_share
    return (1 - plot.flow_share) * (mode_prior(mode) + (_CALM_PRIOR if mode == USUAL else 0.0))


@lean
def _halted(g: Gaussian, dt: float, creep: float) -> Gaussian:
    """A vehicle that stops does so at any time in the gap, so halfway on average."""
    g, blur = predict(g, 0.5 * dt, 0.0, 0.0, 0.0), dt * dt / 12
    xx, yy = g.xx + blur * g.u * g.u + creep, g.yy + blur * g.v * g.v + creep
    xy = g.xy + blur * g.u * g.v
    return Gaussian(g.x, g.y, 0.0, 0.0, xx, xy, yy, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@lean
def _coasted(g: Gaussian, dt: float, noise: float) -> Gaussian:
    """Vehicles change their speed more than their heading, once they have one."""
    lengthwise = (1 - _SIDEWAYS) * noise
    unsure = abs(g.uu + g.vv) + noise * dt + _TINY
    scale = lengthwise / (g.u * g.u + g.v * g.v + unsure)
    even = _SIDEWAYS * noise + 0.5 * scale * unsure
    return predict(g, dt, even + scale * g.u * g.u, scale * g.u * g.v, even + scale * g.v * g.v)


@lean
def _told(g: Gaussian, u: float, v: float, noise: float, change: float) -> Gaussian:
    """Let the velocity change by a variance of `change`, and then measure it as (u, v)."""
    # A difference that neither can explain was a manoeuvre, as under Student's t.
    miss = 0.5 * ((u - g.u) ** 2 + (v - g.v) ** 2)
    change += max(miss - _EXPLAINED * (noise + change + 0.5 * (g.uu + g.vv)), 0.0)
    noise += _UNSHARED * miss
    g, _, _ = observe_velocity(jolt(g, change), 1.0, 0.0, u, noise)
    g, _, _ = observe_velocity(g, 0.0, 1.0, v, noise)
    return g


@lean
def _guided(g: Gaussian, plot: Record, dt: float, own_noise: float) -> Gaussian:
    """The blend `g`, carried along with the neighbours: their mean velocity over the gap, and their
    velocity at its end, are measurements of its own."""
    guide, east, north = plot.guide, vector(plot.east), vector(plot.north)
    drift, velocity = vector(guide.drift), vector(guide.velocity)
    # A plot that came in between has changed the gap that the guide was made for.
    stale = 0.25 * apart2(drift, velocity) * min(abs(dt - guide.span) / dt, 1.0) ** 2
    noise = guide.variance / guide.span**2 + stale + _TINY
    # White acceleration q changes the mean velocity over dt by q dt / 3, and the last by q dt.
    change = _GUIDED_NOISE * own_noise * dt / 3
    g = predict(_told(g, dot(drift, east), dot(drift, north), noise, change), dt, 0.0, 0.0, 0.0)
    noise = _VELOCITY_TRUST * guide.velocity_variance + _TINY
    return _told(g, dot(velocity, east), dot(velocity, north), noise, 2 * change)


@lean
def _finish(state: Record, plot: Record, total: float) -> None:
    """Normalise the modes' weights, and blend them."""
    blend, so_far = load(state.moments, STILL), state.weight[STILL]
    state.process_noise = 0.0
    for mode in range(1, MODES):
        so_far += state.weight[mode]
        blend = mix(blend, load(state.moments, mode), state.weight[mode] / so_far)
    for mode in range(MODES):
        state.weight[mode] /= total
        state.process_noise += state.weight[mode] * mode_noise(mode) * plot.process_noise
    save(state.moments, BLEND, blend)
    origin, east, north = vector(plot.position), vector(plot.east), vector(plot.north)
    put(state.origin, origin)
    put(state.east, east)
    put(state.north, north)
    put(state.position, along(along(origin, east, blend.x), north, blend.y))
    put(state.velocity, along(scaled(east, blend.u), north, blend.v))
    pp, pv, vv = abs(blend.xx + blend.yy), blend.xu + blend.yv, abs(blend.uu + blend.vv)
    put(state.spread, (0.5 * pp, 0.5 * pv, 0.5 * vv))
    state.time = plot.time


@lean
def _start(plot: Record, context: Record, after: Record) -> float:
    """The filter at a first plot. Returns the likelihood of its velocity."""
    total = 0.0
    for mode in range(MODES):
        g, weight = _first(plot, mode, context), _first_weight(plot, mode)
        if plot.velocity_given != NO_VELOCITY:
            g, ratio, _ = take_velocity(g, plot, 0 if mode == STILL else 1)
            weight *= ratio
        save(after.moments, mode, g)
        after.weight[mode] = weight
        total += weight
    after.density, after.surprise[0], after.surprise[1] = 0.0, -1.0, -1.0
    _finish(after, plot, total)
    return total


@lean
def score_alone(plot: Record, context: Record) -> float:
    """What `advance` gives a first plot."""
    if plot.velocity_given == NO_VELOCITY:
        return plot.log_birth - plot.log_clutter
    total = 0.0
    for mode in range(MODES):
        _, ratio, _ = take_velocity(_first(plot, mode, context), plot, 0 if mode == STILL else 1)
        total += _first_weight(plot, mode) * ratio
    return math.log(total) + plot.log_birth - plot.log_clutter


@lean
def _step(before: Record, plot: Record, context: Record, dt: float, after: Record) -> float:
    """Mix, predict and update each mode. Returns the plot's likelihood."""
    east, north = vector(plot.east), vector(plot.north)
    offset = minus(vector(before.origin), vector(plot.position))
    x, y = dot(offset, east), dot(offset, north)
    # Keep the whole distance, so that the far side of the Earth is not next door.
    x += math.copysign(math.sqrt(max(dot(offset, offset) - 4 * (x * x + y * y) - 1e6, 0.0)), x)
    cos, sin = dot(vector(before.east), east), dot(vector(before.east), north)
    length = 1 / math.sqrt(cos * cos + sin * sin + _TINY)
    cos, sin = cos * length, sin * length
    blend = reframe(load(before.moments, BLEND), x, y, cos, sin)

    switch = 0.0
    for mode in range(MODES):
        switch += before.weight[mode] * dt / (dt + _dwell(mode, context))
    braking = 2 * (HARD_NOISE * plot.process_noise * dt + before.spread[2]) + _TINY
    may_stop = 1 / (1 + (blend.u**2 + blend.v**2) / braking) ** 3
    own_noise, total, density, best = before.process_noise, 0.0, 0.0, 0.0
    for mode in range(MODES):
        # Whatever switches to a mode comes from the blend, which saves mixing all pairs.
        inflow = switch * mode_prior(mode) * (may_stop if mode == STILL else 1.0)
        dwell = _dwell(mode, context)
        weight = dwell / (dt + dwell) * before.weight[mode] + inflow + _TINY
        g = mix(reframe(load(before.moments, mode), x, y, cos, sin), blend, inflow / weight)
        moving = 0 if mode == STILL else 1
        if moving:
            g = _coasted(g, dt, mode_noise(mode) * plot.process_noise)
        else:
            g = _halted(g, dt, _CREEP * plot.variance[0, 1] * dt / context.length)
        g, likelihood, in_position = take_position(g, plot, moving)
        weight *= likelihood
        density += weight
        in_velocity = -1.0
        if plot.velocity_given != NO_VELOCITY:
            g, likelihood, in_velocity = take_velocity(g, plot, moving)
            weight *= likelihood
        weight += _TINY
        if weight > best:
            best, after.surprise[0], after.surprise[1] = weight, in_position, in_velocity
        save(after.moments, mode, g)
        after.weight[mode] = weight
        total += weight
    after.density = density

    likelihood = total
    if plot.guide.span > 0 and dt > 0:
        g, guided, _ = take_position(_guided(blend, plot, dt, own_noise), plot, 1)
        if plot.velocity_given != NO_VELOCITY:
            g, ratio, _ = take_velocity(g, plot, 1)
            guided *= ratio
        guided *= plot.guide.share
        likelihood = plot.guide.unguided * total + guided
        for mode in range(1, MODES):
            save(after.moments, mode, mix(load(after.moments, mode), g, guided / likelihood))
    _finish(after, plot, total)
    return likelihood


@lean
def advance(before: Record, plot: Record, context: Record, after: Record) -> float:
    """Take in a plot, and return its score. `after` may be `before`."""
    first = before.reports == 0
    dt = 0.0 if first else max(plot.time - before.time, 0.0)
    timing = math.exp(plot.log_birth) if first else gap_density(before, plot, dt)
    jump2 = apart2(vector(before.position), vector(plot.position))
    absurd = _ABSURD_AGAIN if before.score < 0 else _ABSURD
    count_gap(before, dt, after)
    likelihood = 1.0 if first else _step(before, plot, context, dt, after)
    # A plot that its label put here may lie where no mode can follow.
    if first or (plot.label and after.density * (jump2 + plot.vagueness) < absurd):
        likelihood *= _start(plot, context, after)
    after.score = math.log(likelihood * timing) - plot.log_clutter
    return after.score
