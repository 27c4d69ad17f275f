"""The groups of one tick: where each is, what it is made of, and how sure that is."""

from dataclasses import dataclass

import numpy as np

from stream_agg._engine.sightings.association import Association
from stream_agg._engine.sightings.energy import SightingEnergy
from stream_agg._engine.sightings.motion import tells_motion
from stream_agg._engine.sightings.records import Group, Spot, accounts_of, with_settled
from stream_agg._engine.sightings.roster import Berth, hand_out, name_groups, refit

_UNTHOUGHT_OF = 0.005  # the odds on a rival that was never weighed; fitted on simulated feeds


@dataclass(slots=True)
class SightedGroup:
    """A group that has a sighting in the window."""

    spots: list[Spot]  # those in the window
    last: Spot
    berths: list[Berth]
    estimate: np.ndarray  # as `motion` writes it
    motion_known: bool
    affiliation: int
    complete: float  # the chance that it has as many vehicles as berths
    least_seen: Berth  # the one that is in doubt if it has not
    confidence: float


class Register:
    """Keeps each group's roster from tick to tick."""

    def __init__(self) -> None:
        self.rosters: dict[int, list[Berth]] = {}  # by the group's serial
        self.next_serial = 1

    def muster(self, association: Association, time: float, cutoff: float) -> list[SightedGroup]:
        self._name(list(association.groups()))
        energy, found = association.energy(time), []
        for formation in association.formations:
            if all(group[-1].reports is None for group in formation):
                continue
            rows = [spot.row for group in formation for spot in group]
            moves = len(rows) > len(formation) or any(map(tells_motion, rows))
            for group, estimate in zip(formation, energy.estimates(formation, time), strict=True):
                if group[-1].reports is not None:
                    spots = with_settled(group)
                    berths, complete = self._berths(energy, group)
                    found.append(
                        SightedGroup(
                            spots=[spot for spot in spots if spot.reports is not None],
                            last=group[-1],
                            berths=berths,
                            estimate=estimate,
                            motion_known=moves,
                            affiliation=max(spot.affiliation for spot in spots),
                            complete=complete,
                            least_seen=min(berths[::-1], key=lambda each: len(each.mentions)),
                            confidence=_confidence(association, group, cutoff),
                        )
                    )
        return found

    def _name(self, groups: list[Group]) -> None:
        before, self.rosters = self.rosters, {}
        for group, serial in zip(groups, name_groups(groups), strict=True):
            if not serial:
                serial, self.next_serial = self.next_serial, self.next_serial + 1
            self.rosters[serial] = before.get(serial, []) if group[-1].reports is not None else []
            for spot in group:
                spot.serial = serial

    def _berths(self, energy: SightingEnergy, group: Group) -> tuple[list[Berth], float]:
        make_up, complete = energy.make_ups.likeliest(accounts_of(group))
        berths = self.rosters[group[0].serial] = refit(self.rosters[group[0].serial], make_up)
        hand_out(energy.make_ups, group, make_up, berths)
        return berths, complete


def _confidence(association: Association, group: Group, cutoff: float) -> float:
    """The chance that its sightings in the window are those of one real group, and all of them."""
    odds = _UNTHOUGHT_OF + sum(doubt.odds for doubt in group[-1].doubts if doubt.until > cutoff)
    # The less that groups keep their stations, the more mistakes no single exchange would undo.
    return 1 / (1 + odds * (1 + association.motion.wander / association.first_motion.wander))
