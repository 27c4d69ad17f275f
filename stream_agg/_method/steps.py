"""The paper's seven steps (Figure 1), one method each."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stream_agg._method.evidence import (
    Sighting,
    check_count,
    disjoint,
    name_set,
    weight_of_conflict,
)
from stream_agg._method.potts import FREE, anneal, least_conflict
from stream_agg._method.templates import (
    Support,
    Template,
    basic_belief,
    fill_slots,
    match,
    support,
)


class Aggregate(NamedTuple):
    """One cluster as a unit. Members are indices of sightings."""

    template: str | None
    fit: float
    members: list[int]
    missing: dict[str, int]
    surplus: list[int]


class SevenSteps:
    """Force aggregation of a fixed set of sightings into `k` clusters. `run` does all the steps.

    Two sightings conflict by the product of their masses if they share no candidate, or if no
    template has slots for both. `conflict`, a symmetric matrix from 0 to 1, replaces that rule.
    `labels` give each sighting's cluster, and `core` whether it is in that cluster's core.
    """

    def __init__(
        self,
        sightings: Sequence[Sighting],
        templates: Mapping[str, Template],
        k: int,
        *,
        conflict: ArrayLike | None = None,
        seed: int = 0,
    ) -> None:
        check_count(k, "k")
        self._sightings, self._k, self._seed = list(sightings), int(k), seed
        for index, sighting in enumerate(self._sightings):
            if not isinstance(sighting, Sighting):
                raise ValueError(f"sightings[{index}]: expected a Sighting, not {sighting!r}")
        for name, template in templates.items():
            name_set(template, f"template {name!r}")
            for kind, count in template.items():
                check_count(count, f"template {name!r}, type {kind!r}")
        self._templates = {name: dict(template) for name, template in templates.items()}
        matrix = self._own_conflict() if conflict is None else self._checked(conflict)
        self._coupling = weight_of_conflict(matrix)
        np.fill_diagonal(self._coupling, 0.0)

    def run(self, min_credibility: float = 0.7, min_fit: float = 0.3) -> list[Aggregate]:
        """Steps 1 to 7."""
        labels = self.cluster()
        core = self.select_cores(labels, min_credibility)
        chosen = [name for name, _ in self.select_templates(labels, core)]
        return self.aggregate(self.recluster(labels, core, chosen), min_fit)

    def cluster(self) -> list[int]:
        """Step 1: Dempster-Shafer clustering on the conflicts alone."""
        return least_conflict(self._coupling, self._k, np.random.default_rng(self._seed)).tolist()

    def select_cores(self, labels: Sequence[int], min_credibility: float = 0.7) -> list[bool]:
        """Step 2: whether each sighting is credible enough in its cluster (Eq. 5).

        A cluster's most credible sighting is always in its core, so that step 5 keeps the cluster.
        """
        home = self._labels(labels)
        plausibility = np.exp(-np.eye(self._k)[:, home] @ self._coupling)
        own = plausibility[home, np.arange(len(home))]
        credibility = own**2 / np.maximum(plausibility.sum(axis=0), 1e-300)
        core = credibility >= min_credibility
        for cluster in np.unique(home):
            core[np.where(home == cluster, credibility, -1).argmax()] = True
        return core.tolist()

    def select_templates(
        self, labels: Sequence[int], core: Sequence[bool]
    ) -> list[tuple[str | None, float]]:
        """Step 3: each core's best template and its μ (Eq. 9), or (None, 0) if none has room."""
        cores, chosen = self._cores(labels, core), []
        for cluster in range(self._k):
            members = self._where(cores == cluster)
            # AC ≥ 0 for every set of types is Hall's condition: every member can get a slot.
            matches = {name: match(slots, members) for name, slots in self._templates.items()}
            possible = [name for name, found in matches.items() if members and not found.unplaced]
            best = max(possible, key=matches.__getitem__, default=None)
            chosen.append((best, 0.0 if best is None else matches[best].fit))
        return chosen

    def belief_against(
        self, labels: Sequence[int], core: Sequence[bool], templates: Sequence[str | None]
    ) -> list[list[float]]:
        """Step 4: by cluster and sighting, the belief that it does not belong there (Eq. 16)."""
        cores = self._cores(labels, core)
        return self._beliefs(self._labels(labels), cores, self._chosen(templates)).tolist()

    def recluster(
        self, labels: Sequence[int], core: Sequence[bool], templates: Sequence[str | None]
    ) -> list[int]:
        """Step 5: cluster the non-core again, with the templates taking part (Figure 3)."""
        home, cores, slots = (
            self._labels(labels),
            self._cores(labels, core),
            self._chosen(templates),
        )
        if not (cores == FREE).any():
            return home.tolist()
        spins = anneal(
            self._coupling,
            self._k,
            np.random.default_rng(self._seed),
            cores=cores,
            interactions=lambda now: weight_of_conflict(self._beliefs(home, now, slots)),  # Eq. 17
        )
        return spins.argmax(axis=0).tolist()

    def measure_fit(self, labels: Sequence[int]) -> list[dict[str, float]]:
        """Step 6: for each cluster, every template's π (Eq. 19)."""
        home = self._labels(labels)
        clusters = [self._where(home == cluster) for cluster in range(self._k)]
        return [
            {name: match(slots, members).fit for name, slots in self._templates.items()}
            for members in clusters
        ]

    def aggregate(self, labels: Sequence[int], min_fit: float = 0.3) -> list[Aggregate]:
        """Step 7: each cluster under its best template, or under none if that fits too badly."""
        home = self._labels(labels)
        return [self._aggregate(home == cluster, min_fit) for cluster in range(self._k)]

    def support(
        self, types: Collection[str], template: str, core: Sequence[int], non_core: Sequence[int]
    ) -> Support:
        """ST, SC, AC, SNC and NAC of a set of types. `core` and `non_core` index the sightings."""
        parts = ([self._sightings[index] for index in part] for part in (core, non_core))
        return support(name_set(types, "types"), self._template(template), *parts)

    def _aggregate(self, inside: np.ndarray, min_fit: float) -> Aggregate:
        rows, members = inside.nonzero()[0].tolist(), self._where(inside)
        matches = {name: match(slots, members) for name, slots in self._templates.items()}
        # π alone gives ½ to any cluster of the right size, whatever its types.
        possible = [name for name, found in matches.items() if found.placed > found.unplaced]
        best = max(possible, key=matches.__getitem__, default=None)
        if best is None or matches[best].fit < min_fit:
            return Aggregate(None, 0.0 if best is None else matches[best].fit, rows, {}, [])
        template = self._templates[best]
        filled = fill_slots(template, members)
        empty = {
            name: n - sum(held.get(name, 0) for held in filled) for name, n in template.items()
        }
        surplus = [
            row
            for row, member, held in zip(rows, members, filled, strict=True)
            if sum(held.values()) < member.count
        ]
        missing = {name: count for name, count in empty.items() if count}
        return Aggregate(best, matches[best].fit, rows, missing, surplus)

    def _beliefs(
        self, home: np.ndarray, cores: np.ndarray, templates: list[Template | None]
    ) -> np.ndarray:
        beliefs, free = np.zeros((self._k, len(home))), cores == FREE
        for cluster, template in enumerate(templates):
            if template is None:
                continue
            core, non_core = self._where(cores == cluster), self._where(free & (home == cluster))
            known: dict[tuple, float] = {}
            for index in free.nonzero()[0].tolist():
                # One from another cluster is judged as if it had joined this one's non-core.
                sighting, visitor = self._sightings[index], home[index] != cluster
                key = (sighting.types, sighting.count, visitor)
                if key not in known:
                    rivals = [*non_core, sighting] if visitor else non_core
                    known[key] = basic_belief(sighting, template, core, rivals)
                beliefs[cluster, index] = known[key]
        return beliefs

    def _own_conflict(self) -> np.ndarray:
        masses = [sighting.mass for sighting in self._sightings]
        suits = [
            [name for name, slots in self._templates.items() if slots.keys() & sighting.types]
            for sighting in self._sightings
        ]
        apart = disjoint(suits) | disjoint([sighting.candidates for sighting in self._sightings])
        return np.outer(masses, masses) * apart

    def _checked(self, conflict: ArrayLike) -> np.ndarray:
        matrix, count = np.array(conflict, float), len(self._sightings)
        if matrix.shape != (count, count):
            raise ValueError(f"conflict: expected shape {(count, count)}, not {matrix.shape}")
        if not ((matrix >= 0) & (matrix <= 1)).all() or not np.allclose(matrix, matrix.T):
            raise ValueError("conflict: expected a symmetric matrix of numbers from 0 to 1")
        return matrix

    def _labels(self, labels: Sequence[int]) -> np.ndarray:
        if len(labels) != len(self._sightings) or not set(labels) <= set(range(self._k)):
            raise ValueError(f"labels: expected one for each sighting, from 0 to {self._k - 1}")
        return np.array(labels, np.int64)

    def _cores(self, labels: Sequence[int], core: Sequence[bool]) -> np.ndarray:
        if len(core) != len(self._sightings):
            raise ValueError("core: expected True or False for each sighting")
        return np.where(np.array(core, bool), self._labels(labels), FREE)

    def _chosen(self, names: Sequence[str | None]) -> list[Template | None]:
        if len(names) != self._k:
            raise ValueError(f"templates: expected a name or None for each of {self._k} clusters")
        return [None if name is None else self._template(name) for name in names]

    def _template(self, name: str) -> Template:
        if name not in self._templates:
            raise ValueError(f"unknown template {name!r}; expected one of {list(self._templates)}")
        return self._templates[name]

    def _where(self, chosen: np.ndarray) -> list[Sighting]:
        return [self._sightings[index] for index in chosen.nonzero()[0].tolist()]
