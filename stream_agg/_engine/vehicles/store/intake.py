"""Turns reports into plots, and back."""

from functools import lru_cache
from hashlib import blake2b
from typing import Any

import numpy as np

from stream_agg._engine.vehicles.classification.evidence import Numbering, grown
from stream_agg._engine.vehicles.store.records import PLOT, STATED
from stream_agg._engine.vehicles.store.window import PlotWindow
from stream_agg._model.reports import DEFAULT_AREA, ReportBatch

_SPARE_NAMES = 1_000


@lru_cache(maxsize=1 << 16)
def name_key(sensor: str | None, name: str | None) -> int:
    """An odd number for a sensor's track or scan, or 0 for none. Checkpoints hold these."""
    if name is None:
        return 0
    digest = blake2b(repr((sensor, name)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True) | 1


class PlotIntake:
    """Keeps the texts that plots refer to by number."""

    def __init__(self) -> None:
        self.sensors = Numbering([None])
        self.names: dict[int, str] = {}  # of labels and scans
        self.tidy_at = _SPARE_NAMES

    def plots(self, batch: ReportBatch, window: PlotWindow) -> tuple[np.ndarray, np.ndarray]:
        """A plot for each report, and their ids. Reports of several vehicles are sightings."""
        plots = np.zeros(len(batch), PLOT)
        plots["stamp"], plots["affiliation"] = batch.time, batch.affiliation
        for name in (*STATED, "count"):
            plots[name] = getattr(batch, name)
        plots["kind"] = window.evidence.number(batch.evidence)
        plots["sensor"], new = self.sensors.number(batch.sensors)
        if new:
            if len(self.sensors.values) > len(window.sensors):
                window.sensors = grown(window.sensors, 2 * len(self.sensors.values))
            window.sensors[new] = 0
        for field, names in (("label", batch.tracks), ("scan", batch.scans)):
            if names.count(None) < len(names):
                plots[field] = keys = list(map(name_key, batch.sensors, names))
                self.names.update((k, n) for k, n in zip(keys, names, strict=True) if n is not None)
        return plots, np.array(batch.ids, object)

    def reports(self, places: np.ndarray, window: PlotWindow) -> ReportBatch:
        """The reports that these plots came from, each once, oldest first."""
        places = window.in_time_order(places)
        place_of = dict(zip(window.ids.at(places), places.tolist(), strict=True))
        plots, size = window.plots[list(place_of.values())], len(place_of)
        stated: dict[str, Any] = {name: plots[name].copy() for name in STATED}
        return ReportBatch(
            time=plots["stamp"].copy(),
            **stated,
            count=plots["count"].astype(np.int64),
            affiliation=plots["affiliation"].astype(np.int64),
            ids=list(place_of),
            areas=[DEFAULT_AREA] * size,
            sensors=[self.sensors.values[sensor] for sensor in plots["sensor"].tolist()],
            tracks=list(map(self.names.get, plots["label"].tolist())),
            scans=list(map(self.names.get, plots["scan"].tolist())),
            evidence=[window.evidence.kinds.values[kind] for kind in plots["kind"].tolist()],
            origins=[None] * size,
        )

    def tidy(self, window: PlotWindow, heard_since: float) -> None:
        """Forget what nothing refers to, so that memory follows the window."""
        kinds = window.evidence.kinds
        if len(self.sensors) + len(kinds) + len(self.names) < self.tidy_at:
            return
        plots = window.plots[["sensor", "kind", "label", "scan"]][window.live]
        memory = window.memory[(window.tracks["alive"] > 0) & (window.bases["reports"] > 0)]
        memory = memory[memory["count"] > 0]
        heard = np.flatnonzero(
            (window.sensors["last_heard"] > heard_since) & (window.sensors["turns"] > 1)
        )
        self.sensors.keep_only(np.concatenate([plots["sensor"], memory["sensor"], heard]).tolist())
        kinds.keep_only(np.union1d(plots["kind"], memory["kind"]).tolist())
        used = set(np.union1d(plots["label"], plots["scan"]).tolist())
        self.names = {key: name for key, name in self.names.items() if key in used}
        self.tidy_at = 2 * (len(self.sensors) + len(kinds) + len(self.names)) + _SPARE_NAMES
