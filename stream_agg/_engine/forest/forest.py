"""One tick of holding: take in the tracks and the late reports, link, follow, and hear silence."""

from collections.abc import Iterable
from dataclasses import asdict

import numpy as np

from stream_agg._engine.checkpoint import State, put_records
from stream_agg._engine.forest import fixes, linking, paths
from stream_agg._engine.forest.claims import CLAIM, claims_of
from stream_agg._engine.forest.habits import Habits
from stream_agg._engine.forest.kin import follow
from stream_agg._engine.forest.linking import NO_PAIRS, Pairs
from stream_agg._engine.forest.looks import Lookout, Sweep
from stream_agg._engine.forest.merging import merged
from stream_agg._engine.forest.muster import Muster
from stream_agg._engine.forest.output import ForestView, show
from stream_agg._engine.forest.silence import MISSED, hear_silence
from stream_agg._engine.forest.table import (
    FIX,
    JUST_SEEN,
    KIN,
    NONE,
    ON_COURSE,
    WHEREABOUTS,
    Yardsticks,
    copy_fields,
    new_rows,
    recall,
)
from stream_agg._engine.forest.whereabouts import moving_chance, predict, start_from_fix
from stream_agg._engine.open_tick import Arrivals
from stream_agg._engine.vehicles.layer import VehicleLayer
from stream_agg._engine.vehicles.output.snapshot import VehicleSnapshot
from stream_agg._engine.vehicles.store.saved import types_by_name
from stream_agg._model.config import Config
from stream_agg._model.reports import ReportBatch

# In windows
_OPEN = 0.6  # how long a link may yet be changed
_STRANGER_OPEN = 2.0  # how long a row with none may yet prove to be an older one
_LONER_KEPT = 5.0  # how long a lone vehicle is kept once it is not shown

_UNREAL = 0.1


class Forest:
    def __init__(self, config: Config) -> None:
        self._config, self._scales = config, Yardsticks.of(config)
        self.rows = new_rows(0, len(config.vehicles.types))
        self._habits, self._lookout = Habits(), Lookout(self._scales)
        # The last tick's tracks, and the latest report of each
        self._tracks, self._tracks_seen = np.zeros(0, np.int64), np.zeros(0)
        self._least_unused = 0  # no row has had a serial from here on
        self._claims = np.zeros(0, CLAIM)
        self._told_of_limit = False
        self._in_view = np.zeros(0, np.int64)  # the rows that the last picture had

    def __len__(self) -> int:
        return len(self.rows)

    def update(
        self, snapshot: VehicleSnapshot, layer: VehicleLayer, arrivals: Arrivals
    ) -> ForestView:
        time, scales, habits = snapshot.tick, self._scales, self._habits
        self.rows["fresh"] = False
        self._withdraw(snapshot, layer)
        earliest = arrivals.vehicles.time.min() if arrivals.vehicles else np.inf
        self._take_tracks(fixes.of_tracks(snapshot, layer.window), earliest, layer)
        if arrivals.late:
            self._take_late(arrivals.late, layer)
        predict(self.rows, time, habits.halt_s(scales), scales)
        self._link_for_good(time, arrivals.late)
        vouched, marching = follow(self.rows, self.rows["fresh"], scales)
        if len(self.rows) and (sweeps := self._sweeps(arrivals)):
            before = self.rows["unmissed"].copy()
            loose = fixes.unexplained(snapshot, layer.window)
            silence = hear_silence(
                self.rows, sweeps, loose, vouched, marching, self._lookout, scales
            )
            # That it is not where it was is a reason to look for it elsewhere.
            (_, older), sound = self._rows_of(self._claims["newer"], self._claims["older"])
            self._claims["shared"][sound] /= silence[older]
            missed = (before >= MISSED) & (self.rows["unmissed"] < MISSED)
            habits.note_loners(self.rows[missed], False, scales)
            self._note_vanished()
        self._muster(time)
        paths.mark(self.rows, np.flatnonzero(self.rows["fresh"]), scales)
        crowded = self._forget(time)
        self._least_unused = layer.next_serial
        if crowded and not self._told_of_limit:
            self._told_of_limit = True
            most = self._config.limits.held_entities
            snapshot.notices.append(
                f"limits.held_entities is {most:,}, so the vehicles seen longest ago are dropped"
            )
        return self._show(snapshot)

    def let_go(self, label: int) -> bool:
        named = self.rows["label"] == label
        self._keep(~named)
        return bool(named.any())

    def note_units(self, ancestors: Iterable[tuple[np.ndarray, np.ndarray]]) -> None:
        """Level by level: the serial of each shown row's unit, and whether that is whole."""
        rows, kin = self.rows, np.full((len(self.rows), KIN), NONE)
        for level, (serials, whole) in zip(range(KIN), ancestors, strict=False):
            kin[self._in_view, level] = serials
            rows["room"][self._in_view] = ~whole
        # That one was lost on the move near some others says nothing of whose it is.
        lost = rows["last_seen"] < rows["time"] - JUST_SEEN * self._scales.window_s
        lost &= moving_chance(rows, self._scales) > 0.5
        stands = (np.isin(rows["kin"], kin) & (rows["kin"] != NONE)) | (rows["kin"][:, :1] == NONE)
        rows["kin"] = np.where(lost[:, None] & stands, rows["kin"], kin)
        rows["room"] &= rows["kin"][:, 0] != NONE

    def _show(self, snapshot: VehicleSnapshot) -> ForestView:
        """As things stand if the open links are right."""
        scales, rows = self._scales, self.rows
        view = merged(rows, *self._links(), self._habits.halt_s(scales), scales)
        if view is not rows:
            spoken_for = np.isin(view["serial"], np.minimum(rows["link"], rows["serial"]))
            follow(view, spoken_for | view["fresh"], scales)
        shown = show(view, snapshot, self._habits.trust(view, scales), self._config, scales)
        self._in_view = rows["serial"].searchsorted(view["serial"])
        for name in ("shown", "motion", "halted_since"):
            rows[name][self._in_view] = view[name]
        return shown

    def _note_vanished(self) -> None:
        rows, scales = self.rows, self._scales
        age = (rows["time"] - rows["last_seen"]) / scales.window_s
        lost = (age > JUST_SEEN) & (age < 1) & ~rows["vanished"] & (rows["kin"][:, 0] != NONE)
        lost &= (rows["weight"][:, ON_COURSE] < 0.5) & (moving_chance(rows, scales) > 0.5)
        rows["vanished"] |= lost
        self._habits.note_vanished(rows[lost], scales)

    def _keep(self, kept: np.ndarray) -> None:
        if not kept.all():
            self.rows = self.rows[kept]

    def _withdraw(self, snapshot: VehicleSnapshot, layer: VehicleLayer) -> None:
        """A track that ends before its reports leave the window was a mistake, or a part of
        another. So was a row that rests on it alone."""
        rows, tracks = self.rows, layer.window.tracks
        alive = np.append(tracks["serial"][tracks["alive"] > 0], snapshot.elements.serial)
        ended = (rows["track"] != 0) & ~np.isin(rows["track"], alive)
        early = ended & (rows["last_seen"] > snapshot.tick - self._scales.window_s + 1e-3)
        self._fold_types(np.flatnonzero(ended))
        early &= rows["serial"] == rows["track"]
        rows["track"][ended] = 0
        self._keep(~early)

    def _fold_types(self, which: np.ndarray) -> None:
        rows = self.rows
        rows["past_types"][which] = fixes.softened(rows["types"][which] * rows["past_types"][which])
        rows["types"][which] = 1.0

    def _take_tracks(self, seen: np.ndarray, earliest: float, layer: VehicleLayer) -> None:
        """`earliest` is the time of the first of this tick's reports."""
        rows = self.rows
        news = np.ones(len(seen), bool)
        _, at, before = np.intersect1d(seen["track"], self._tracks, True, True)
        news[at] = seen["last_seen"][at] != self._tracks_seen[before]
        self._tracks, self._tracks_seen = seen["track"].copy(), seen["last_seen"].copy()
        seen = seen[news]
        start_from_fix(seen, self._scales)
        seen["halting"] = self._habits.halting(seen, self._scales)
        _, at, own = np.intersect1d(seen["track"], rows["track"], return_indices=True)
        bound = seen[at]
        bound["real"] = np.maximum(bound["real"], rows["real"][own])
        recall(bound, np.arange(len(bound)), rows[own])
        bound["glimpsed"] = False
        copy_fields(rows, own, bound, [*FIX, *WHEREABOUTS, ("types",)])
        rows["fresh"][own] = True
        new = np.delete(seen, at)
        new["serial"] = new["track"]
        # A track of nothing but old reports may have been shed by a vehicle that has a row.
        for time in np.unique(new["last_seen"][new["last_seen"] < earliest]).tolist():
            own = np.flatnonzero(new["last_seen"] == time)
            new = np.delete(new, own[self._explain(new[own], time)])
        self._add(new, new["serial"] < self._least_unused, layer)

    def _add(self, new: np.ndarray, unnamed: np.ndarray, layer: VehicleLayer) -> None:
        if not len(new):
            return
        count, new["fresh"] = int(np.count_nonzero(unnamed)), True
        new["serial"][unnamed] = layer.next_serial + np.arange(count)
        layer.next_serial += count
        self.rows = np.concatenate([self.rows, new[new["serial"].argsort()]], dtype=new.dtype)

    def _take_late(self, late: ReportBatch, layer: VehicleLayer) -> None:
        seen = fixes.of_reports(late, self._config.vehicles, self._scales)
        start_from_fix(seen, self._scales)
        for time in np.unique(seen["last_seen"]).tolist():
            own = seen[seen["last_seen"] == time]
            own = own[~self._explain(own, time)]
            self._add(own, np.ones(len(own), bool), layer)

    def _explain(self, late: np.ndarray, time: float) -> np.ndarray:
        """Which fixes of a past time are of vehicles seen since. They tell only of their types."""
        rows = self.rows
        (new, old), explained = linking.at_their_time(rows, late, time, self._scales)
        rows["past_types"][old] = fixes.softened(rows["past_types"][old] * late["types"][new])
        recall(rows, old, late[new])
        explained[new] = True
        return explained

    def _link_for_good(self, time: float, late: ReportBatch | None) -> None:
        scales, habits = self._scales, self._habits
        if not (self.rows["serial"] >= self._least_unused).any():
            return
        labelled = linking.by_label(self.rows, scales)
        habits.labels_back += len(labelled[0])
        self._merge(*labelled)
        newer = self._new_to(late)
        self._merge(*linking.in_place(self.rows, newer, habits.lasting_labels, scales))
        rows, newer = self.rows, self._new_to(late)
        if habits.lasting_labels:
            newer = newer[rows["label"][newer] == 0]
        claims = claims_of(rows, newer, habits.trust(rows, scales), scales)
        new = np.maximum(claims["newer"], claims["older"]) >= self._least_unused
        self._claims = np.append(self._claims, claims[new])

    def _new_to(self, late: ReportBatch | None) -> np.ndarray:
        """The rows that are new, and those that began after a report that has only now come."""
        since = np.inf if late is None else late.time.min()
        rows = self.rows
        return np.flatnonzero((rows["serial"] >= self._least_unused) | (rows["first_seen"] > since))

    def _rows_of(self, newer: np.ndarray, older: np.ndarray) -> tuple[Pairs, np.ndarray]:
        """The rows of these pairs of serials, and which of the pairs are still possible."""
        rows = self.rows
        if not len(rows):
            return NO_PAIRS, np.zeros(len(newer), bool)
        at = np.minimum(rows["serial"].searchsorted([newer, older]), len(rows) - 1)
        sound = (rows["serial"][at] == [newer, older]).all(axis=0)
        sound &= rows["last_seen"][at[1]] < rows["first_seen"][at[0]]
        return (at[0, sound], at[1, sound]), sound

    def _links(self) -> Pairs:
        linked = self.rows[self.rows["link"] != 0]
        return self._rows_of(linked["serial"], linked["link"])[0]

    def _muster(self, time: float) -> None:
        rows, scales = self.rows, self._scales
        (newer, older), sound = self._rows_of(self._claims["newer"], self._claims["older"])
        self._claims = self._claims[sound]
        if rows["fresh"][newer].any():
            muster = Muster(rows, (newer, older), self._claims, self._habits.novelty, scales)
            newer, older = linking.unchained(*muster.links())
        else:
            newer, older = self._links()
        rows["linked_at"][newer] = np.where(rows["link"][newer], rows["linked_at"][newer], time)
        rows["link"] = 0
        rows["link"][newer] = rows["serial"][older]
        ripe = rows["linked_at"][newer] <= time - _OPEN * scales.window_s
        closed = rows["first_seen"] <= time - _STRANGER_OPEN * scales.window_s
        closed &= (rows["link"] == 0) & (rows["serial"] < self._least_unused)
        closed[newer[ripe]] = True
        self._claims = self._claims[~np.isin(self._claims["newer"], rows["serial"][closed])]
        self._merge(newer[ripe], older[ripe])
        age = time - self.rows["first_seen"] - _OPEN * scales.window_s
        new = (age >= 0) & (age < self._config.window.tick_s) & (self.rows["link"] == 0)
        self._habits.note_met(int((new & (self.rows["kin"][:, 0] != NONE)).sum()), True)

    def _merge(self, newer: np.ndarray, older: np.ndarray) -> None:
        rows, scales = self.rows, self._scales
        if len(newer):
            self._habits.note_retaken(rows[older], rows[newer], scales)
            self.rows = merged(rows, newer, older, self._habits.halt_s(scales), scales)

    def _sweeps(self, arrivals: Arrivals) -> list[Sweep]:
        sweeps = list(self._lookout.stated(arrivals.looks)) if arrivals.looks else []
        for batch in filter(None, (arrivals.vehicles, arrivals.late)):
            sweeps += self._lookout.inferred(batch)
        return sweeps

    def _forget(self, time: float) -> bool:
        """Returns whether there were more rows than the limit allows."""
        rows, scales = self.rows, self._scales
        age = time - rows["last_seen"]
        passing = (
            (rows["kin"][:, 0] == NONE)
            & ~rows["shown"]
            & (rows["label"] == 0)
            & (rows["link"] == 0)
        )
        passing &= (age > _LONER_KEPT * scales.window_s) & ~rows["fresh"]
        kept = (age < self._config.window.hold_s) & (rows["real"] > _UNREAL) & ~passing
        if (excess := np.count_nonzero(kept) - self._config.limits.held_entities) > 0:
            oldest = np.argsort(np.where(kept, -age, np.inf), kind="stable")[:excess]
            kept[oldest[age[oldest] >= scales.window_s]] = False
        self._keep(kept)
        return bool(excess > 0)

    def state(self) -> State:
        return {
            "rows": self.rows,
            "type_names": self._config.vehicles.types,
            "habits": asdict(self._habits),
            "sensors": self._lookout.state(),
            "tracks": [self._tracks, self._tracks_seen],
            "claims": self._claims,
            "least_unused": self._least_unused,
        }

    def load(self, state: State) -> None:
        saved = state["rows"]
        self.rows = new_rows(len(saved), len(self._config.vehicles.types))
        beliefs = ["types", "past_types"]
        put_records(
            self.rows, slice(None), saved[[n for n in saved.dtype.names if n not in beliefs]]
        )
        for name in beliefs:
            self.rows[name] = types_by_name(saved[name], state["type_names"], self._config)
        self._habits, self._least_unused = Habits(**state["habits"]), state["least_unused"]
        self._tracks, self._tracks_seen = state["tracks"]
        self._claims = state["claims"].astype(CLAIM)
        self._lookout.load(state["sensors"])
