"""How the consumer group shares the work: routed partitions evenly, and all reports to one member.

Work stays where it is unless the shares are uneven, because each move costs a restore.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import msgspec
from aiokafka.coordinator.protocol import (
    ConsumerProtocolMemberAssignment,
    ConsumerProtocolMemberMetadata,
)

from stream_agg._service.settings import Topics


class Share(msgspec.Struct):
    """A member's work. It tells the group's leader of this when it joins."""

    partitions: list[int] = []
    routes: bool = False


def share_out(before: Mapping[str, Share], partitions: int) -> dict[str, Share]:
    members = sorted(before, key=lambda member: (-len(before[member].partitions), member))
    least, extra = divmod(partitions, len(members))
    quotas = {member: least + (rank < extra) for rank, member in enumerate(members)}
    after, free = {member: Share() for member in members}, set(range(partitions))
    for member, quota in quotas.items():
        after[member].partitions = sorted(free.intersection(before[member].partitions))[:quota]
        free.difference_update(after[member].partitions)
    for member, quota in quotas.items():
        after[member].partitions += sorted(free)[: quota - len(after[member].partitions)]
        free.difference_update(after[member].partitions)
    after[
        min(members, key=lambda member: (quotas[member], not before[member].routes))
    ].routes = True
    return after


class Assignor:
    """In the shape that aiokafka asks for."""

    name = "stream-agg-1"

    def __init__(self, topics: Topics, share: Callable[[], Share]) -> None:
        self._topics, self._share = topics, share

    def metadata(self, topics: Iterable[str]) -> Any:
        return ConsumerProtocolMemberMetadata(0, sorted(topics), msgspec.json.encode(self._share()))

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        routed = self._topics.routed
        before = {
            member: msgspec.json.decode(metadata.user_data, type=Share)
            for member, metadata in members.items()
        }
        assignments = {}
        for member, share in share_out(
            before, len(cluster.partitions_for_topic(routed) or ())
        ).items():
            work = [(routed, share.partitions)]
            if share.routes:
                # Its own, as members differ while a new configuration is rolled out.
                inputs = sorted(set(members[member].subscription) - {routed})
                work += [
                    (name, sorted(cluster.partitions_for_topic(name) or ())) for name in inputs
                ]
            assignments[member] = ConsumerProtocolMemberAssignment(0, work, b"")
        return assignments

    def on_assignment(self, _assignment: Any) -> None:
        """The rebalance listener hears of it."""
