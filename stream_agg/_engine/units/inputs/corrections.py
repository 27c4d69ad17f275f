"""The corrections that hold in one area. Of two that contradict each other, the later counts."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import astuple, dataclass, field, replace
from functools import reduce
from typing import Any

MOST_CORRECTIONS = 10_000


@dataclass(frozen=True)
class Ruling:
    """An accepted correction. Entities are named by their level, and the number in their ids."""

    id: str
    kind: str  # attach, detach, retype or name
    by: str | None
    time: float
    level: str
    number: int
    text: str | None = None  # the type or the name
    unit: int | None = None  # which it is attached to or detached from
    mates: tuple[int, ...] = ()  # that unit's other members, when it was detached


@dataclass
class Rulings:
    """Those that count for one entity."""

    name: Ruling | None = None
    retype: Ruling | None = None
    attach: Ruling | None = None
    detach: list[Ruling] = field(default_factory=list)

    def __iter__(self) -> Iterator[Ruling]:
        return filter(None, (self.name, self.retype, self.attach, *self.detach))

    def after(self, ruling: Ruling) -> "Rulings":
        own = replace(self, detach=[each for each in self.detach if each.unit != ruling.unit])
        if own.attach is not None and own.attach.unit == ruling.unit:
            own.attach = None
        if ruling.kind == "detach":
            own.detach.append(ruling)
        else:
            setattr(own, ruling.kind, ruling)
        return own


ByNumber = Mapping[int, Rulings]


class Ledger:
    """`standing` has the rulings by level and number. It is replaced on a change, never altered."""

    def __init__(self) -> None:
        self._rulings: dict[str, Ruling] = {}  # in order, with those that a later one overrides
        self._said: dict[tuple[str, int], dict[str, Ruling]] = {}  # the same, by entity
        self._counting: dict[tuple[str, int], Rulings] = {}  # worked out from those
        self._missed_since: dict[str, float] = {}
        self._standing: dict[str, dict[int, Rulings]] | None = None

    def __len__(self) -> int:
        return len(self._rulings)

    def __contains__(self, id_: object) -> bool:
        return id_ in self._rulings

    def add(self, ruling: Ruling) -> None:
        entity = ruling.level, ruling.number
        self._counting[entity] = self.about(*entity).after(ruling)
        self._said.setdefault(entity, {})[ruling.id] = ruling
        self._rulings[ruling.id], self._standing = ruling, None

    def remove(self, id_: str) -> None:
        ruling = self._rulings.pop(id_)
        entity = ruling.level, ruling.number
        del self._said[entity][id_]
        if not self._said[entity]:
            del self._said[entity]
        self._counting.pop(entity, None)
        self._missed_since.pop(id_, None)
        self._standing = None

    def about(self, level: str, number: int) -> Rulings:
        """One entity's part of `standing`, at a cost that does not grow with the others'."""
        if (entity := (level, number)) not in self._said:
            return Rulings()
        if entity not in self._counting:
            self._counting[entity] = reduce(Rulings.after, self._said[entity].values(), Rulings())
        return self._counting[entity]

    @property
    def standing(self) -> Mapping[str, ByNumber]:
        if self._standing is None:
            self._standing = {}
            for ruling in self._rulings.values():
                own = self.about(ruling.level, ruling.number)
                self._standing.setdefault(ruling.level, {})[ruling.number] = own
        return self._standing

    def prune(
        self,
        known: Mapping[str, Container[int]],
        above: Mapping[str, str],
        time: float,
        grace_s: float,
    ) -> None:
        """Drop what is said of entities that are neither in the picture nor remembered.

        The grace is for a vehicle that drops out of the picture and comes back under its id.
        """
        for ruling in list(self._rulings.values()):
            if ruling.kind == "attach" and ruling.unit not in known.get(
                above.get(ruling.level, ""), ()
            ):
                self.remove(ruling.id)
            elif ruling.number in known.get(ruling.level, ()):
                self._missed_since.pop(ruling.id, None)
            elif time - self._missed_since.setdefault(ruling.id, time) >= grace_s:
                self.remove(ruling.id)

    def state(self) -> dict[str, Any]:
        rulings = [astuple(ruling) for ruling in self._rulings.values()]
        return {"rulings": rulings, "missed_since": self._missed_since}

    def load(self, state: dict[str, Any]) -> None:
        for fields in state["rulings"]:
            ruling = Ruling(*fields)
            self.add(replace(ruling, mates=tuple(ruling.mates)))
        self._missed_since = dict(state["missed_since"])
