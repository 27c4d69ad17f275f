"""The demo's endless feed: a campaign that opens with a company of each side about to halt."""

import math
from collections.abc import Iterator
from dataclasses import replace

from stream_agg._model.config import Config
from stream_agg._sim.faults import Fault
from stream_agg._sim.feed import Report, SimulatedFeed
from stream_agg._sim.scenario import Scenario
from stream_agg._sim.world.motion import Spell

DEMO_SEED = 1

# In windows.
_HOLD = 30
_STAY = 8
_FIRST_HALT = (2.0, 4.5)  # from when, and until when
# The camera looks over all the ground, first at the start, so that the map is full at once.
_SURVEY, _BETWEEN_SURVEYS = 0.25, 20


def demo_config(config: Config) -> Config:
    """With holding on, as without it most of a campaign's force would be off the map."""
    window = config.window
    return replace(config, window=replace(window, hold_s=window.hold_s or _HOLD * window.length_s))


def demo_simulation(config: Config, seed: int, start_time: float) -> SimulatedFeed:
    window = config.window.length_s
    scenario = Scenario(
        "campaign",
        seed,
        duration_s=math.inf,
        start_time=start_time,
        affiliations=("friend", "hostile"),
        sensors=("mti", "scout", "camera"),
        faults=(Fault("turns-away", "mti", 0),),
        stay_s=_STAY * window,
        first_halt_s=(_FIRST_HALT[0] * window, _FIRST_HALT[1] * window),
    )
    feed = SimulatedFeed(config, scenario)
    between = _BETWEEN_SURVEYS * window
    feed.world.silences["camera"] = Spell(_SURVEY * window, between, between + _SURVEY * window)
    return feed


def demo_feed(config: Config, seed: int, start_time: float) -> Iterator[tuple[float, Report]]:
    """As (arrival time, report)."""
    arrivals = demo_simulation(config, seed, start_time).arrivals()
    return ((arrival, report) for arrival, report, _ in arrivals)
