"""Writes units as consumers see them, field by field in the order of `Entity`."""

from typing import NamedTuple

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.elements import Elements
from stream_agg._engine.encoding.level import (
    FIRST_TYPE,
    KEY,
    EncodedLevel,
    Lineage,
    begin_entity,
    begin_field,
    end_entity,
    put_description,
    put_number_field,
    put_standing,
    put_text_field,
    put_traits,
    vocabulary,
)
from stream_agg._engine.encoding.page import (
    Page,
    begin,
    end_list,
    end_map,
    put_count,
    put_key,
    put_text,
)
from stream_agg._engine.encoding.texts import NO_TEXT, Texts
from stream_agg._engine.units.energy.scene import NONE
from stream_agg._engine.units.energy.tables import LevelSpec
from stream_agg._engine.units.level import Grouping
from stream_agg._engine.units.output.strength import Strengths
from stream_agg._method.matching import NO_SLOT
from stream_agg._model.picture import Entity

_ALTERNATIVES = 3


class _Parts(NamedTuple):
    """The elements that have ids. Reports of whole units come after them, and have none."""

    ids: Texts
    members: np.ndarray  # MEMBER
    slot: np.ndarray
    credible: np.ndarray
    shown: np.ndarray


def write_units(
    level: EncodedLevel,
    spec: LevelSpec,
    grouping: Grouping,
    lineage: Lineage,
    part_ids: Texts,
    parts_shown: np.ndarray,
    strengths: Strengths,
) -> None:
    scene, (members, units, _) = grouping.scene, grouping.state
    slots, credible, fits = strengths.explanation
    words = vocabulary(spec.name, spec.templates + spec.labels + strengths.names)
    parts = _Parts(part_ids, members, slots, credible, parts_shown)
    elements = grouping.units._replace(error_m=lineage.standing["error_m"].copy())
    asked = scene.templates, scene.slots, strengths.counts, strengths.full
    level.write(len(members), _write, words, lineage, elements, units, parts, fits, *asked)
    if grouping.report_ids:
        owners = members["unit"][-len(grouping.report_ids) :].tolist()
        for row, own in zip(owners, grouping.report_ids, strict=True):
            if row in level:
                unit = level[row]
                unit.reports = list(dict.fromkeys([*(unit.reports or ()), *own]))


def adopt(unit: Entity, member: Entity, proxy: str) -> None:
    member.parent = unit.id
    for ids in (unit.members, unit.core, unit.surplus, *(unit.filled or {}).values()):
        if ids and proxy in ids:
            ids[ids.index(proxy)] = member.id


@kernel
def _write(
    words: Texts,
    lineage: Lineage,
    elements: Elements,
    units: np.ndarray,
    parts: _Parts,
    fits: np.ndarray,
    templates: np.ndarray,
    slots: np.ndarray,
    counts: np.ndarray,
    full: np.ndarray,
    order: np.ndarray,
    spans: np.ndarray,
    page: Page,
) -> bool:
    own, first_type = np.empty(len(parts.members), np.int64), FIRST_TYPE + len(templates)
    for row in order:
        unit, start, count = units[row], page.cursor[0].at, 0
        i, typed, wanted = unit.leader, unit.template != NONE, slots[:0]
        while i != NONE and parts.members[i].report == NONE:
            own[count], count, i = i, count + 1, parts.members[i].next
        if typed:
            template = templates[unit.template]
            wanted = slots[template.start : template.start + template.kinds]
        begin_entity(page, words, lineage, row, unit.template)
        _put_parts(page, words, KEY.members, parts, own, count, typed)
        put_description(page, words, lineage, elements, row, unit.conflict)
        _put_alternatives(page, words, fits, row)
        put_number_field(page, words, KEY.fit, unit.fit, 3)
        _put_parts(page, words, KEY.core, parts, own, count, typed)
        _put_slots(page, words, KEY.filled, parts, own, count, wanted, first_type)
        _put_slots(page, words, KEY.missing, parts, own, count, wanted, first_type)
        _put_parts(page, words, KEY.surplus, parts, own, count, typed)
        put_number_field(page, words, KEY.confidence, unit.right * unit.chance, 3)
        begin_field(page, words, KEY.reports)
        end_list(page)
        put_standing(page, words, lineage.standing[row])
        _put_strength(page, words, counts, row, full[row])
        put_traits(page, words, lineage.standing[row])
        end_entity(page, start, spans, row)
    return page.cursor[0].full == 0


@lean
def _put_parts(
    page: Page, words: Texts, key: int, parts: _Parts, own: np.ndarray, count: int, typed: bool
) -> None:
    """The field `members`, `core` or `surplus`."""
    begin_field(page, words, key)
    for k in range(count):
        slot = parts.slot[own[k]]
        core = parts.credible[own[k]] and (slot >= 0 or not typed)
        wanted = key == KEY.members or (core if key == KEY.core else typed and slot == NO_SLOT)
        if wanted and parts.shown[own[k]]:
            put_text(page, parts.ids, own[k])
    end_list(page)


@lean
def _put_slots(
    page: Page,
    words: Texts,
    key: int,
    parts: _Parts,
    own: np.ndarray,
    count: int,
    wanted: np.ndarray,
    first_type: int,
) -> None:
    """The field `filled` or `missing`."""
    begin_field(page, words, key)
    for kind in range(len(wanted)):
        slot, taken, shown = wanted[kind], 0, 0
        for k in range(count if slot.most else 0):
            there = _is_in(wanted, parts.slot[own[k]], slot.type)
            taken, shown = taken + int(there), shown + int(there and parts.shown[own[k]])
        if key == KEY.filled and shown:
            begin_field(page, words, first_type + slot.type)
            for k in range(count):
                if _is_in(wanted, parts.slot[own[k]], slot.type) and parts.shown[own[k]]:
                    put_text(page, parts.ids, own[k])
            end_list(page)
        elif key == KEY.missing and slot.most and taken < slot.least:
            put_key(page, words, first_type + slot.type)
            put_count(page, slot.least - taken)
    end_map(page)


@lean
def _is_in(slots: np.ndarray, row: int, column: int) -> bool:
    return row != NO_SLOT and slots[row].type == column


@lean
def _put_strength(page: Page, words: Texts, counts: np.ndarray, row: int, full: int) -> None:
    """A unit that is known only from reports of the whole has none: nobody has counted it."""
    have, named = 0, counts.shape[1] - 1
    for column in range(named + 1):
        have += counts[row, column]
    if not have:
        return
    begin_field(page, words, KEY.strength)
    put_key(page, words, KEY.have)
    put_count(page, have)
    if full == NONE:
        put_text_field(page, words, KEY.full, NO_TEXT)
    else:
        put_key(page, words, KEY.full)
        put_count(page, full)
    begin_field(page, words, KEY.by_type)
    for column in range(named):
        if counts[row, column]:
            put_key(page, words, len(words.edges) - 1 - named + column)
            put_count(page, counts[row, column])
    end_map(page)
    end_map(page)


@lean
def _put_alternatives(page: Page, words: Texts, fits: np.ndarray, i: int) -> None:
    """The best fits, and of equal ones the earlier template."""
    begin_field(page, words, KEY.alternatives)
    last, ceiling = NONE, np.inf
    for _ in range(_ALTERNATIVES):
        best, top = NONE, 0.0
        for t in range(fits.shape[1]):
            if fits[i, t] > top and (fits[i, t] < ceiling or (fits[i, t] == ceiling and t > last)):
                best, top = t, fits[i, t]
        if np.rint(1000 * top) == 0:
            break
        last, ceiling = best, top
        begin(page)
        put_text_field(page, words, KEY.type, FIRST_TYPE + best)
        put_number_field(page, words, KEY.fit, top, 3)
        end_map(page)
    end_list(page)
