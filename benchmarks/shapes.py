"""Processor time and memory of `replay --last` on input of an awkward shape."""

import argparse
import gzip
import json
import random
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from benchmarks.process import replay
from benchmarks.scenarios import Workshop, count_reports, workshop
from benchmarks.tables import print_table, rough
from stream_agg._sim.feed import Report
from stream_agg._sim.folder import CONFIG_FILE, ENCODERS, find_reports
from stream_agg._sim.scenario import Scenario

_METRES_A_DEGREE = 111_000


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with workshop() as shop:
        folders = [
            shop.simulate("2,000 vehicles in battalions, to compare", vehicles=2_000, duration=120),
            _written(shop, "2,000 vehicles in one unbroken column", _column(2_000)),
            _written(shop, "5,000 reports at one point and time, no sensor", _pile({})),
            _written(shop, "the same from one sensor", _pile({"sensor": "radar"})),
            shop.simulate("1,000 small areas", areas=1_000, vehicles=4_000, duration=60),
            shop.simulate(
                "100 types, 200 templates", _many_types(shop), vehicles=1_000, duration=120
            ),
        ]
        header = ["Shape", "Reports", "Processor s", "Peak MiB", "Vehicles shown", "Typed units"]
        print_table("Awkward shapes", header, map(_measure, folders))


def _measure(folder: Path) -> list[str]:
    with open(folder / "last.jsonl", "w+") as last:
        cost = replay(folder, "--last", stdout=last)
        last.seek(0)
        shown = Counter(
            "vehicles" if entity["level"] == "vehicle" else "units"
            for line in last
            for entity in json.loads(line)["entities"]
            if entity["level"] == "vehicle" or entity["type"]
        )
    figures = [f"{count_reports(folder):,}", rough(cost.cpu_s), f"{cost.peak_mib:,.0f}"]
    return [folder.name, *figures, f"{shown['vehicles']:,}", f"{shown['units']:,}"]


def _written(shop: Workshop, name: str, reports: Iterable[Report]) -> Path:
    """With the built-in configuration, in which a lone report is a vehicle."""
    folder = shop.root / name
    folder.mkdir()
    (folder / CONFIG_FILE).touch()
    with gzip.open(find_reports(folder), "wb", compresslevel=1) as file:
        for number, report in enumerate(reports):
            file.write(ENCODERS["jsonl"]({"id": f"r{number}", **report}))
    return folder


def _column(vehicles: int) -> Iterator[Report]:
    """Tanks 50 m apart at 8 m/s, so that nothing tells where one platoon ends."""
    rng = random.Random(1)
    for second in range(1, 120, 5):
        for place in rng.sample(range(vehicles), vehicles):
            yield {
                "time": Scenario.start_time + second,
                "sensor": "drone",
                "lat": rng.gauss(50 * place + 8 * second, 7) / _METRES_A_DEGREE,
                "lon": rng.gauss(0, 7) / _METRES_A_DEGREE,
                "error_m": 7,
                "speed_mps": rng.gauss(8, 0.5),
                "course_deg": rng.gauss(0, 3) % 360,
                "types": ["tank"],
            }


def _pile(fields: Report) -> list[Report]:
    return [{"time": Scenario.start_time, "lat": 57, "lon": 14, "types": ["tank"]} | fields] * 5_000


def _many_types(shop: Workshop) -> Path:
    rng = random.Random(1)
    types = [f"type{number}" for number in range(100)]
    lines = ["[vehicles]", f"types = {types}", "min_reports = 3"]
    lines += [f"classes.class{first} = {types[first::5]}" for first in range(5)]
    lines += ["[[levels]]", 'name = "platoon"', "span_m = 400"]
    for number in range(200):
        slots = ", ".join(f"{kind} = {rng.randint(1, 2)}" for kind in rng.sample(types, 3))
        lines.append(f"templates.template{number} = {{ {slots} }}")
    path = shop.root / "many-types.toml"
    path.write_text("\n".join(lines))
    return path


if __name__ == "__main__":
    main()
