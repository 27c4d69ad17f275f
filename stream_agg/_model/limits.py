"""The `[limits]` table: bounds on input, all far above real use."""

from dataclasses import dataclass, fields

from stream_agg._model.table import Table


@dataclass(frozen=True)
class Limits:
    record_bytes: int = 8 * 2**20
    nesting: int = 32
    text_length: int = 256
    count: int = 1_000
    areas: int = 10_000
    window_reports: int = 2_000_000
    look_corners: int = 10_000
    held_entities: int = 1_000_000


def read_limits(root: Table) -> Limits:
    table = root.table("limits", [field.name for field in fields(Limits)])
    return Limits(**{key: table.count(key) for key in table.values})
