"""How surprising a plot is, given the track's earlier ones: interacting multiple models (IMM).

There are four modes, one in each lane: standing still, and constant velocity with calm, usual and
hard manoeuvres. A plot with a guide has one more hypothesis, that it moved as its neighbours did.
"""

import math

from stream_agg._compiled import inlined, lean
from stream_agg._compiled.lanes import Lanes, lane, lanes, larger, read, summed, total, write
from stream_agg._engine.vehicles.motion.arrivals import count_gap, gap_density
from stream_agg._engine.vehicles.motion.kalman import (
    Gaussian,
    blended,
    jolt,
    load,
    mix,
    observe_velocity,
    predict,
    reframe,
    save,
)
from stream_agg._engine.vehicles.motion.measurement import (
    ellipse,
    take_altitude,
    take_position,
    take_velocity,
)
from stream_agg._engine.vehicles.motion.vectors import (
    Vector,
    along,
    apart2,
    dot,
    minus,
    put,
    scaled,
    vector,
)
from stream_agg._engine.vehicles.store.records import MODES, NO_VELOCITY, USUAL_STILL, Record

HARD = 3  # the last mode

# Chosen by search or by hand; docs/method.md says on what.
_STILL_PRIOR = USUAL_STILL
_CALM_PRIOR = 0.42
HARD_PRIOR = 0.08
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
_TREND_MEMORY = 0.25  # windows

_ABSURD = 1e-7  # of the peak density: where a filter that must take a plot starts again
_ABSURD_AGAIN = 0.001  # the same, just after another surprise
_TINY = 1e-200
_LEAST_NOISE = 1e-100  # whose square is still a number

_USUAL_PRIOR = 1 - _STILL_PRIOR - _CALM_PRIOR - HARD_PRIOR
MEAN_NOISE = _CALM_PRIOR * _CALM_NOISE + _USUAL_PRIOR + HARD_PRIOR * HARD_NOISE


@inlined
def _moving() -> Lanes:
    return lanes(0.0, 1.0, 1.0, 1.0)


@inlined
def _mode_noise(plot: Record) -> Lanes:
    return lanes(0.0, _CALM_NOISE, 1.0, HARD_NOISE) * plot.process_noise


@inlined
def _first(plot: Record, context: Record) -> tuple[Gaussian, Lanes]:
    """The modes at a first plot, and their weights times the likelihood of its velocity.

    Where traffic shows a flow, the calm mode goes with it, and the usual one takes its part.
    """
    no, calm, flow = lanes(0.0, 0.0, 0.0, 0.0), lanes(0.0, 1.0, 0.0, 0.0), plot.flow_share
    weight, calm_variance = lanes(_STILL_PRIOR, _CALM_PRIOR, _USUAL_PRIOR, HARD_PRIOR), plot.speed2
    if flow > 0:
        rest = lanes(_STILL_PRIOR, 0.0, _USUAL_PRIOR + _CALM_PRIOR, HARD_PRIOR)
        weight, calm_variance = (
            (1 - flow) * rest + flow * calm,
            min(plot.flow_variance, plot.speed2),
        )
    if plot.still > _STILL_PRIOR:
        weight = weight * ((1 - plot.still) / (1 - _STILL_PRIOR))
        weight = weight + (1 - _moving()) * (1 - total(weight))
    hard_variance, (xx, xy, yy) = 0.25 * context.max_speed**2, ellipse(plot, _moving())[0]
    blur = lanes(0.0, plot.speed2, plot.speed2, hard_variance) * plot.time_variance
    u, v = calm * plot.flow[0], calm * plot.flow[1]
    vv = lanes(0.0, calm_variance, plot.speed2, hard_variance)
    g = Gaussian(no, no, u, v, xx + blur, xy, yy + blur, no, no, no, no, vv, no, vv)
    if plot.velocity_given == NO_VELOCITY:
        return g, weight
    g, ratio, _ = take_velocity(g, plot, _moving())
    return g, weight * ratio


@inlined
def _coasted(g: Gaussian, dt: float, noise: Lanes, creep: float) -> Gaussian:
    """Vehicles change their speed more than their heading, once they have one.

    One that stops does so at any time in the gap, so halfway on average.
    """
    unsure = abs(g.uu + g.vv) + noise * dt + _TINY
    scale = (1 - _SIDEWAYS) * noise / (g.u * g.u + g.v * g.v + unsure)
    even = _SIDEWAYS * noise + 0.5 * scale * unsure
    uu, uv, vv, m = g.u * g.u, g.u * g.v, g.v * g.v, _moving()
    g = predict(g, 0.5 * (1 + m) * dt, (even + scale * uu, scale * uv, even + scale * vv))
    blur, crept = (1 - m) * (dt * dt * (1 / 12)), (1 - m) * creep
    return Gaussian(
        g.x, g.y, m * g.u, m * g.v,
        g.xx + (blur * uu + crept), g.xy + blur * uv, g.yy + (blur * vv + crept),
        m * g.xu, m * g.xv, m * g.yu, m * g.yv, m * g.uu, m * g.uv, m * g.vv,
    )  # fmt: skip


@inlined
def _told(g: Gaussian, plot: Record, velocity: Vector, noise: float, change: float) -> Gaussian:
    """Let the velocity change by a variance of `change`, and then measure it."""
    u, v = dot(velocity, vector(plot.east)), dot(velocity, vector(plot.north))
    # A difference that neither can explain was a manoeuvre, as under Student's t.
    miss = 0.5 * ((u - g.u) * (u - g.u) + (v - g.v) * (v - g.v))
    unexplained = larger(miss - _EXPLAINED * (noise + change + 0.5 * (g.uu + g.vv)), 0.0)
    return observe_velocity(jolt(g, change + unexplained), u, v, noise + _UNSHARED * miss)[0]


@lean
def _guided(g: Gaussian, plot: Record, dt: float, own_noise: float) -> tuple[Gaussian, float]:
    """The blend `g`, carried along with the neighbours: their mean velocity over the gap, and their
    velocity at its end, are measurements of its own. Returns the posterior and the likelihood."""
    guide, no = plot.guide, lanes(0.0, 0.0, 0.0, 0.0)
    drift, velocity = vector(guide.drift), vector(guide.velocity)
    # A plot that came in between has changed the gap that the guide was made for.
    stale = 0.25 * apart2(drift, velocity) * min(abs(dt - guide.span) / dt, 1.0) ** 2
    noise = guide.variance / guide.span**2 + stale + _LEAST_NOISE
    # White acceleration q changes the mean velocity over dt by q dt / 3, and the last by q dt.
    change = _GUIDED_NOISE * own_noise * dt / 3
    g = predict(_told(g, plot, drift, noise, change), no + dt, (no, no, no))
    noise = _VELOCITY_TRUST * guide.velocity_variance + _LEAST_NOISE
    g, likelihood, _ = take_position(_told(g, plot, velocity, noise, 2 * change), plot, no + 1)
    if plot.velocity_given != NO_VELOCITY:
        g, ratio, _ = take_velocity(g, plot, no + 1)
        likelihood = likelihood * ratio
    return g, lane(likelihood, 0)


@inlined
def _finish(state: Record, plot: Record, g: Gaussian, weight: Lanes) -> None:
    weight = weight / summed(weight)
    save(state.moments, g)
    write(state.weight, 0, weight)
    state.process_noise = total(weight * _mode_noise(plot))
    blend = blended(g, weight)
    origin, east, north = vector(plot.position), vector(plot.east), vector(plot.north)
    put(state.origin, origin)
    put(state.east, east)
    put(state.position, along(along(origin, east, lane(blend.x, 0)), north, lane(blend.y, 0)))
    put(state.velocity, along(scaled(east, lane(blend.u, 0)), north, lane(blend.v, 0)))
    pp, pv, vv = abs(blend.xx + blend.yy), blend.xu + blend.yv, abs(blend.uu + blend.vv)
    put(state.spread, scaled((lane(pp, 0), lane(pv, 0), lane(vv, 0)), 0.5))
    state.time = plot.time


@lean
def _start(plot: Record, context: Record, after: Record) -> float:
    """The filter at a first plot. Returns the likelihood of its velocity."""
    g, weight = _first(plot, context)
    after.density, after.surprise[0], after.surprise[1] = 0.0, -1.0, -1.0
    _finish(after, plot, g, weight)
    return total(weight)


@lean
def score_alone(plot: Record, context: Record) -> float:
    """What `advance` gives a first plot."""
    if plot.velocity_given == NO_VELOCITY:
        return plot.log_birth - plot.log_clutter
    return math.log(total(_first(plot, context)[1])) + plot.log_birth - plot.log_clutter


@inlined
def _in_plane_of(plot: Record, state: Record) -> Gaussian:
    east, north = vector(plot.east), vector(plot.north)
    offset = minus(vector(state.origin), vector(plot.position))
    x, y = dot(offset, east), dot(offset, north)
    # Keep the whole distance, so that the far side of the Earth is not next door.
    hidden2 = dot(offset, offset) - 4 * (x * x + y * y) - 1e6
    if hidden2 > 0:
        x += math.copysign(math.sqrt(hidden2), x)
    cos, sin = dot(vector(state.east), east), dot(vector(state.east), north)
    if cos < 1 - 1e-6:
        length = 1 / math.sqrt(cos * cos + sin * sin + _TINY)
        cos, sin = cos * length, sin * length
    return reframe(load(state.moments), x, y, cos, sin)


@lean
def _step(before: Record, plot: Record, context: Record, dt: float, after: Record) -> float:
    """Mix, predict and update the modes. Returns the plot's likelihood."""
    g, weight, own_noise = _in_plane_of(plot, before), read(before.weight, 0), before.process_noise
    blend, velocity = blended(g, weight), vector(before.velocity)
    dwell = lanes(_STILL_DWELL, _MOVING_DWELL, _MOVING_DWELL, _HARD_DWELL) * context.dwell
    weight = weight / (dt + dwell)
    braking = 2 * (HARD_NOISE * plot.process_noise * dt + before.spread[2]) + _TINY
    may_stop = (braking / (braking + dot(velocity, velocity))) ** 3
    # Whatever switches to a mode comes from the blend, which saves mixing all pairs.
    prior = lanes(_STILL_PRIOR * may_stop, _CALM_PRIOR, _USUAL_PRIOR, HARD_PRIOR)
    inflow = summed(weight) * dt * prior
    weight = weight * dwell + inflow + _TINY
    creep = _CREEP * plot.variance[0, 1] * dt / context.length
    g = _coasted(mix(g, blend, inflow / weight), dt, _mode_noise(plot), creep)

    g, ratio, in_position = take_position(g, plot, _moving())
    weight, in_velocity = weight * ratio, lanes(-1.0, -1.0, -1.0, -1.0)
    after.density = total(weight)
    if plot.velocity_given != NO_VELOCITY:
        g, ratio, in_velocity = take_velocity(g, plot, _moving())
        weight = weight * ratio
    weight, best = weight + _TINY, 0
    for mode in range(1, MODES):
        best = mode if lane(weight, mode) > lane(weight, best) else best
    after.surprise[0], after.surprise[1] = lane(in_position, best), lane(in_velocity, best)

    after.unguided = likelihood = total(weight)
    if plot.guide.span > 0 and dt > 0:
        carried, guided = _guided(blend, plot, dt, own_noise)
        guided *= plot.guide.share
        likelihood = plot.guide.unguided * likelihood + guided
        g = mix(g, carried, _moving() * (guided / likelihood))
    _finish(after, plot, g, weight)
    return likelihood


@lean
def guide_gain(before: Record, plot: Record, unguided: float) -> float:
    """What its guide adds to the score of a later plot, given its likelihood with none."""
    blend = blended(_in_plane_of(plot, before), read(before.weight, 0))
    _, guided = _guided(blend, plot, plot.time - before.time, before.process_noise)
    return math.log(plot.guide.unguided + plot.guide.share * guided / unguided)


@lean
def _fading_past(state: Record, dt: float, context: Record) -> tuple[Vector, float]:
    """A fading mean of the track's positions, and its age `dt` after the state."""
    age = state.trend_s * max(1 - dt / (_TREND_MEMORY * context.length), 0.0)
    return along(vector(state.position), vector(state.trend), -age), age + dt


@lean
def advance(before: Record, plot: Record, context: Record, after: Record) -> float:
    """Take in a plot, and return its score. `after` may be `before`."""
    first = before.reports == 0
    dt = 0.0 if first else max(plot.time - before.time, 0.0)
    timing = math.exp(plot.log_birth) if first else gap_density(before, plot, dt)
    jump2 = apart2(vector(before.position), vector(plot.position))
    absurd = _ABSURD_AGAIN if before.score < 0 else _ABSURD
    count_gap(before, dt, after)
    past, past_s = _fading_past(before, dt, context)
    likelihood = 1.0 if first else _step(before, plot, context, dt, after)
    # A plot that its label put here may lie where no mode can follow.
    if first or (plot.label and after.density * (jump2 + plot.vagueness) < absurd):
        likelihood *= _start(plot, context, after)
    likelihood *= take_altitude(before, plot, context, first, dt, after)
    after.trend_s = past_s = 0.0 if first else past_s
    put(after.trend, scaled(minus(vector(after.position), past), 1 / past_s if past_s else 0.0))
    after.score = math.log(likelihood * timing) - plot.log_clutter
    return after.score
