"""Hands out each group's vehicles, and keeps their serials as its make-up is revised."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stream_agg._engine.sightings.makeup import MakeUp, MakeUps
from stream_agg._engine.sightings.records import Group, Spot, with_settled

_TYPE_MENTIONS = 12  # as many as the repeats of one sensor count for


class Mention(NamedTuple):
    """One vehicle of one report of a sighting."""

    spot: Spot
    report: int


@dataclass(eq=False, slots=True)
class Berth:
    """A place for one vehicle in a group."""

    kind: int
    serial: int = 0  # what it was last published as, or 0
    # Worked out in every tick
    mentions: list[Mention] = field(default_factory=list)
    types: np.ndarray = field(init=False)  # probabilities, from the mentions alone
    host: int | None = None  # the row of the plotted vehicle that it is

    @property
    def recent(self) -> list[Mention]:
        """The mentions that are in the window."""
        return [mention for mention in self.mentions if mention.spot.reports is not None]


def refit(roster: list[Berth], make_up: MakeUp) -> list[Berth]:
    """The berths of this make-up. One that changes its type keeps its serial."""
    wanted = Counter(dict(make_up))
    kept: list[Berth] = []
    spare: list[Berth] = []
    for berth in roster:
        (kept if wanted[berth.kind] > 0 else spare).append(Berth(berth.kind, berth.serial))
        wanted[berth.kind] -= 1
    return kept + [Berth(kind, spare.pop(0).serial if spare else 0) for kind in wanted.elements()]


def hand_out(make_ups: MakeUps, group: Group, make_up: MakeUp, berths: list[Berth]) -> None:
    """Note what was said of each berth's vehicle. A vehicle that was counted over goes to none."""
    of_kind: dict[int, list[Berth]] = {kind: [] for kind, _ in make_up}
    for berth in berths:
        of_kind[berth.kind].append(berth)
    for spot in with_settled(group):
        free = {kind: iter(own) for kind, own in of_kind.items()}
        for report, kind, count in make_ups.deal(spot.account, make_up):
            mention = Mention(spot, report)
            for _ in range(count):
                next(free[kind]).mentions.append(mention)
    for berth in berths:
        told = [spot.account.words[report][0] for spot, report in berth.mentions[-_TYPE_MENTIONS:]]
        berth.types = make_ups.types(tuple(told))


def name_groups(groups: list[Group]) -> list[int]:
    """A serial goes to the group that holds most of the sightings that bore it. Others get 0."""
    claims = sorted(
        (-votes, index, serial)
        for index, group in enumerate(groups)
        for serial, votes in Counter(spot.serial for spot in group if spot.serial).items()
    )
    serials, taken = [0] * len(groups), set()
    for _, index, serial in claims:
        if not serials[index] and serial not in taken:
            serials[index] = serial
            taken.add(serial)
    return serials
