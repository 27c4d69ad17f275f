import math
from datetime import datetime
from itertools import takewhile

import numpy as np

from stream_agg import load_config
from stream_agg._model.geo import to_cartesian
from stream_agg._sim.earth import on_earth
from stream_agg._sim.story import DEMO_SEED, demo_config, demo_simulation
from tests.support.pictures import pictures_of

START = 1_800_000_000
MARCHING_S, HIDING_S, DRIVING_ON_S = 30, 510, 810


def shown_as(world, company, picture):
    """The picture's company that stands where the true one does, if there is one."""
    rows, time = company.rows(), datetime.fromisoformat(picture["time"]).timestamp() - START
    middle = world.motion.position(rows, np.full(len(rows), time)).mean(keepdims=True)
    place = on_earth(world.scenario.origin, middle)[0]

    def off_m(entity):
        return math.dist(to_cartesian(*np.array([[entity["lat"]], [entity["lon"]]]))[0], place)

    nearest = min((e for e in picture["entities"] if e["level"] == "company"), key=off_m)
    return nearest if off_m(nearest) < world.config.levels[1].span_m / 2 else None


def is_the_story(company, marching, hiding, driving_on):
    return (
        all((marching, hiding, driving_on))
        and marching["id"] == hiding["id"] == driving_on["id"]
        and marching["type"] == hiding["type"] == driving_on["type"] == company.type
        and (hiding["status"], driving_on["status"]) == ("held", "seen")
        and hiding["halted_since"] is not None
        and marching["halted_since"] is driving_on["halted_since"] is None
    )


def tells_the_story(seed):
    config = demo_config(load_config())
    feed = demo_simulation(config, seed, START)
    arrivals = takewhile(lambda arrival: arrival[0] < START + DRIVING_ON_S + 15, feed.arrivals())
    pictures = {
        datetime.fromisoformat(picture["time"]).timestamp() - START: picture
        for picture in pictures_of(config, [report for _, report, _ in arrivals])
    }
    moments = [pictures[time] for time in (MARCHING_S, HIDING_S, DRIVING_ON_S)]
    stories = [
        (company, *(shown_as(feed.world, company, picture) for picture in moments))
        for company in (force.companies()[0] for force in feed.world.forces)
    ]
    return any(is_the_story(*story) for story in stories)


def test_a_company_halts_is_held_and_drives_on_under_its_own_id():
    """On some roads both columns drive off across the radar's line of sight, and seem to stay."""
    assert tells_the_story(DEMO_SEED)
    assert any(tells_the_story(DEMO_SEED + more) for more in (1, 2))
