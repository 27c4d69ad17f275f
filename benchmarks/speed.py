"""Processor time and memory of `replay`: beside two rivals, as the load grows, and from cold."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from multiprocessing import get_context
from pathlib import Path
from statistics import median

from benchmarks.process import ROUNDS, Cost, in_turn, program, replay
from benchmarks.scenarios import Workshop, count_reports, scenario_folder, workshop
from benchmarks.tables import print_table, rough, spread
from stream_agg._cli.options import whole_number

_PARTS = ("rounds", "peer", "vehicles", "duration", "cold", "sizing")


@dataclass(frozen=True)
class Run:
    name: str
    reports: int
    cpu_s: float
    peak_mib: float = 0  # not measured for the peer

    @property
    def rate(self) -> float:
        return self.reports / self.cpu_s


class Bench:
    """Each part adds its runs, and the ratios between them."""

    def __init__(self, shop: Workshop, arguments: argparse.Namespace) -> None:
        self.shop, self.scale, self._arguments = shop, arguments.scale, arguments
        self._last: Run | None = None
        self.runs: list[Run] = []
        self.ratios: list[tuple[str, float]] = []
        self.start = self._run("start and stop, on a tiny file", shop.tiny(), "--last")

    @cached_property
    def _large(self) -> Path:
        given = self._arguments.folder
        return given or self.shop.simulate("theatre", vehicles=self._sized(1_800), duration=600)

    def rounds(self) -> None:
        large, areas = self._large, self._sized(1_000)
        small = self.shop.simulate("small areas", areas=areas, vehicles=4 * areas, duration=240)
        name, reports = large.resolve().name, count_reports(large)
        last, rival, printing = name, f"numpy rival, {name}", f"{name}, printing every picture"
        pinned_last, one_core = f"{last}, on one core", f"{printing}, on one core"
        many = f"{areas:,} areas of one platoon"
        # As `stream-agg` does for itself, since idle BLAS threads spin.
        calm = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        runs = {
            last: partial(replay, large, "--last"),
            rival: partial(program, "benchmarks.rival", large, env=calm),
            printing: partial(replay, large),
            many: partial(replay, small, "--last"),
        }
        if hasattr(os, "sched_setaffinity") and len(cores := os.sched_getaffinity(0)) > 1:
            pin = partial(os.sched_setaffinity, 0, [max(cores)])
            runs[pinned_last] = partial(replay, large, "--last", preexec_fn=pin)
            runs[one_core] = partial(replay, large, preexec_fn=pin)
        costs = in_turn(runs, self._arguments.rounds)
        sizes = dict.fromkeys(costs, reports) | {many: count_reports(small)}
        medians = {run: _median_run(run, sizes[run], own) for run, own in costs.items()}
        self.runs += medians.values()
        self._last = medians[last]

        def ratio(what: str, run: str, against: str, time: str = "cpu_s") -> list[str]:
            own, other = ([getattr(c, time) / sizes[k] for c in costs[k]] for k in (run, against))
            return [what, *spread(a / b for a, b in zip(own, other, strict=True))]

        rows = [
            ratio("Reports a second, --last against the numpy rival", rival, last),
            ratio("Reports a second, printing every picture against --last", last, printing),
            ratio(f"Time per report, {many} against {name}", many, last),
        ]
        if one_core in costs:
            # Two busy threads slow each other, and so add to the processor time.
            rows.append(ratio("The first, on one core", rival, pinned_last))
            rows.append(ratio("The second, on one core", pinned_last, one_core))
            what = "Reports a second by the clock, printing, with a second core against without"
            rows.append(ratio(what, one_core, printing, "wall_s"))
        title = f"Ratios within each of {self._arguments.rounds} rounds"
        print_table(title, ["What", "Median", "Range"], rows)

    def peer(self) -> None:
        theirs = self._arguments.peer_on
        theirs = theirs or self.shop.simulate("two battalions", duration=self._sized(600))
        last = self._last or self._run(self._large.resolve().name, self._large, "--last")
        with ProcessPoolExecutor(1, get_context("spawn")) as apart:
            seconds = apart.submit(_peer_seconds, theirs).result()
        peer = Run(f"Stone Soup, {theirs.resolve().name}", count_reports(theirs), seconds)
        self.runs.append(peer)
        self.ratios.append(("Reports a second, against Stone Soup", last.rate / peer.rate))

    def vehicles(self) -> None:
        sizes = self._sized(1_000), self._sized(10_000)
        runs = [self._simulated(f"{n:,} vehicles", vehicles=n, duration=240) for n in sizes]
        self._growth("Ten times the vehicles", *runs)

    def duration(self) -> None:
        # Patrols stay in one region, so the long run is as dense as the short one.
        flags = {"kind": "patrol", "vehicles": self._sized(350)}
        runs = [self._simulated(f"{s:,} s of patrol", duration=s, **flags) for s in (600, 6_000)]
        self._growth("Ten times the duration", *runs)
        memory = runs[1].peak_mib / runs[0].peak_mib
        self.ratios.append(("Ten times the duration: peak memory", memory))

    def cold(self) -> None:
        folder = self.shop.simulate("cold", vehicles=self._sized(700))
        warm, cold = (
            self._run("warm", folder, "--last"),
            self._run("cold", folder, "--last", "--cold"),
        )
        self.ratios.append(("Reports a second, warm against --cold", warm.rate / cold.rate))

    def sizing(self) -> None:
        vehicles, duration = self._sized(1_800), 300
        folder = self.shop.simulate("sizing", vehicles=vehicles, duration=duration)
        run = self._run("1,800 vehicles, printing every picture", folder)
        memory = 1024 * (run.peak_mib - self.start.peak_mib) / vehicles
        self.ratios.append(("KiB for each vehicle, above the start", memory))

    def _sized(self, full: int) -> int:
        return max(round(full * self.scale), 10)

    def _simulated(self, name: str, **flags: object) -> Run:
        return self._run(name, self.shop.simulate(name, None, **flags), "--last")

    def _run(self, name: str, folder: Path, *flags: str) -> Run:
        cost = replay(folder, *flags)
        self.runs.append(Run(name, count_reports(folder), cost.cpu_s, cost.peak_mib))
        return self.runs[-1]

    def _growth(self, name: str, small: Run, large: Run) -> None:
        self.ratios.append((f"{name}: time per report", small.rate / large.rate))
        # The start weighs more on the small run, and so hides some growth.
        before, after = ((run.cpu_s - self.start.cpu_s) / run.reports for run in (small, large))
        self.ratios.append((f"{name}: time per report, without the start", after / before))


def _median_run(name: str, reports: int, costs: list[Cost]) -> Run:
    return Run(name, reports, median(c.cpu_s for c in costs), median(c.peak_mib for c in costs))


def _peer_seconds(folder: Path) -> float:
    from benchmarks.peer.run import tracker_seconds

    return tracker_seconds(folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add(
        "folder", nargs="?", type=scenario_folder, metavar="DIR", help="time this beside the rivals"
    )
    add("--peer-on", type=scenario_folder, metavar="DIR", help="default: two simulated battalions")
    add("--only", nargs="+", choices=_PARTS, help="default: all, or rounds and peer with DIR")
    add("--scale", type=float, default=1, help="of the simulated scenarios, such as 0.1")
    add("--rounds", type=whole_number(1), default=ROUNDS, help=f"default: {ROUNDS}")
    arguments = parser.parse_args()
    with workshop() as shop:
        bench = Bench(shop, arguments)
        for part in arguments.only or (_PARTS[:2] if arguments.folder else _PARTS):
            getattr(bench, part)()
    header = ["Run", "Reports", "Processor s", "Reports a second", "Peak MiB"]
    print_table("Runs", header, map(_row, bench.runs))
    print_table("Ratios", ["What", "Ratio"], [(what, rough(x)) for what, x in bench.ratios])


def _row(run: Run) -> list[str]:
    peak = f"{run.peak_mib:,.0f}" if run.peak_mib else ""
    return [run.name, f"{run.reports:,}", rough(run.cpu_s), rough(run.rate), peak]


if __name__ == "__main__":
    main()
