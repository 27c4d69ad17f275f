"""A simulated scenario through the real engine, and what became of each true entity."""

from collections import defaultdict
from functools import cache, cached_property

from stream_agg._sim.feed import simulate
from stream_agg._sim.judging import judge
from stream_agg._sim.scenario import Scenario
from stream_agg._sim.scoring import Scorecard
from tests.support.pictures import pictures_of
from tests.support.scales import CONFIGS

GROUND_KINDS = ("open", "march", "assembly", "crossing", "degraded")


class Run:
    def __init__(self, config, scenario, one_in=1, engine_config=None):
        self.config = config
        simulation = simulate(config, scenario)
        self.reports, self.truth = simulation.reports[::one_in], simulation.truth
        self.pictures = list(pictures_of(engine_config or config, self.reports))
        self.ticks = list(judge(config, self.truth, self.reports, self.pictures))

    @cached_property
    def figures(self):
        scorecard = Scorecard(self.config)
        scorecard.add(self.truth, self.ticks)
        return scorecard.figures()

    @cached_property
    def ids(self):
        """Every id that each true entity was rightly shown under."""
        found = defaultdict(set)
        for tick in self.ticks:
            for verdict in tick.verdicts:
                if verdict.match:
                    found[verdict.match].add(verdict.entity["id"])
        return dict(found)

    def shown(self, time=float("inf")):
        """The entities that are right at the last tick up to this time, by their true names."""
        tick = [tick for tick in self.ticks if tick.time <= time][-1]
        return {verdict.match: verdict.entity for verdict in tick.verdicts if verdict.match}

    def events(self, since):
        ticks = (tick for tick in self.ticks if tick.time > since)
        return [event for tick in ticks for event in tick.picture["events"]]


def run(kind, scale="ground", seed=1, one_in=1, **details):
    return _shared_run(scale, Scenario(kind, seed, **details), one_in)


@cache
def _shared_run(scale, scenario, one_in):
    return Run(CONFIGS[scale], scenario, one_in)
