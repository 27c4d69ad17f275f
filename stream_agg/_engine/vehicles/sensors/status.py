"""What a picture says of each sensor."""

from statistics import median_high, median_low

import numpy as np

from stream_agg._engine.vehicles.store.records import ANONYMOUS
from stream_agg._model.picture import SensorStatus, format_time

_MISSED_TURNS = 4
_TURNS_TO_KNOW = 3


def sensor_statuses(
    sensors: np.ndarray,
    names: list[str | None],
    reports: np.ndarray,
    tick: float,
    memory_s: float,
) -> list[SensorStatus]:
    """By name. One that had turns is listed for `memory_s`, and others while they have reports."""
    silent = tick - sensors["last_heard"]
    known = np.flatnonzero((reports > 0) | ((silent < memory_s) & (sensors["turns"] > 1)))
    listed = [s for s in known.tolist() if s != ANONYMOUS and names[s] is not None]
    if not listed:
        return []
    turn = np.maximum(sensors["usual_turn"], sensors["revisit_s"])
    patience = np.where(sensors["turns"] >= _TURNS_TO_KNOW, _MISSED_TURNS * turn, np.inf)
    # Only differences between clocks show. Most clocks are taken to be right.
    clocks = sensors["clock_offset"][listed].tolist()
    true_clock = min(median_low(clocks), median_high(clocks), key=abs)
    found = [
        SensorStatus(
            sensor=str(names[s]),
            status="quiet" if silent[s] > patience[s] else "ok",
            last_seen=format_time(sensors["last_seen"][s]),
            reports=int(reports[s]),
            offset_m=[_rounded(metres, 2) for metres in sensors["offset"][s]],
            clock_s=_rounded(sensors["clock_offset"][s] - true_clock, 2),
            error_scale=_rounded(np.exp(0.5 * sensors["log_noise"][s, 0, 1]), 2),
            false_share=_rounded(
                sensors["false"][s] / max(sensors["false"][s] + sensors["true"][s], 1), 3
            ),
        )
        for s in listed
    ]
    return sorted(found, key=lambda status: status.sensor)


def _rounded(value: float, digits: int) -> float:
    return round(float(value), digits) + 0.0
