"""A sighting, the group that sightings are of, and the formation that groups move in."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from stream_agg._engine.sightings.makeup import Account, account_of, by_text
from stream_agg._model.reports import ReportBatch

SETTLED_ACCOUNTS = 4  # so many settled sightings still have a say in the make-up

_NOTHING = account_of(())

Look = tuple[str, float | str]  # a sensor, and a time or a scan


class Doubt(NamedTuple):
    """Rivals to a group that were weighed and rejected."""

    partner: int  # the serial of a sighting of the other group that they involve, or 0
    until: float  # they differ from the group in no later sighting
    odds: float


@dataclass(eq=False, slots=True)
class Spot:
    """One sighting. It is hashed by identity, so no result may depend on the order of a set."""

    order: tuple[float, int]  # its time, then a serial
    sensor: str | None
    track: str | None  # the observer's own name for the group
    row: np.ndarray  # as `motion` reads it
    affiliation: int = 0
    account: Account = _NOTHING
    reports: ReportBatch | None = None  # as in the account; None once it has left the window
    # A group's oldest sighting stands for those that are too old to revise, oldest first.
    settled: list["Spot"] = field(default_factory=list)
    serial: int = 0  # of the group that it was last published in
    doubts: list[Doubt] = field(default_factory=list)  # of its group, while it is the last
    unrevised: bool = False  # likewise: a correction or a late report has changed the group
    time: float = field(init=False)
    looks: tuple[Look, ...] = ()  # whatever shares one is other vehicles

    def __post_init__(self) -> None:
        self.time = self.order[0]

    def retell(self, reports: ReportBatch) -> None:
        self.reports, self.affiliation = reports, int(reports.affiliation.max(initial=0))
        if self.sensor is not None:
            moments: list[float | str] = [self.time, *sorted(set(filter(None, reports.scans)))]
            self.looks = tuple((self.sensor, when) for when in moments)
        self.account = account_of(tuple(zip(reports.evidence, reports.count.tolist(), strict=True)))


Group = tuple[Spot, ...]  # in time order
Formation = tuple[Group, ...]  # in the order of their first sightings

by_order = attrgetter("order")


def as_group(spots: Iterable[Spot]) -> Group:
    return tuple(sorted(spots, key=by_order))


def as_formation(groups: Iterable[Group]) -> Formation:
    return tuple(sorted(filter(None, groups), key=lambda group: group[0].order))


def accounts_of(group: Group) -> tuple[Account, ...]:
    settled = [old.account for spot in group for old in spot.settled[-SETTLED_ACCOUNTS:]]
    return tuple(sorted([spot.account for spot in group] + settled, key=by_text))


def with_settled(group: Group) -> list[Spot]:
    return [each for spot in group for each in (*spot.settled, spot)]


def sides_of(group: Group) -> set[int]:
    return {spot.affiliation for spot in with_settled(group)} - {0}
