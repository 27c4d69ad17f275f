"""Where each sensor last said that it looked, for the picture's list of sensors."""

from collections.abc import Callable, Mapping
from operator import attrgetter

import msgspec

from stream_agg._model.picture import SensorStatus, format_time
from stream_agg._model.reports import ReportBatch

Coverages = Mapping[str, tuple[float, bytes]]  # by sensor: the time, and the ground as WKB

_MOST_SENSORS = 10_000


def after_looks(before: Coverages, looks: ReportBatch | None, forgotten: float) -> Coverages:
    """`before` is left as it is, for the pictures that may yet read it."""
    now = {sensor: look for sensor, look in before.items() if look[0] > forgotten}
    if looks is not None:
        for sensor, time, look in zip(looks.sensors, looks.time.tolist(), looks.looks, strict=True):
            room = sensor in now or len(now) < _MOST_SENSORS
            if sensor and look and room and time >= now.get(sensor, (time,))[0]:
                now[sensor] = time, look.coverage
    return now


def with_coverage(
    heard: Callable[[], list[SensorStatus]], coverages: Coverages, cutoff: float
) -> list[SensorStatus]:
    """A sensor that looks and finds nothing is listed too, and is not quiet."""
    import shapely  # slow to import, and most feeds never need it

    statuses = {status.sensor: status for status in heard()}
    for sensor, (time, ground) in coverages.items():
        last_look = format_time(time)
        unheard = SensorStatus(sensor, "quiet", last_look, 0, [0.0, 0.0], 0.0, 1.0, 0.0)
        status = statuses.setdefault(sensor, unheard)
        status.coverage = msgspec.json.decode(shapely.to_geojson(shapely.from_wkb(ground)))
        status.last_seen = max(status.last_seen, last_look, key=lambda text: text.rstrip("Z"))
        status.status = "ok" if time > cutoff else status.status
    return sorted(statuses.values(), key=attrgetter("sensor"))
