"""The corrections in force, with what a picture leaves out of them.

A picture gives neither a correction's values nor those of an unseen unit. Both are known only from
having seen the pictures before it.
"""

from collections.abc import Collection, Sequence
from typing import Any

import msgspec

from stream_agg._history.events import find_entity
from stream_agg._model.config import Config
from stream_agg._model.picture import AppliedCorrection, Entity, Picture, format_time
from stream_agg._web.lookup import level_order

_LISTED = 200
_FIELD_OF = {"name": "name", "retype": "type", "attach": "parent", "detach": "parent"}

Listed = dict[str, Any]


def corrections_in_force(
    picture: Picture,
    config: Config,
    known: Sequence[Listed] = (),
    previous: Picture | None = None,
    undone: Collection[str] = (),
) -> list[Listed]:
    """Each once, with the entities that it bears on. The most contradicted come first.

    `known` is an earlier answer, and `undone` has the ids of those that have been undone since.
    """
    borne: dict[str, tuple[AppliedCorrection, list[Entity]]] = {}
    for entity in picture.entities:
        for correction in entity.corrections or ():
            borne.setdefault(correction.id, (correction, []))[1].append(entity)
    before, found = {each["id"]: each for each in known}, []
    levels = level_order(picture, config) if borne.keys() - before.keys() else []
    for id_, (correction, entities) in borne.items():
        # Of a member and its unit, it is the member that has changed.
        values = before.get(id_) or _values(
            correction, min(entities, key=lambda entity: levels.index(entity.level)), previous
        )
        ids = [entity.id for entity in entities]
        found.append({**values, **msgspec.structs.asdict(correction), "entities": ids})
    unseen, now = {unit.id for unit in picture.unseen}, format_time(picture.time)
    for id_, each in before.items():
        stands = id_ not in borne and id_ not in undone and each["time"][:-1] <= now[:-1]
        if stands and (ids := [key for key in each["entities"] if key in unseen]):
            found.append({**each, "entities": ids})
    return sorted(found, key=lambda each: (each["conflict"], each["time"]))[::-1][:_LISTED]


def _values(correction: AppliedCorrection, entity: Entity, previous: Picture | None) -> Listed:
    """`now` and `was`, as far as the two pictures tell."""
    field = _FIELD_OF.get(correction.correction)
    alike = [each for each in entity.corrections or () if _FIELD_OF.get(each.correction) == field]
    if not field or alike[-1].id != correction.id:
        return {}
    values = {"now": getattr(entity, field)}
    old = previous and find_entity(previous, entity.id)
    if old and all(each.id != correction.id for each in old.corrections or ()):
        values["was"] = getattr(old, field)
    return values
