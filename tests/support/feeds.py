"""Simulated feeds, and what `replay` makes of them."""

import json
from functools import cached_property

from stream_agg._model.config import load_config
from stream_agg._sim.feed import simulate
from stream_agg._sim.scenario import Scenario
from tests.support.rig import by_area, command

# With four partitions, each of these has one to itself.
AREAS = ("area-2", "west", "north", "south")
WINDOW = "[window]\nlength_s = 60\ntick_s = 5\n"
CONFIG = WINDOW + "[vehicles]\nmin_reports = 3\n"


def simulated(areas=AREAS, duration_s=150, **scenario):
    """In arrival order, so some are late."""
    reports = []
    for seed, area in enumerate(areas):
        found = simulate(load_config(), Scenario(seed=seed, duration_s=duration_s, **scenario))
        count = len(found.reports)
        reports += [(i / count, seed, r | {"area": area}) for i, r in enumerate(found.reports)]
    return [report for *_, report in sorted(reports)]


def platoons(times, areas=AREAS):
    """Four tanks in each area, which drive north and are all seen at each of these times."""
    tank = {"lon": 1, "error_m": 5, "types": ["tank"], "sensor": "radar"}
    return [
        tank
        | {"id": f"{t}-{n}", "area": area, "time": 1e9 + t + 0.5, "lat": 50 + n / 2000 + t / 3e4}
        for t in times
        for area in areas
        for n in range(4)
    ]


def in_time_order(reports):
    """With no two at one time, so that there is only one right way to merge them."""
    ordered = sorted(reports, key=lambda report: report["time"])
    return [r | {"time": round(r["time"] + 1e-6 * i, 6)} for i, r in enumerate(ordered)]


class Feed:
    def __init__(self, folder, reports, config=CONFIG):
        folder.mkdir(exist_ok=True)
        self.reports, self.file, self.config = (
            reports,
            folder / "feed.jsonl",
            folder / "config.toml",
        )
        self.file.write_text("".join(json.dumps(report) + "\n" for report in reports))
        self.config.write_text(config)

    @cached_property
    def replayed(self):
        done = command("replay", self.file, "--config", self.config)
        assert done.returncode == 0, done.stderr
        return done.stdout

    @cached_property
    def pictures(self):
        """Without the one that the end of the file brings."""
        return {area: pictures[:-1] for area, pictures in by_area(self.replayed).items()}

    def slices(self, count):
        size = len(self.reports)
        return [self.reports[i * size // count : (i + 1) * size // count] for i in range(count)]
