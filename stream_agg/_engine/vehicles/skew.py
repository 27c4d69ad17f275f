"""Finds a sensor whose clock is off, which would otherwise show every moving vehicle twice.

A report lies on its vehicle's path whatever its clock says. So each sampled row votes for the
shifts in time that would put it where another sensor saw something. This needs no row to be in
the right cluster, and in a column the shifts that match a neighbour get fewer votes than the true.
"""

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.vehicles.records import ANONYMOUS, BLEND, NONE, Record, Store

SHIFTS = 61  # evenly from a quarter of a window early to a quarter late
_CENTRE = SHIFTS // 2
_STEPS_A_WINDOW = 4 * _CENTRE
_SAMPLE = 32  # rows a tick
_MOST_PARTNERS = 400
_FULL_VOTE = 3.0
_LEAST_LEAD, _LEAST_LEAD_A_ROW = 20.0, 0.12
_LEAST_VEHICLES = 3  # fewer could be one following another, each in sight of a different sensor


@lean
def _vote(row: Record, other: Record, state: Record, step: float, ballot: np.ndarray) -> None:
    along = apart2 = speed2 = 0.0
    for axis in range(3):
        offset, velocity = row.position[axis] - other.position[axis], state.mean[BLEND, axis + 3]
        along += offset * velocity
        apart2 += offset * offset
        speed2 += velocity * velocity
    variance = row.position_variance[1] + other.position_variance[1]
    longest = _CENTRE * step / 2
    nearest = min(max(along / (speed2 + 1e-300), -longest), longest)
    if apart2 - nearest * (2 * along - nearest * speed2) > 2 * _FULL_VOTE * variance:
        return
    variance += speed2 * step**2 / 12
    at_once = _CENTRE + (row.time - other.time) / step
    for shift in range(max(int(at_once) - _CENTRE // 2, 0), SHIFTS):
        travel = (at_once - shift) * step
        if travel < -longest:
            break
        miss2 = apart2 - travel * (2 * along - travel * speed2)
        ballot[shift] = max(ballot[shift], _FULL_VOTE - miss2 / (2 * variance))


@kernel
def _poll(
    store: Store, places: np.ndarray, clusters: np.ndarray, ends: np.ndarray, ballots: np.ndarray
) -> None:
    context, rows = store.context[0], store.rows
    step, reach2 = context.length / _STEPS_A_WINDOW, (context.max_speed * context.length / 4) ** 2
    for i in range(len(places)):
        row, partners = rows[places[i]], 0
        for j in range(len(clusters)):
            which, apart2, agreement = clusters[j], 0.0, 0.0
            for axis in range(3):
                apart2 += (ends[j, axis] - row.position[axis]) ** 2
            cluster = store.clusters[which]
            if apart2 > reach2 or (row.affiliation and row.affiliation != cluster.affiliation):
                continue
            for name in range(store.types.shape[1]):
                agreement += store.types[which, name] * store.contours[row.kind, name]
            if agreement < 0.7 or partners > _MOST_PARTNERS:
                continue
            partners += 1
            place = cluster.tail
            while place != NONE and rows[place].time > row.time - 1.5 * _CENTRE * step:
                if rows[place].sensor != row.sensor:
                    _vote(row, rows[place], store.states[place], step, ballots[i])
                place = rows[place].previous


def find_skew(store: Store, places: np.ndarray, sensors: np.ndarray) -> tuple[int, float] | None:
    """Add these rows' votes. Returns a sensor and how far its clock seems ahead, if one does."""
    places = places[store.rows["sensor"][places] != ANONYMOUS]
    places = places[:: len(places) // _SAMPLE + 1].copy()
    ballots = np.zeros((len(places), SHIFTS))
    clusters = np.flatnonzero(store.clusters["size"] >= 3)
    ends = store.rows["position"][store.clusters["tail"][clusters]]
    _poll(store, places, clusters, ends, ballots)
    voted = ballots.any(axis=1)
    if not voted.any():
        return None
    voters, length = store.rows["sensor"][places[voted]], float(store.context["length"][0])
    np.add.at(sensors["shift_votes"], voters, ballots[voted])
    np.add.at(sensors["shift_voters"], voters, 1.0)
    lead = sensors["shift_votes"].max(axis=1) - sensors["shift_votes"][:, _CENTRE]
    lead_a_row = np.where(lead > _LEAST_LEAD, lead / np.maximum(sensors["shift_voters"], 1), 0)
    worst = int(lead_a_row.argmax())
    if lead_a_row[worst] < _LEAST_LEAD_A_ROW:
        return None
    if len(set(store.rows["cluster"][places[voted][voters == worst]])) < _LEAST_VEHICLES:
        return None
    shift = int(sensors["shift_votes"][worst].argmax()) - _CENTRE
    # Every sensor's votes were against this one's old times.
    sensors["shift_votes"] = sensors["shift_voters"] = 0
    return worst, shift * length / _STEPS_A_WINDOW
