"""Reports that wait in an area, as checkpoints hold them."""

from collections.abc import Sequence
from typing import Any

from stream_agg._engine.checkpoint import State
from stream_agg._model.reports import Correction, Evidence, Look, ReportBatch


def reports_state(batches: Sequence[ReportBatch]) -> State | None:
    return dict(vars(ReportBatch.join(batches))) if batches else None


def reports_from_state(state: State) -> ReportBatch:
    evidence = [evidence_from_state(entry) for entry in state["evidence"]]
    columns: dict[str, Any] = {**state, "evidence": evidence}
    columns["corrections"] = [c and Correction(*c) for c in state.get("corrections", ())]
    columns["looks"] = [look and Look(*look) for look in state.get("looks", ())]
    return ReportBatch(**columns)


def evidence_from_state(entries: list[Any]) -> Evidence:
    return tuple((tuple(names), mass) for names, mass in entries)
