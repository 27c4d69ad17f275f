"""Carries out an area's corrections, in their order among its reports.

A retraction takes reports out of the window, and keeps them for an `undo`. The other kinds become
rulings, which the unit levels obey. A refused correction changes nothing.
"""

import math
from collections.abc import Collection, Iterator
from typing import Protocol

import numpy as np

from stream_agg._engine.checkpoint import State
from stream_agg._engine.stored_reports import reports_from_state, reports_state
from stream_agg._engine.units.hierarchy import Hierarchy
from stream_agg._engine.units.inputs.checks import CorrectionError
from stream_agg._engine.units.inputs.corrections import MOST_CORRECTIONS
from stream_agg._model.reports import BY_COT, Cause, Correction, Rejection, ReportBatch


class ReportStore(Protocol):
    """An area's reports, wherever they are."""

    def holds(self, id_: str) -> bool: ...
    def ids_of_track(self, sensor: str | None, track: str) -> list[str]: ...
    def retract(self, ids: Collection[str]) -> list[ReportBatch]: ...
    def reinstate(self, batch: ReportBatch) -> None: ...
    def let_go(self, sensor: str | None, track: str) -> bool: ...


class Corrector:
    def __init__(self, units: Hierarchy) -> None:
        self._units = units
        self._heard: dict[str, float] = {}  # the window's corrections, and when each was taken in
        self._retracted: dict[str, ReportBatch] = {}  # by the correction's id

    def __bool__(self) -> bool:
        return bool(self._heard)

    def __contains__(self, id_: object) -> bool:
        return id_ in self._heard or id_ in self._units.ledger

    def heard_since(self, time: float) -> bool:
        return time <= max(self._heard.values(), default=-math.inf)

    def retracted_ids(self) -> Iterator[str]:
        return (id_ for batch in self._retracted.values() for id_ in batch.ids)

    def hopeless(self, row: ReportBatch) -> Rejection | None:
        """A refusal that no picture made in the meantime could avert."""
        if (correction := row.corrections[0]) and correction.kind not in ("retract", "undo"):
            try:
                self._units.directory.ruling(row.ids[0], row.time[0], correction)
            except CorrectionError as error:
                return None if error.for_now else _refusal(row, error)
        return None

    def apply(self, row: ReportBatch, now: float, reports: ReportStore) -> Rejection | None:
        """Carry out a batch of one correction, or say why not."""
        id_, correction, ledger = row.ids[0], row.corrections[0], self._units.ledger
        assert correction is not None
        try:
            if correction.kind == "retract":
                self._retract(row, correction, reports)
            elif correction.kind == "undo":
                self._undo(correction.undoes or "", reports)
            elif len(ledger) >= MOST_CORRECTIONS:
                problem = f"the area holds {MOST_CORRECTIONS:,} corrections already; undo some"
                return Rejection(row.origins[0], Cause.LIMIT, "correction", problem)
            else:
                ledger.add(self._units.directory.ruling(id_, float(row.time[0]), correction))
        except CorrectionError as error:
            return _refusal(row, error)
        self._heard[id_] = now
        return None

    def _retract(self, row: ReportBatch, correction: Correction, reports: ReportStore) -> None:
        held = False
        if correction.report is not None:
            ids = [correction.report] if reports.holds(correction.report) else []
            missing = CorrectionError("report", f"the window has no report {correction.report!r}")
        else:
            sensor, track = row.sensors[0], row.tracks[0] or ""
            ids, held = reports.ids_of_track(sensor, track), reports.let_go(sensor, track)
            problem = f"the window has no report of track {track!r} from sensor {sensor!r}"
            missing = CorrectionError("track", problem)
        if removed := reports.retract(set(ids)) if ids else []:
            self._retracted[row.ids[0]] = ReportBatch.join(removed)
        elif correction.by != BY_COT and not held:
            raise missing

    def _undo(self, id_: str, reports: ReportStore) -> None:
        if id_ in self._units.ledger:
            self._units.ledger.remove(id_)
        elif id_ in self._retracted:
            reports.reinstate(self._retracted.pop(id_))
        else:
            raise CorrectionError("undoes", f"no correction {id_!r} is in force")

    def expire(self, cutoff: float) -> list[str]:
        """Forget what is no later than `cutoff`. Returns the ids of retracted reports that went."""
        if not self._heard:
            return []
        self._heard = {id_: time for id_, time in self._heard.items() if time > cutoff}
        gone: list[str] = []
        for id_, batch in list(self._retracted.items()):
            old = batch.time <= (cutoff if id_ in self._heard else math.inf)
            gone += [batch.ids[row] for row in np.flatnonzero(old).tolist()]
            if old.all():
                del self._retracted[id_]
            elif old.any():
                self._retracted[id_] = batch.take(np.flatnonzero(~old)).without_origins()
        return gone

    def state(self) -> State:
        retracted = {id_: reports_state([batch]) for id_, batch in self._retracted.items()}
        return {"heard": self._heard, "retracted": retracted}

    def load(self, state: State) -> None:
        self._heard = dict(state["heard"])
        self._retracted = {id_: reports_from_state(s) for id_, s in state["retracted"].items()}


def _refusal(row: ReportBatch, error: CorrectionError) -> Rejection:
    return Rejection(row.origins[0], Cause.INVALID, error.field, str(error))
