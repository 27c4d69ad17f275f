"""Checked reports back to maps, for a topic."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stream_agg._formats.records.marks import MAPPED
from stream_agg._model.reports import (
    AFFILIATIONS,
    DEFAULT_AREA,
    OPTIONAL_NUMBERS,
    Correction,
    Look,
    ReportBatch,
)


def report_maps(batch: ReportBatch, mapped: bool = True) -> list[dict[str, Any]]:
    """With `mapped`, each is marked so that its reader applies no mapping to it."""
    maps: list[dict[str, Any]] = [
        {"time": time, **_fields(correction)}
        if correction
        else {"time": time, **_look_fields(look)}
        if look
        else {"time": time, "lat": lat, "lon": lon}
        if lat == lat
        else {"time": time}  # a line of bearing
        for time, lat, lon, correction, look in zip(
            batch.time.tolist(),
            batch.lat.tolist(),
            batch.lon.tolist(),
            batch.corrections,
            batch.looks,
            strict=True,
        )
    ]
    sides = [AFFILIATIONS[side] for side in batch.affiliation.tolist()]
    rare: list[tuple[str, Sequence[Any], Any]] = [
        (field, values, None)
        for field, values in (
            ("scan", batch.scans),
            ("level", batch.levels),
            ("track_kind", batch.track_kinds),
            ("condition", batch.conditions),
            ("name", batch.names),
        )
        if any(values)
    ]
    for name in OPTIONAL_NUMBERS:
        if not np.isnan(numbers := getattr(batch, name)).all():
            rare.append((name, numbers.tolist(), None))
    for field, values, absent in (
        ("id", batch.ids, ""),
        ("area", batch.areas, DEFAULT_AREA),
        ("sensor", batch.sensors, None),
        ("track", batch.tracks, None),
        ("error_m", batch.error_m.tolist(), None),
        ("speed_mps", batch.speed_mps.tolist(), None),
        ("course_deg", batch.course_deg.tolist(), None),
        ("count", batch.count.tolist(), 1),
        ("affiliation", sides, AFFILIATIONS[0]),
        *rare,
    ):
        for report, value in zip(maps, values, strict=True):
            if value != absent and value == value:  # NaN is "not given"
                report[field] = value
    for report, evidence in zip(maps, batch.evidence, strict=True):
        if len(evidence) > 1:
            report["evidence"] = [{"types": list(names), "mass": mass} for names, mass in evidence]
        elif evidence:
            names, mass = evidence[0]
            report["types"] = list(names)
            if mass == mass:
                report["mass"] = mass
        if mapped:
            report[MAPPED] = 1
    return maps


def _look_fields(look: Look) -> dict[str, Any]:
    from stream_agg._formats.values.outlines import as_geojson  # shapely is slow to load

    given = {name: value for name, value in look._asdict().items() if value is not None}
    return given | {"coverage": as_geojson(look.coverage)}


def _fields(correction: Correction) -> dict[str, str]:
    given = {name: value for name, value in correction._asdict().items() if value is not None}
    return {"correction": given.pop("kind"), **given}
