"""The service's kernels against `_method`, wherever docs/units.md names no departure.

So types are certain, every element is real, and both are given the same conflicts.
"""

import numpy as np
import pytest

from stream_agg import SevenSteps, Sighting
from stream_agg._compiled import kernel
from stream_agg._engine.units.energy.scene import NONE, new_slot_table
from stream_agg._engine.units.energy.template_fit import fit, template_cost
from stream_agg._engine.units.search.cores import CREDIBLE, choose_cores, credibility
from stream_agg._engine.units.search.patch import new_patch
from stream_agg._engine.units.search.spins import (
    FIELD,
    anneal,
    belief_against,
    harden,
    new_spins,
    set_fields,
    start_spins,
)
from stream_agg._method.matching import NO_SLOT
from stream_agg._method.templates import match, support
from tests.engine.units.field import column, configured, settled

TYPES = ["w", "x", "y", "z"]
SEEDS = range(60)


def random_templates(rng, count):
    kinds = (rng.choice(TYPES, rng.integers(1, 4), replace=False).tolist() for _ in range(count))
    return {f"T{n}": {k: int(rng.integers(2, 4)) for k in own} for n, own in enumerate(kinds)}


def field_of(types, templates):
    return settled(column(types, spacing=10), configured(TYPES, ("platoon", 400, templates)))


def scene_of(types, templates):
    scene = field_of(types, templates).snapshot._levels[0].scene
    return scene._replace(prior_cost=np.zeros(len(templates)))


@kernel
def _fit_and_slots(scene, index):
    count = len(scene.members)
    table = new_slot_table(count, scene.settings[0].kinds)
    for k in range(count):
        table.rows[k] = k
    template_cost(scene, table, count, index)
    return fit(scene, table, count, index), table.chosen


@kernel
def _steps_2_to_5(scene, coupling, labels, clusters):
    count, kinds = len(labels), scene.settings[0].kinds
    table, patch = new_slot_table(count, kinds), new_patch(count)
    spins = new_spins(count, kinds, len(scene.templates))
    for k in range(count):
        patch.rows[k] = k
        for m in range(count):
            spins.coupling[k, m] = coupling[k, m]
    start_spins(scene, patch, spins, count, clusters, labels)
    choose_cores(scene, table, patch, spins, count, clusters, labels)
    figures, core = np.empty((3, clusters, count)), np.empty(count, np.int64)
    room = np.empty((clusters, kinds))
    for a in range(clusters):
        for c in range(scene.templates[0].kinds):
            room[a, c] = spins.room[a, c]
        for k in range(count):
            core[k] = spins.core[k]
            figures[0, a, k] = credibility(spins, clusters, k, a, 1.0)
            set_fields(spins, clusters, k, 1.0)
            figures[1, a, k] = spins.totals[a, FIELD]
            figures[2, a, k] = belief_against(scene, patch, spins, count, a, k)
    result = np.empty(count, np.int64)
    anneal(scene, patch, spins, count, clusters, 1.0, True)
    harden(spins, count, clusters, result)
    return figures, core, room, result


class Case:
    """Two units of one template, one short of a member that step 1 has given to the other."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.templates = random_templates(rng, 1)
        self.template = self.templates["T0"]
        one = [kind for kind, count in self.template.items() for _ in range(count)]
        self.types, self.right = one * 2, np.repeat([0, 1], len(one))
        self.labels, stray = self.right.copy(), rng.integers(len(one))
        self.labels[stray] = 1
        noise = rng.uniform(0, 0.02, (len(self.types),) * 2)
        self.coupling = 8.0 * (self.right[:, None] != self.right) + noise + noise.T
        self.coupling[stray] = self.coupling[:, stray] = 0.1
        np.fill_diagonal(self.coupling, 0)
        self.sightings = [Sighting(kind) for kind in self.types]
        conflict = 1 - np.exp(-self.coupling)
        self.steps = SevenSteps(self.sightings, self.templates, 2, conflict=conflict, seed=seed)
        scene = scene_of(self.types, self.templates)
        figures, self.core, self.room, self.result = _steps_2_to_5(
            scene, self.coupling, self.labels, 2
        )
        self.credibility, self.field, self.against = figures
        self.in_core = (self.core != NONE).tolist()


@pytest.fixture(scope="module")
def cases():
    return [Case(seed) for seed in SEEDS]


def test_step_2_credibility_is_equation_5(cases):
    for case in cases:
        for k, home in enumerate(case.labels):
            # One element with a neighbour in each cluster has the engine's plausibilities.
            conflict = np.zeros((5, 5))
            conflict[0, 1:3] = conflict[1:3, 0] = 1 - np.exp(
                case.field[:, k].min() - case.field[:, k]
            )
            conflict[3, 2] = conflict[2, 3] = conflict[4, 1] = conflict[1, 4] = 1
            steps = SevenSteps([Sighting("w")] * 5, {}, 2, conflict=conflict)
            own, labels = case.credibility[home, k], [home, 0, 1, 0, 1]
            if own < 0.99:
                assert steps.select_cores(labels, own - 1e-6)[0]
                assert not steps.select_cores(labels, own + 1e-6)[0]
            assert case.in_core[k] <= (own > CREDIBLE)


def test_step_3_a_core_has_the_room_of_equation_8(cases):
    for case in cases:
        for cluster in range(2):
            core = [
                one for one, own in zip(case.sightings, case.core, strict=True) if own == cluster
            ]
            room = [support({kind}, case.template, core).admissible for kind in case.template]
            assert case.room[cluster, : len(room)].tolist() == room
            assert min(room) >= 0


def test_step_4_belief_against_is_equation_16(cases):
    seen = set()
    for case in cases:
        expected = np.array(case.steps.belief_against(case.labels, case.in_core, ["T0"] * 2))
        free = case.core == NONE
        assert case.against[:, free] == pytest.approx(expected[:, free])
        seen.update(expected[:, free].flat)
    assert seen >= {0, 1}


def test_step_5_ends_where_the_method_does(cases):
    for case in cases:
        expected = case.steps.recluster(case.labels, case.in_core, ["T0"] * 2)
        assert case.result.tolist() == expected == case.right.tolist()


def test_step_6_fit_is_equation_19_and_as_many_slots_are_filled():
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        templates, types = random_templates(rng, 3), rng.choice(TYPES, rng.integers(2, 9)).tolist()
        scene = scene_of(types, templates)
        for index, template in enumerate(templates.values()):
            expected = match(template, [Sighting(kind) for kind in types])
            own_fit, slots = _fit_and_slots(scene, index)
            kinds = list(template)
            placed = sum(c != NO_SLOT and kinds[c] == t for c, t in zip(slots, types, strict=True))
            assert (own_fit, placed) == (pytest.approx(expected.fit), expected.placed)


def test_step_7_a_unit_is_told_as_the_method_tells_it():
    checked = 0
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        templates = random_templates(rng, 1)
        full = [kind for kind, count in templates["T0"].items() for _ in range(count)]
        types = [*full[rng.integers(2) :], *rng.choice(TYPES, rng.integers(2)).tolist()]
        for unit in field_of(types, templates).units():
            if unit.type is not None and len(unit.members) == len(types):
                steps = SevenSteps([Sighting(kind) for kind in types], templates, 1)
                [expected] = steps.aggregate([0] * len(types))
                assert (unit.type, unit.missing) == (expected.template, expected.missing)
                assert unit.fit == pytest.approx(expected.fit, abs=1e-3)
                assert len(unit.surplus) == len(expected.surplus)
                checked += 1
    assert checked > len(SEEDS) / 2
