"""What a picture says of each sensor."""

import math
from statistics import median_high, median_low

import numpy as np

from stream_agg._engine.vehicles.sensors.checks import BESIDE, LOOKALIKE, OVERCOUNTED
from stream_agg._model.picture import SensorStatus, format_time

_MISSED_TURNS = 4
_TURNS_TO_KNOW = 3
_ENOUGH = 8  # plots, to tell its scatter or its share of false alarms from
_MOSTLY_FALSE, _MANY = 0.7, 50.0  # a share, of so many plots
_STRETCHED = 0.01
_OFFSET, _CLOCK, _ROTATION = 1, 2, 4  # bits of `compared`

_REASONS = {
    LOOKALIKE: "its reports look like another sensor's, but lie {:,.0f} m from them",
    BESIDE: "{:.0%} of its vehicles lie beside other sensors' and match none of them",
    OVERCOUNTED: "the picture has {:.1f} vehicles for each one in its last look",
}
_FIELDS = [
    *("turns", "last_heard", "usual_turn", "revisit_s", "last_seen", "compared", "rotation"),
    *("stretch", "innovations", "false", "true", "fault", "fault_size"),
]


def sensor_statuses(
    sensors: np.ndarray, names: list[str | None], members: np.ndarray, tick: float, listed_s: float
) -> list[SensorStatus]:
    """By name. One that had turns is listed for `listed_s`, and others while they have reports."""
    reports = np.bincount(members["sensor"], 1 / members["count"], len(sensors)).tolist()
    rows = (dict(zip(_FIELDS, row, strict=True)) for row in sensors[_FIELDS].tolist())
    clocks, offsets = sensors["clock_offset"].tolist(), sensors["offset"].tolist()
    scatters, statuses = sensors["log_noise"][:, 0, 1].tolist(), []
    for number, (name, own) in enumerate(zip(names, rows, strict=True)):
        silent = tick - own["last_heard"]
        if name is None or not (reports[number] > 0.5 or (silent < listed_s and own["turns"] > 1)):
            continue
        turn, ripe = max(own["usual_turn"], own["revisit_s"]), own["false"] + own["true"]
        quiet = own["turns"] >= _TURNS_TO_KNOW and silent > _MISSED_TURNS * turn
        reason, compared = None if quiet else _reason(own), own["compared"]
        offset, clock, rotation = offsets[number], clocks[number], own["rotation"]
        # Adding 0 turns −0 into 0.
        status = SensorStatus(
            sensor=name,
            status="quiet" if quiet else "suspect" if reason else "ok",
            last_seen=format_time(own["last_seen"]),
            reports=round(reports[number]),
            offset_m=None,
            clock_s=clock if clock or compared & _CLOCK else None,
            error_scale=None,
            false_share=round(own["false"] / ripe, 3) if ripe >= _ENOUGH else None,
            reason=reason,
        )
        if any(offset) or compared & _OFFSET:
            status.offset_m = [round(part, 2) + 0.0 for part in offset]
        if rotation or compared & _ROTATION:
            status.rotation_deg = round(math.degrees(rotation), 2) + 0.0
        if own["innovations"] >= _ENOUGH:
            status.error_scale = round(math.exp(0.5 * scatters[number]), 2)
        statuses.append(status)
    _against_the_true_clock(statuses)
    return sorted(statuses, key=lambda status: status.sensor)


def _against_the_true_clock(statuses: list[SensorStatus]) -> None:
    """Only differences between clocks show. Most clocks are taken to be right."""
    clocks = [status.clock_s or 0.0 for status in statuses] or [0.0]
    true_clock = min(median_low(clocks), median_high(clocks), key=abs)
    for status in statuses:
        if status.clock_s is not None:
            status.clock_s = round(status.clock_s - true_clock, 2) + 0.0


def _reason(own: dict[str, float]) -> str | None:
    if own["fault"]:
        return _REASONS[int(own["fault"])].format(own["fault_size"])
    if abs(own["stretch"]) > _STRETCHED:  # no field of the status has room for this
        excess = math.expm1(own["stretch"])
        which = "long" if excess > 0 else "short"
        return f"its ranges are {abs(excess):.1%} too {which}, which is allowed for"
    if own["false"] > _MOSTLY_FALSE * max(own["false"] + own["true"], _MANY):
        return f"{own['false'] / (own['false'] + own['true']):.0%} of its reports are in no vehicle"
    return None
