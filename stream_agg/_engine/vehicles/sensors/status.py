"""What a picture says of each sensor."""

import math
from statistics import median_high, median_low

import numpy as np

from stream_agg._compiled import kernel
from stream_agg._engine.vehicles.store.records import ANONYMOUS
from stream_agg._model.picture import SensorStatus, format_time

_MISSED_TURNS = 4
_TURNS_TO_KNOW = 3
_STATUS = np.dtype(
    [
        ("sensor", "i8"),
        ("quiet", "i8"),
        ("reports", "f8"),
        *((name, "f8") for name in ("last_seen", "east", "north", "scale", "false", "clock")),
    ]
)


def sensor_statuses(
    sensors: np.ndarray, names: list[str | None], members: np.ndarray, tick: float, memory_s: float
) -> list[SensorStatus]:
    """By name. One that had turns is listed for `memory_s`, and others while they have reports."""
    rows = _statuses(sensors, members, tick, float(memory_s)).tolist()
    rows = sorted((name, *row[1:]) for row in rows if (name := names[row[0]]) is not None)
    if not rows:
        return []
    # Only differences between clocks show. Most clocks are taken to be right.
    clocks = [row[-1] for row in rows]
    true_clock = min(median_low(clocks), median_high(clocks), key=abs)
    # Adding 0 turns −0 into 0.
    return [
        SensorStatus(
            sensor=name,
            status="quiet" if quiet else "ok",
            last_seen=format_time(last_seen),
            reports=round(reports),
            offset_m=[round(east, 2) + 0.0, round(north, 2) + 0.0],
            clock_s=round(clock - true_clock, 2) + 0.0,
            error_scale=round(scale, 2),
            false_share=round(false, 3),
        )
        for name, quiet, reports, last_seen, east, north, scale, false, clock in rows
    ]


@kernel
def _statuses(sensors: np.ndarray, members: np.ndarray, tick: float, memory_s: float) -> np.ndarray:
    reports, found, count = np.zeros(len(sensors)), np.empty(len(sensors), _STATUS), 0
    for member in members:
        reports[member.sensor] += 1.0 if member.count == 1 else 1 / member.count
    for which in range(ANONYMOUS + 1, len(sensors)):
        sensor, status = sensors[which], found[count]
        silent, turn = tick - sensor.last_heard, max(sensor.usual_turn, sensor.revisit_s)
        status.sensor, status.reports, status.last_seen = which, reports[which], sensor.last_seen
        status.quiet = sensor.turns >= _TURNS_TO_KNOW and silent > _MISSED_TURNS * turn
        status.east, status.north = sensor.offset[0], sensor.offset[1]
        status.clock, status.scale = sensor.clock_offset, math.exp(0.5 * sensor.log_noise[0, 1])
        status.false = sensor.false / max(sensor.false + sensor.true, 1.0)
        count += int(reports[which] > 0.5 or (silent < memory_s and sensor.turns > 1))
    return found[:count]
