"""Writes units as consumers see them, field by field in the order of `Entity`."""

from functools import partial
from typing import Any

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.encoding.level import (
    KEY,
    SHARED_FIELDS,
    EncodedLevel,
    Parents,
    begin_entity,
    begin_field,
    describe,
    end_entity,
    put_description,
    put_number_field,
    put_text_field,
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
from stream_agg._engine.encoding.texts import NO_TEXT, Texts, pack_texts
from stream_agg._engine.units.energy.scene import NONE
from stream_agg._engine.units.energy.tables import LevelSpec
from stream_agg._engine.units.level import Grouping
from stream_agg._engine.units.output.explanation import explain
from stream_agg._method.matching import NO_SLOT

_ALTERNATIVES = 3
_UNIT_ROW = np.dtype(
    [
        *SHARED_FIELDS,
        ("fit", "f8"),
        ("confidence", "f8"),
        ("start", "i8"),  # where its parts are
        ("stop", "i8"),
        ("first_slot", "i8"),  # where its template's are
        ("kinds", "i8"),
    ]
)
_PART = np.dtype([("id", "i8"), ("slot", "i8"), ("core", "?"), ("surplus", "?")], align=True)


def encode_units(
    spec: LevelSpec,
    grouping: Grouping,
    names: list[str],
    ids: list[str],
    parents: Parents,
    encoding: str,
) -> EncodedLevel:
    """`names` are the elements' ids, and `ids` the units'."""
    level, (members, units, _) = EncodedLevel(encoding), grouping.state
    if not len(units):
        return level
    slots, credible, fits = explain(grouping)
    rows, words = describe(_UNIT_ROW, grouping.units, spec.name, ids, parents)
    template, first_template = units["template"], words.add(spec.templates)
    typed = template != NONE
    rows["type"] = np.where(typed, first_template + template, NO_TEXT)
    rows["fit"], rows["conflict"] = units["fit"], units["conflict"]
    rows["confidence"] = units["right"] * units["chance"]
    wanted = grouping.scene.templates[template[typed]]
    rows["first_slot"][typed], rows["kinds"][typed] = wanted["start"], wanted["kinds"]

    owner = members["unit"][: len(names)]
    order = np.argsort(owner, kind="stable")
    owner = owner[order]
    edges = np.searchsorted(owner, np.arange(len(units) + 1))
    rows["start"], rows["stop"] = edges[:-1], edges[1:]
    parts = np.empty(len(order), _PART)
    parts["id"], parts["slot"] = words.add(names) + order, slots[order]
    parts["core"] = credible[order] & ((parts["slot"] >= 0) | ~typed[owner])
    parts["surplus"] = typed[owner] & (parts["slot"] == NO_SLOT)

    first_type = words.add(spec.types)
    tables = rows, parts, fits, grouping.scene.slots, pack_texts(words), first_template, first_type
    level.write(ids, rows, words, len(parts), partial(_write_units, *tables))
    for row, own in zip(members["unit"][len(names) :].tolist(), grouping.report_ids, strict=True):
        unit = level[row]
        unit.reports = list(dict.fromkeys([*(unit.reports or ()), *own]))
    return level


@kernel
def _write_units(
    rows: np.ndarray,
    parts: np.ndarray,
    fits: np.ndarray,
    slots: np.ndarray,
    words: Texts,
    first_template: int,
    first_type: int,
    order: np.ndarray,
    page: Page,
) -> None:
    for i in order:
        row = rows[i]
        begin_entity(page, words, row)
        _put_parts(page, words, KEY.members, parts, row)
        put_description(page, words, row)
        _put_alternatives(page, words, first_template, fits, i)
        put_number_field(page, words, KEY.fit, row.fit, 3)
        _put_parts(page, words, KEY.core, parts, row)
        _put_slots(page, words, KEY.filled, parts, row, slots, first_type)
        _put_slots(page, words, KEY.missing, parts, row, slots, first_type)
        _put_parts(page, words, KEY.surplus, parts, row)
        put_number_field(page, words, KEY.confidence, row.confidence, 3)
        begin_field(page, words, KEY.reports)
        end_list(page)
        end_entity(page, row)


@lean
def _put_parts(page: Page, words: Texts, key: int, parts: np.ndarray, row: Any) -> None:
    """The field `members`, `core` or `surplus`."""
    begin_field(page, words, key)
    for k in range(row.start, row.stop):
        if key == KEY.members or (parts[k].core if key == KEY.core else parts[k].surplus):
            put_text(page, words, parts[k].id)
    end_list(page)


@lean
def _put_slots(
    page: Page,
    words: Texts,
    key: int,
    parts: np.ndarray,
    row: Any,
    slots: np.ndarray,
    first_type: int,
) -> None:
    """The field `filled` or `missing`."""
    begin_field(page, words, key)
    for kind in range(row.kinds):
        slot, held = slots[row.first_slot + kind], 0
        for k in range(row.start, row.stop):
            held += int(parts[k].slot == kind)
        if key == KEY.filled and held:
            begin_field(page, words, first_type + slot.type)
            for k in range(row.start, row.stop):
                if parts[k].slot == kind:
                    put_text(page, words, parts[k].id)
            end_list(page)
        elif key == KEY.missing and held < slot.count:
            put_key(page, words, first_type + slot.type)
            put_count(page, slot.count - held)
    end_map(page)


@lean
def _put_alternatives(page: Page, words: Texts, first: int, fits: np.ndarray, i: int) -> None:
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
        put_text_field(page, words, KEY.type, first + best)
        put_number_field(page, words, KEY.fit, top, 3)
        end_map(page)
    end_list(page)
