"""The demo's endless feed: two sides on patrol, and what a person on watch should notice."""

import math
from collections.abc import Iterator
from dataclasses import replace

from stream_agg._model.config import Config
from stream_agg._sim.faults import Fault
from stream_agg._sim.feed import Report, SimulatedFeed
from stream_agg._sim.scenario import Scales, Scenario
from stream_agg._sim.world.motion import Spell

# Start, length and period, in windows. A unit is lost a window after it drops out of sight.
_COMPANY_HIDDEN = (1.0, 1.75, 8.0)
_RADAR_SILENT = (3.6, 1.0, 8.0)
# In spacings. Twice as much would double the units until the radar is registered.
_RADAR_OFFSET = 0.65


def demo_feed(config: Config, seed: int, start_time: float) -> Iterator[tuple[float, Report]]:
    """As (arrival time, report). The radar is offset throughout."""
    scenario = Scenario(
        "patrol",
        seed,
        duration_s=math.inf,
        start_time=start_time,
        affiliations=("friend", "hostile"),
    )
    offset_m = _RADAR_OFFSET * Scales.of(config, scenario).spacing_m
    scenario = replace(scenario, faults=(Fault("offset", "radar", offset_m),))
    feed, window = SimulatedFeed(config, scenario), config.window.length_s
    feed.world.silences["radar"] = Spell(*(window * part for part in _RADAR_SILENT))
    force = feed.world.forces[-1]
    company = force.at_height(min(force.height, 2))[0]
    feed.world.unseen.append((company.rows(), Spell(*(window * part for part in _COMPANY_HIDDEN))))
    return ((arrival, report) for arrival, report, _ in feed.arrivals())
