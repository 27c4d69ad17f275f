"""The entities of one level at one tick, as the level above sees them."""

from typing import NamedTuple

import numpy as np

from stream_agg._model.geo import speed_and_course, to_degrees
from stream_agg._model.picture import format_time
from stream_agg._model.reports import AFFILIATIONS


class Elements(NamedTuple):
    """One row for each entity, by rising serial. The arrays are never changed once made."""

    serial: np.ndarray  # int64; stays with the thing, and is never used again
    position: np.ndarray  # (n, 3) Earth-centred metres, at the tick
    velocity: np.ndarray  # (n, 3) metres a second
    error_m: np.ndarray  # one sigma per axis
    speed_error: np.ndarray  # one sigma per axis; infinite where nothing is known of the velocity
    types: np.ndarray  # (n, types) probabilities; even over the types that evidence cannot part
    existence: np.ndarray  # the chance that it is real, and no false alarm or double
    affiliation: np.ndarray  # int64 index into AFFILIATIONS
    last_seen: np.ndarray  # epoch seconds
    reports: np.ndarray  # float64; how many reports in the window lie under it
    confidence: np.ndarray  # the chance that it is right as published


def entity_ids(level: str, serials: np.ndarray, era: str) -> list[str]:
    """`era` marks when the area began, so that one that is forgotten and returns reuses no id."""
    return [f"{level}-{serial}.{era}" for serial in serials.tolist()]


def describe(elements: Elements) -> list[tuple]:
    """Each row's `lat`, `lon`, `error_m`, `speed_mps`, `course_deg`, `affiliation`, `last_seen`."""
    lat, lon = to_degrees(elements.position)
    speed, course = speed_and_course(lat, lon, elements.velocity)
    known = np.isfinite(elements.speed_error)
    speed = speed.round(2)
    seen = elements.last_seen.tolist()
    stamps = {time: format_time(time) for time in set(seen)}
    columns = (
        (lat.round(7) + 0.0).tolist(),
        (lon.round(7) + 0.0).tolist(),
        elements.error_m.round(2).tolist(),
        np.where(known, speed, np.array(None)).tolist(),
        np.where(known & (speed > 0), course.round(1) % 360, np.array(None)).tolist(),
        [AFFILIATIONS[index] for index in elements.affiliation.tolist()],
        [stamps[time] for time in seen],
    )
    return list(zip(*columns, strict=True))
