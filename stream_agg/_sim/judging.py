"""Holds each picture against the truth. An entity is the set of reports under it in the window."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from stream_agg._model.config import VEHICLE, Config, Window
from stream_agg._model.reports import DEFAULT_AREA
from stream_agg._sim.truth import Truth

Document = Mapping[str, Any]

REPORTS_TO_BE_OWED = 3
MEMBERS_TO_BE_OWED = 2
_VEHICLE_OVERLAP = 0.5
_UNIT_OVERLAP = 0.8


@dataclass(frozen=True)
class Verdict:
    """On one published entity. `match` is the true entity that it is right about, if any."""

    entity: Document
    match: str | None = None
    shared_reports: int = 0


@dataclass(frozen=True)
class JudgedTick:
    area: str
    time: float
    picture: Document | None
    owed: dict[str, int]  # the true entities that a picture must show, and their report counts
    verdicts: list[Verdict]
    # Vehicles with too few reports of their own to be owed, but in a unit that was seen whole.
    counted: list[str]


def judge(
    config: Config, truth: Truth, reports: Iterable[Document], pictures: Iterable[Document]
) -> Iterator[JudgedTick]:
    """Every tick from each area's first full window on. An area's pictures come in time order."""
    arrivals = defaultdict(list)
    for report in reports:
        arrivals[report.get("area", DEFAULT_AREA)].append((report["id"], report["time"]))
    windows = {area: _windows(own, config.window) for area, own in arrivals.items()}
    upcoming = {area: next(own, None) for area, own in windows.items()}

    def catch_up(area: str, until: float, picture: Document | None) -> Iterator[JudgedTick]:
        while (due := upcoming.get(area)) and due[0] <= until:
            time, window = due
            yield _judge_tick(config, truth, area, time, window, picture if time == until else None)
            upcoming[area] = next(windows[area], None)

    for picture in pictures:
        time = round(datetime.fromisoformat(picture["time"]).timestamp(), 3)
        yield from catch_up(picture["area"], time, picture)
    for area in windows:
        yield from catch_up(area, math.inf, None)


def _windows(arrivals: list[tuple[str, float]], window: Window) -> Iterator[tuple[float, set[str]]]:
    """Each tick's time, and the reports in its window that arrived before it closed."""
    began = arrivals[0][1]
    tick = math.ceil(began / window.tick_s)
    recent: list[tuple[str, float]] = []
    for arrival in arrivals:
        while (time := round(tick * window.tick_s, 3)) < arrival[1]:
            recent = [item for item in recent if item[1] > time - window.length_s]
            if time >= began + window.length_s:
                yield time, {name for name, _ in recent}
            tick += 1
        recent.append(arrival)


def _judge_tick(
    config: Config, truth: Truth, area: str, time: float, window: set[str], picture: Document | None
) -> JudgedTick:
    levels = [VEHICLE, *(level.name for level in config.levels)]
    true, owed, counted = _true_entities(truth, levels, time, window)
    by_level = defaultdict(list)
    for entity in picture["entities"] if picture else ():
        by_level[entity["level"]].append(entity)
    verdicts: list[Verdict] = []
    # What a member may be: for a vehicle a report, and for a unit an entity of any lower level.
    below = {report: {report} for report in window}
    for level in levels:
        under = {
            entity["id"]: window.intersection(entity.get("reports") or ()).union(
                *(below.get(member, ()) for member in entity["members"])
            )
            for entity in by_level[level]
        }
        below = under if level == VEHICLE else below | under
        # A unit without a type claims nothing.
        claims = [e for e in by_level[level] if level == VEHICLE or e["type"] is not None]
        verdicts += _match(truth, claims, under, true[level])
    return JudgedTick(area, time, picture, owed, verdicts, counted)


def _true_entities(
    truth: Truth, levels: list[str], time: float, window: set[str]
) -> tuple[dict[str, dict[str, set[str]]], dict[str, int], list[str]]:
    """The reports under each entity that a picture may show, by level; those that it must show;
    and the vehicles that were only counted."""
    own: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for report in window:
        if (source := truth.source[report]) is not None:
            own[truth.entities[source].level][source].add(report)
    under = own[VEHICLE]
    due = {name for name, reports in under.items() if len(reports) >= REPORTS_TO_BE_OWED}
    allowed = {VEHICLE: dict(under)}
    owed = {name: len(under[name]) for name in due}
    parents = truth.parents(time)
    sighted = {name for level in levels[1:2] for name in own[level]}
    members = dict(under)
    for level in levels[1:]:
        under = own[level]
        # A report of the unit itself counts as a member does.
        strength = Counter[str | None]({name: len(reports) for name, reports in under.items()})
        strength.update(parents[name] for name in owed)
        for name, reports in members.items():
            if (parent := parents[name]) is not None and truth.entities[parent].level == level:
                under[parent] |= reports
        members |= under
        due = {name for name in under if strength[name] >= MEMBERS_TO_BE_OWED}
        allowed[level] = {name: under[name] for name in due}
        owed |= {name: len(under[name]) for name in due}
    sighted.intersection_update(owed)
    counted = [name for name, unit in parents.items() if unit in sighted and name not in owed]
    return allowed, owed, counted


def _match(
    truth: Truth, claims: list[Document], under: dict[str, set[str]], true: dict[str, set[str]]
) -> Iterator[Verdict]:
    owner = {report: name for name, reports in true.items() for report in reports}
    free = set(true)
    for entity in claims:
        reports = under[entity["id"]]
        votes = Counter(owner[report] for report in reports if report in owner)
        name, shared = votes.most_common(1)[0] if votes else ("", 0)
        right = False
        if name in free:
            overlap = shared / (len(reports) + len(true[name]) - shared)
            if entity["level"] == VEHICLE:
                right = overlap > _VEHICLE_OVERLAP
            else:
                typed = truth.entities[name].type in (None, entity["type"])
                right = typed and overlap > _UNIT_OVERLAP
        if right:
            free.remove(name)
        yield Verdict(entity, name, shared) if right else Verdict(entity)
