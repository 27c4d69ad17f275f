"""What was really there."""

import msgspec

# Version 2 adds `world`, and members that are more than one level below their parents.
TRUTH_VERSION = 2


class Fact(msgspec.Struct):
    """A true vehicle or unit at the start. With no type, any type counts as right."""

    level: str
    type: str | None
    parent: str | None


class Reassignment(msgspec.Struct):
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
    version: int = 1
    entities: dict[str, Fact] = {}
    source: dict[str, str | None] = {}  # the vehicle or unit behind each report, if any
    changes: list[Reassignment] = []
    incidents: list[Incident] = []
    faults: dict[str, dict[str, float]] | msgspec.UnsetType = msgspec.UNSET  # by sensor
    # Every vehicle's latitude and longitude, seen or not, at each of some times in epoch seconds.
    world: dict[str, dict[str, tuple[float, float]]] | msgspec.UnsetType = msgspec.UNSET

    def least_version(self) -> int:
        """So that an older release reads whatever it can."""
        levels = {(fact.level, fact.parent) for fact in self.entities.values() if fact.parent}
        steps = {(level, self.entities[parent].level) for level, parent in levels}
        return 2 if self.world or len(steps) > len(dict(steps)) else 1

    def parents(self, time: float) -> dict[str, str | None]:
        parents = {name: fact.parent for name, fact in self.entities.items()}
        for change in sorted(self.changes, key=lambda change: change.time):
            if change.time <= time:
                parents[change.id] = change.parent
        return parents
