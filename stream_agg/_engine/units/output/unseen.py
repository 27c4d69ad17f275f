"""Remembered units, as consumers see them."""

import numpy as np

from stream_agg._engine.elements import entity_ids
from stream_agg._engine.era import Era
from stream_agg._engine.units.inputs.corrections import ByNumber, Rulings
from stream_agg._engine.units.level import UnitLevel
from stream_agg._model.geo import speed_and_course, to_degrees
from stream_agg._model.picture import UnseenUnit, format_time
from stream_agg._model.reports import AFFILIATIONS


def unseen_units(
    level: UnitLevel, unseen: np.ndarray, rulings: ByNumber, era: Era
) -> list[UnseenUnit]:
    if not len(unseen):
        return []
    spec, names = level.spec, level.roll.names()
    lat, lon = to_degrees(unseen["position"])
    speed, course = speed_and_course(lat, lon, unseen["velocity"])
    motion = np.column_stack(
        [lat.round(7) + 0.0, lon.round(7) + 0.0, speed.round(2), course.round(1) % 360]
    )
    templates, found = [*spec.templates, None], []
    for id_, (number, kind, side, seen, moving), (*place, pace, heading) in zip(
        entity_ids(spec.name, unseen["number"], era),
        unseen[["number", "seen_as", "side", "seen", "moving"]].tolist(),
        motion.tolist(),
        strict=True,
    ):
        own = rulings.get(number) or Rulings()
        retyped = own.retype.text if own.retype and own.retype.text in templates else None
        found.append(
            UnseenUnit(
                id=id_,
                level=spec.name,
                type=retyped or templates[kind],
                name=own.name.text if own.name else names.get(number),
                affiliation=AFFILIATIONS[side],
                last_seen=format_time(seen),
                lat=place[0],
                lon=place[1],
                speed_mps=pace if moving else None,
                course_deg=heading if moving and pace > 0 else None,
            )
        )
    return found
