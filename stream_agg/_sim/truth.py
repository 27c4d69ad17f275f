"""What was really there."""

import msgspec

TRUTH_VERSION = 1


class Fact(msgspec.Struct):
    """A true vehicle or unit at the start. With no type, any type counts as right."""

    level: str
    type: str | None
    parent: str | None


class Change(msgspec.Struct):
    """From this time on, the entity has another parent."""

    time: float
    id: str
    parent: str | None


class Incident(msgspec.Struct):
    """A note of what was staged, and of the entities or the sensor it befell."""

    kind: str
    start: float
    end: float
    subjects: list[str]


class Truth(msgspec.Struct):
    version: int = TRUTH_VERSION
    entities: dict[str, Fact] = {}
    source: dict[str, str | None] = {}  # the vehicle or unit behind each report, if any
    changes: list[Change] = []
    incidents: list[Incident] = []
    faults: dict[str, dict[str, float]] | msgspec.UnsetType = msgspec.UNSET  # by sensor

    def parents(self, time: float) -> dict[str, str | None]:
        parents = {name: fact.parent for name, fact in self.entities.items()}
        for change in sorted(self.changes, key=lambda change: change.time):
            if change.time <= time:
                parents[change.id] = change.parent
        return parents
