"""What a group is made of, given accounts that may be vague, mistaken, one short or one over."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice, product
from operator import attrgetter

import numpy as np

from stream_agg._model.config import Config
from stream_agg._model.reports import Evidence

Words = tuple[tuple[Evidence, int], ...]  # one sighting's reports: what each saw, and how many
MakeUp = tuple[tuple[int, int], ...]  # (index of a type, how many), by rising index

# Weights of conflict, for each vehicle. Missing one is a little commoner than counting one twice.
_SHORT, _OVER = 2.0, 2.3
_EASY_COUNT = 6  # beyond this many vehicles, a count's error grows with it
_TEMPLATE_SHARE = 0.7  # of groups: a template, perhaps with a vehicle absent
_ABSENT = 0.05
_ONE_MORE = 0.7  # in any other group, the chance of one more vehicle of a type
_LEAST_DOUBT = 0.02
_FAR_FETCHED = 5.0
_READINGS = 6  # of one account, by each of its own words and by the templates


class Account:
    """What a sighting says. Equal words mostly share one, which is hashed quickly, by identity."""

    def __init__(self, words: Words) -> None:
        self.words, self.text = words, repr(words)
        self.size = sum(count for _, count in words)


account_of = lru_cache(1 << 12)(Account)
by_text = attrgetter("text")  # sums must run in one order, wherever the accounts came from


class MakeUps:
    """Its answers depend on the configuration alone, so its caches need no saving."""

    def __init__(self, config: Config) -> None:
        vehicles = config.vehicles
        index = {name: i for i, name in enumerate(vehicles.types)}
        self._type_count = len(index)
        self._members = {name: [i] for name, i in index.items()}
        self._members |= {c: [index[t] for t in types] for c, types in vehicles.classes.items()}
        templates = config.levels[0].templates.values() if config.levels else ()
        self._templates = [_make_up({index[t]: n for t, n in s.items()}) for s in templates]
        self._template_prior: dict[MakeUp, float] = {}
        for template in self._templates:
            shares = {less: _ABSENT * n for less, n in _one_fewer(template)} | {template: 1.0}
            for make_up, share in shares.items():
                share *= _TEMPLATE_SHARE / len(self._templates) / sum(shares.values())
                self._template_prior[make_up] = self._template_prior.get(make_up, 0) + share
        self.chances = lru_cache(1 << 10)(self._chances)
        self.conflict = lru_cache(1 << 14)(self._conflict)
        self.likeliest = lru_cache(1 << 12)(self._likeliest)
        self.deal = lru_cache(1 << 12)(self._deal)
        self.types = lru_cache(1 << 12)(self._types)
        self._readings = lru_cache(1 << 10)(self._find_readings)
        self._misfit = lru_cache(1 << 15)(self._find_misfit)
        self._misfits = lru_cache(1 << 13)(
            lambda a, ms: np.array([self._misfit(a, m) for m in sorted(ms)])
        )
        self._rarities = lru_cache(1 << 10)(
            lambda ms: (ms, np.array([*map(self._rarity, sorted(ms))]))
        )
        self._rarity = lru_cache(1 << 12)(self._find_rarity)

    def _conflict(self, accounts: tuple[Account, ...]) -> float:
        """−log of the chance that one group, of whatever make-up, gives all these accounts."""
        return -float(np.logaddexp.reduce(-self._costs(accounts)[1]))

    def unlikeness(self, one: tuple[Account, ...], other: tuple[Account, ...]) -> float:
        """−log of how much likelier two sets of accounts are as one group than as two."""
        both = tuple(sorted(one + other, key=by_text))
        return self.conflict(both) - self.conflict(one) - self.conflict(other)

    def _likeliest(self, accounts: tuple[Account, ...]) -> tuple[MakeUp, float]:
        """The make-up, which is no larger or smaller than somebody has said, and the chance that
        the group has so many vehicles."""
        candidates, weights = self._costs(accounts)
        costs = dict(zip(sorted(candidates), weights.tolist(), strict=True))
        told = [account.size for account in accounts]
        sizes = {make_up: sum(count for _, count in make_up) for make_up in costs}
        best = min((m for m in costs if min(told) <= sizes[m] <= max(told)), key=costs.__getitem__)
        total = self.conflict(accounts)
        return best, sum(math.exp(total - costs[m]) for m in costs if sizes[m] >= sizes[best])

    def _deal(self, account: Account, make_up: MakeUp) -> list[tuple[int, int, int]]:
        """(report, type, how many) for the vehicles that have a slot. The choosiest go first."""
        room, wanted = dict(make_up), [count for _, count in account.words]
        chances = [self.chances(evidence) for evidence, _ in account.words]
        pairs = []
        for report, chance in enumerate(chances):
            choice = sum(n for kind, n in make_up if chance[kind] * self._type_count >= 1)
            pairs += [(-chance[kind], choice - wanted[report], report, kind) for kind in room]
        dealt = []
        for _, _, report, kind in sorted(pairs):
            if count := min(wanted[report], room[kind]):
                wanted[report] -= count
                room[kind] -= count
                dealt.append((report, kind, count))
        return dealt

    def _costs(self, accounts: tuple[Account, ...]) -> tuple[frozenset[MakeUp], np.ndarray]:
        """The make-ups worth weighing, and their costs in sorted order."""
        candidates, costs = self._rarities(frozenset().union(*map(self._readings, accounts)))
        for account in accounts:
            costs = costs + self._misfits(account, candidates)
        return candidates, costs

    def _chances(self, evidence: Evidence) -> list[float]:
        """The pignistic probability of each type."""
        chances = np.zeros(self._type_count)
        for names, mass in evidence:
            if names and all(name in self._members for name in names):
                types = sorted({kind for name in names for kind in self._members[name]})
                chances[types] += (1 - _LEAST_DOUBT) * mass / len(types)
        return (chances + (1 - chances.sum()) / self._type_count).tolist()

    def _types(self, told: tuple[Evidence, ...]) -> np.ndarray:
        """Each type's probability, for a vehicle of which all this was said."""
        joint = np.array([self.chances(()), *map(self.chances, told)]).prod(axis=0)
        return joint / joint.sum()

    def _find_readings(self, account: Account) -> frozenset[MakeUp]:
        """The make-ups that are worth weighing against an account."""
        choices = []
        for evidence, _ in account.words:
            chances = self.chances(evidence)
            ranked = sorted(range(self._type_count), key=lambda kind: -chances[kind])
            choices.append([kind for kind in ranked if 2 * chances[kind] > chances[ranked[0]]])
        readings = []
        for kinds in islice(product(*choices), _READINGS):
            counts = dict.fromkeys(kinds, 0)
            for kind, (_, count) in zip(kinds, account.words, strict=True):
                counts[kind] += count
            readings.append(_make_up(counts))
        costs = {m: self._misfit(account, m) + self._rarity(m) for m in self._template_prior}
        near = sorted(costs, key=costs.__getitem__)[:_READINGS]
        return frozenset(readings + [m for m in near if costs[m] < costs[near[0]] + _FAR_FETCHED])

    def _find_misfit(self, account: Account, make_up: MakeUp) -> float:
        """−log of the chance of an account. A report names its type once, for all it counts."""
        matched, chance = [0] * len(account.words), [0.0] * len(account.words)
        for report, kind, count in self._deal(account, make_up):
            matched[report] += count
            chance[report] += count * math.log(self.chances(account.words[report][0])[kind])
        size, told = sum(count for _, count in make_up), account.size
        miscount = _SHORT * (size - sum(matched)) + _OVER * (told - sum(matched))
        cost = miscount / max(1, min(size, told) / _EASY_COUNT)
        for count, total in zip(matched, chance, strict=True):
            cost -= total / count if count else -math.log(self._type_count)
        return cost

    def _find_rarity(self, make_up: MakeUp) -> float:
        """−log of the prior."""
        free = -math.log(1 - _TEMPLATE_SHARE) if self._templates else 0.0
        for _, count in make_up:
            free += math.log(2 * self._type_count / (1 - _ONE_MORE))
            free -= min(count - 1, 20) * math.log(_ONE_MORE)
        if make_up in self._template_prior:
            return -math.log(self._template_prior[make_up] + math.exp(-free))
        return free


def _make_up(counts: dict[int, int]) -> MakeUp:
    return tuple(sorted((kind, count) for kind, count in counts.items() if count))


def _one_fewer(make_up: MakeUp) -> Iterator[tuple[MakeUp, int]]:
    """Each make-up with a vehicle absent, and how many vehicles that could be."""
    for kind, count in make_up:
        if less := _make_up(dict(make_up) | {kind: count - 1}):
            yield less, count
