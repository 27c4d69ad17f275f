"""Adds the sighted vehicles to a snapshot of the plotted ones, and sightings to their hosts."""

from dataclasses import dataclass, field, replace

import numpy as np

from stream_agg._engine.elements import Elements
from stream_agg._engine.sightings.groups import SightedGroup
from stream_agg._engine.sightings.motion import ERROR, PLACE, SPEED_ERROR, VELOCITY
from stream_agg._engine.sightings.records import Spot
from stream_agg._engine.sightings.roster import Berth, Mention
from stream_agg._engine.standing import SIDE_DISPUTED
from stream_agg._engine.vehicles.classification.belief import judge_types
from stream_agg._engine.vehicles.classification.evidence import grown
from stream_agg._engine.vehicles.layer import VehicleLayer
from stream_agg._engine.vehicles.output.snapshot import VehicleSnapshot
from stream_agg._engine.vehicles.store.intake import condition_numbers
from stream_agg._engine.vehicles.store.records import MEMBER

_LEAST_EXISTENCE = 0.5  # somebody has counted it
_SCATTER = 1 / 6  # one sigma per axis of a vehicle about its group's middle, in spans


@dataclass
class _Shown:
    """A vehicle of the picture that sightings bear on: its berths, and the group of each."""

    row: int
    berths: list[tuple[Berth, SightedGroup]] = field(default_factory=list)

    def recent(self) -> list[Mention]:
        return [mention for berth, _ in self.berths for mention in berth.recent]


def with_sightings(
    plotted: VehicleSnapshot, layer: VehicleLayer, groups: list[SightedGroup], span_m: float
) -> VehicleSnapshot:
    """Every berth that has a serial is shown: in its host, or as a vehicle of its own."""
    count = len(plotted.starts)
    hosts: dict[int, _Shown] = {}
    own: list[_Shown] = []
    for group in groups:
        for berth in filter(lambda berth: berth.serial, group.berths):
            if berth.host is None:
                own.append(_Shown(count + len(own), [(berth, group)]))
            else:
                hosts.setdefault(berth.host, _Shown(berth.host)).berths.append((berth, group))
    shown = [*(hosts[row] for row in sorted(hosts)), *own]
    elements = _elements(plotted.elements, shown, len(own), span_m)
    traits = _traits(plotted.traits, elements.affiliation, shown)
    spots = [spot for group in groups for spot in group.spots]
    snapshot = _with_members(plotted, layer, shown, len(own), spots)
    verdicts = grown(plotted.verdicts, count + len(own))
    verdicts[[each.row for each in shown]] = _verdicts(plotted, snapshot, layer, shown, elements)
    order = np.argsort(elements.serial)
    return replace(
        snapshot,
        elements=Elements(*(column[order] for column in elements)),
        traits=traits[order],
        judge=lambda: verdicts[order],
        starts=snapshot.starts[order],
        unexplained=(len(snapshot.members) - float(elements.reports.sum()))
        / max(len(snapshot.members), 1),
    )


def _elements(plotted: Elements, shown: list[_Shown], more: int, span_m: float) -> Elements:
    count = len(plotted.serial)
    found = Elements(*(grown(column, count + more) for column in plotted))
    found.types[count:], found.last_seen[count:], found.error_m[count:] = 1.0, -np.inf, np.inf
    for each in shown:
        row = each.row
        for berth, group in each.berths:
            recent, estimate = berth.recent, group.estimate
            error = np.hypot(estimate[ERROR], _SCATTER * span_m)
            # A host that its sensor has lost goes on with the group.
            if error < found.error_m[row] and group.last.time > found.last_seen[row]:
                found.position[row], found.velocity[row] = estimate[PLACE], estimate[VELOCITY]
                found.error_m[row] = error
                found.speed_error[row] = estimate[SPEED_ERROR] if group.motion_known else np.inf
            if row >= count:
                found.serial[row], found.confidence[row] = berth.serial, group.confidence
                in_doubt = berth is group.least_seen
                found.existence[row] = max(group.complete, _LEAST_EXISTENCE) if in_doubt else 1.0
            types = found.types[row] * berth.types
            found.types[row] = types / types.sum()
            found.last_seen[row] = max(found.last_seen[row], *(spot.time for spot, _ in recent))
            found.reports[row] += len(recent)
    return found


def _traits(plotted: np.ndarray, sides: np.ndarray, shown: list[_Shown]) -> np.ndarray:
    """It sets the sides too. A condition is what was last said, unless a sensor gives one."""
    traits = grown(plotted, len(sides))
    traits["altitude_m"][len(plotted) :] = np.nan
    for each in shown:
        own = traits[each.row]
        said = {sides[each.row], *(group.affiliation for _, group in each.berths)} - {0}
        if len(said) > 1:
            own["disputed"] |= SIDE_DISPUTED
        sides[each.row] = 0 if own["disputed"] & SIDE_DISPUTED else max(said, default=0)
        spot, report = max(each.recent(), key=lambda mention: mention.spot.order)
        if spot.reports is not None and spot.reports.conditions[report] and not own["condition"]:
            own["condition"] = condition_numbers(spot.reports.conditions)[report]
    return traits


def _with_members(
    plotted: VehicleSnapshot, layer: VehicleLayer, shown: list[_Shown], more: int, spots: list[Spot]
) -> VehicleSnapshot:
    """Each mention is a member, as a plot would be. Those that are in no vehicle come last."""
    reports = [Mention(spot, report) for spot in spots for report in range(len(spot.account.words))]
    number = {mention: i for i, mention in enumerate(reports)}
    names = list(dict.fromkeys(spot.sensor for spot in spots))
    names = plotted.sensor_names + [name for name in names if name not in plotted.sensor_names]
    table = _member_table(reports, names, layer)
    table["place"] = len(plotted.ids.numbers) + np.arange(len(reports))

    lists = [[number[mention] for mention in each.recent()] for each in shown]
    used = np.array([i for own in lists for i in own], np.int64)
    spare = np.repeat(np.arange(len(table)), table["count"] - np.bincount(used, None, len(table)))
    end, sizes = len(plotted.members), np.array([*map(len, lists)], np.int64)
    ends = np.append(plotted.starts + plotted.elements.reports.astype(np.int64), np.full(more, end))
    at = np.repeat(ends[[each.row for each in shown]], sizes)
    members = np.insert(
        plotted.members, np.append(at, np.full(len(spare), end)), table[np.append(used, spare)]
    )
    moved = np.searchsorted(np.sort(at), plotted.starts, "right")
    own_sizes = sizes[len(sizes) - more :]
    own_starts = end + len(used) - own_sizes[::-1].cumsum()[::-1]

    ids = [id_ for spot in spots if spot.reports is not None for id_ in spot.reports.ids]
    learned = grown(plotted.learned, len(names))
    np.maximum.at(learned["last_seen"], table["sensor"], table["stamp"])
    learned["last_heard"][table["sensor"]] = plotted.tick
    return replace(
        plotted,
        members=members,
        starts=np.append(plotted.starts + moved, own_starts),
        ids=plotted.ids.followed_by(ids),
        sensor_names=names,
        learned=learned,
    )


def _member_table(
    mentions: list[Mention], names: list[str | None], layer: VehicleLayer
) -> np.ndarray:
    sensors = {name: number for number, name in reversed(list(enumerate(names)))}
    table = np.zeros(len(mentions), MEMBER)
    table["stamp"] = [spot.time for spot, _ in mentions]
    table["sensor"] = [sensors.get(spot.sensor, len(names)) for spot, _ in mentions]
    table["kind"] = layer.window.evidence.number([spot.account.words[i][0] for spot, i in mentions])
    table["count"] = [spot.account.words[i][1] for spot, i in mentions]
    return table


def _verdicts(
    plotted: VehicleSnapshot,
    snapshot: VehicleSnapshot,
    layer: VehicleLayer,
    shown: list[_Shown],
    elements: Elements,
) -> np.ndarray:
    """Dempster's rule over each vehicle's plots and mentions, and what is kept of earlier ones."""
    rows = np.array([each.row for each in shown], np.int64)
    past = [
        [m for berth, _ in each.berths for m in berth.mentions if m.spot.reports is None]
        for each in shown
    ]
    earlier = _member_table([m for own in past for m in own], snapshot.sensor_names, layer)
    sizes = elements.reports[rows].astype(np.int64)
    picks = np.arange(sizes.sum()) + np.repeat(
        snapshot.starts[rows] - sizes.cumsum() + sizes, sizes
    )
    past_sizes = np.array([*map(len, past)], np.int64)
    members = np.insert(snapshot.members[picks], np.repeat(sizes.cumsum(), past_sizes), earlier)
    sizes += past_sizes

    hosts = rows[rows < len(plotted.starts)]
    counts = np.diff(plotted.past_ends, prepend=0)
    tallies, ends = (
        plotted.past[np.repeat(np.isin(np.arange(len(counts)), hosts), counts)],
        counts[hosts].cumsum(),
    )
    ends = np.append(ends, np.full(len(rows) - len(ends), len(tallies)))
    evidence = elements.types[rows], sizes.cumsum() - sizes, sizes.astype(np.float64), members
    return judge_types(layer.type_frame, *evidence, tallies, ends)
