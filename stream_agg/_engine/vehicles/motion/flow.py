"""Which way the traffic around a place is going, as a guess at a new vehicle's velocity.

Seen at intervals, a column also seems to stand or to creep, like a wheel in a film. A track that
starts on that illusion keeps to it, and so do its neighbours. Proven tracks further off know more.
"""

from stream_agg._compiled import lean
from stream_agg._engine.ordering import spread
from stream_agg._engine.vehicles.motion.vectors import Vector, apart2, dot, put, vector
from stream_agg._engine.vehicles.store.records import (
    FLOWS,
    NO_VELOCITY,
    NONE,
    RADIAL_ONLY,
    Record,
    TrackStore,
)

# Chosen by hand, on simulated columns under one slow sensor.
_PROVEN_PLOTS, _PROVEN_SCORE = 3, 15.0
_RANGE = 16.0  # in mean spacings: where a track's say is halved
_ALIKE = 0.2  # velocities, as a squared difference over `speed2`
_SLOW = 0.5  # in `speed2`. The slow get less say: the illusion is slow, and so is the plain prior
_MOST_SHARE = 0.9
_BOLDNESS = 0.4  # the power of the agreement
_SCATTER = 0.07  # the variance about the flow, in `speed2`


@lean
def _is_proven(track: Record) -> bool:
    return track.alive != 0 and track.size >= _PROVEN_PLOTS and track.score > _PROVEN_SCORE


@lean
def _nearness(position: Vector, flow: Record, context: Record) -> float:
    return 1 / (1 + apart2(position, vector(flow.position)) * context.density / _RANGE**2)


@lean
def _sample_tracks(store: TrackStore) -> None:
    context, proven, passed = store.context[0], 0, 0
    for which in range(context.track_end):
        proven += int(_is_proven(store.tracks[which]))
    wanted = min(proven, FLOWS)
    for which in range(context.track_end):
        track = store.tracks[which]
        if context.flows == wanted or not _is_proven(track):
            continue
        if passed == spread(context.flows, wanted, proven):
            flow, state = context.flow[context.flows], store.states[track.tail]
            put(flow.position, vector(state.position))
            put(flow.velocity, vector(state.velocity))
            flow.weight = track.score * track.score
            context.flows += 1
        passed += 1


@lean
def chart_flows(store: TrackStore) -> None:
    """Sample the proven tracks, and let each vote for those near it that move as it does."""
    context = store.context[0]
    context.flows = 0
    if context.calm < 1:
        _sample_tracks(store)
    for i in range(context.flows):
        flow, support, total = context.flow[i], 0.0, 0.0
        for j in range(context.flows):
            voter, velocity = context.flow[j], vector(context.flow[j].velocity)
            weight = voter.weight * _nearness(vector(flow.position), voter, context)
            unlike = apart2(vector(flow.velocity), velocity) / (_ALIKE * context.speed2)
            pace = dot(velocity, velocity) / (dot(velocity, velocity) + _SLOW * context.speed2)
            support, total = support + pace * weight / (1 + unlike) ** 2, total + weight
        flow.support, flow.agreement = support, support / total


@lean
def expect_flow(plot: Record, context: Record) -> None:
    best, most, nearness = NONE, 0.0, 0.0
    vague = plot.velocity_given == NO_VELOCITY or plot.velocity_given == RADIAL_ONLY
    for i in range(context.flows if vague else 0):
        flow = context.flow[i]
        near = _nearness(vector(plot.position), flow, context)
        if near * flow.support * flow.support > most:
            best, most, nearness = i, near * flow.support * flow.support, near
    plot.flow[0] = plot.flow[1] = plot.flow_share = plot.flow_variance = 0.0
    if best != NONE:
        velocity = vector(context.flow[best].velocity)
        plot.flow[0] = dot(velocity, vector(plot.east))
        plot.flow[1] = dot(velocity, vector(plot.north))
        plot.flow_share = _MOST_SHARE * (context.flow[best].agreement * nearness) ** _BOLDNESS
        plot.flow_variance = _SCATTER * context.speed2 / nearness
