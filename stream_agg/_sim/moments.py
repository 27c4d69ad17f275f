"""The true world at each of its recorded times, and what the reports so far have told of it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stream_agg._model import geo
from stream_agg._model.config import VEHICLE, Config
from stream_agg._sim.judging import MEMBERS_TO_BE_OWED, REPORTS_TO_BE_OWED, Document
from stream_agg._sim.truth import Truth


class Thing(NamedTuple):
    """A true entity, or one that a picture shows."""

    id: str
    type: str | None
    place: np.ndarray  # Earth-centred metres
    presence: float | None = None


class Moment(NamedTuple):
    """`real` and `oracle` have a list for each level."""

    time: float
    real: dict[str, list[Thing]]
    owed: set[str]
    oracle: dict[str, list[Thing]]  # what is owed, where it was last seen


@dataclass
class _Record:
    """What has been reported of one true entity."""

    reports: int = 0
    time: float = -np.inf
    degrees: tuple[float, float] | None = None
    votes: Counter[str] = field(default_factory=Counter)


def moments(config: Config, truth: Truth, reports: Iterable[Document]) -> Iterator[Moment]:
    """Each comes when its tick would close: at the first report that is later."""
    snapshots = {float(time): own for time, own in (truth.world or {}).items()}
    due = sorted(snapshots.items(), reverse=True)
    records: dict[str, _Record] = defaultdict(_Record)
    for report in reports:
        while due and due[-1][0] < report["time"]:
            yield _moment(config, truth, records, *due.pop())
        if source := truth.source[report["id"]]:
            _note(config, records[source], report)


def _note(config: Config, record: _Record, report: Document) -> None:
    record.reports += 1
    record.votes.update(name for name in report.get("types", ()) if name in config.vehicles.types)
    if report["time"] >= record.time and "lat" in report and "lon" in report:
        record.time, record.degrees = report["time"], (report["lat"], report["lon"])


def _moment(
    config: Config,
    truth: Truth,
    records: dict[str, _Record],
    time: float,
    snapshot: dict[str, tuple[float, float]],
) -> Moment:
    parents, lately = truth.parents(time), time - config.window.length_s / 2
    owed = {
        name
        for name, record in records.items()
        if name in snapshot
        # One that never had a unit is a passer-by, and is of interest only while it is in sight.
        if truth.entities[name].parent
        or (record.reports >= REPORTS_TO_BE_OWED and record.time > lately)
    }
    last_seen = {name: at for name in sorted(owed) if (at := records[name].degrees)}
    real, remembered = _under(snapshot, parents), _under(last_seen, parents)
    members: Counter[str | None] = Counter(parents[name] for name in owed)
    for level in config.levels:
        for name in real:
            # A report of the unit itself counts as a member does.
            strength = members[name] + (records[name].reports if name in records else 0)
            if truth.entities[name].level == level.name and strength >= MEMBERS_TO_BE_OWED:
                owed.add(name)
                members[parents[name]] += 1
                if name not in remembered and name in records and (at := records[name].degrees):
                    for above, places in _under({name: at}, parents).items():
                        remembered[above] += places
    moment = Moment(time, defaultdict(list), owed, defaultdict(list))
    for name, places in real.items():
        fact = truth.entities[name]
        moment.real[fact.level].append(Thing(name, fact.type, np.mean(places, axis=0)))
        if name in owed and name in remembered:
            kind = fact.type
            if fact.level == VEHICLE:
                kind = next((kind for kind, _ in records[name].votes.most_common(1)), None)
            moment.oracle[fact.level].append(Thing(name, kind, np.mean(remembered[name], axis=0)))
    return moment


def _under(
    degrees: dict[str, tuple[float, float]], parents: dict[str, str | None]
) -> dict[str, list[np.ndarray]]:
    """For these entities and all above them, the places of those that lie under each."""
    under = defaultdict(list)
    points = geo.to_cartesian(*np.array(list(degrees.values())).reshape(-1, 2).T)
    for name, point in zip(degrees, points, strict=True):
        chain: list[str] = [name]
        while (parent := parents[chain[-1]]) and parent not in chain:
            chain.append(parent)
        for entity in chain:
            under[entity].append(point)
    return under
