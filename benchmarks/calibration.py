"""How often an entity is right, by its `belief` or `fit`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from statistics import fmean

from benchmarks.scenarios import scenario_parser, workshop
from benchmarks.scores import Figures, score_all, score_engine
from benchmarks.tables import print_table


def main() -> None:
    arguments = scenario_parser(__doc__).parse_args()
    with workshop() as shop:
        folders = arguments.folders or shop.ground_set(arguments.seeds)
        # With every report, too few entities are wrong to tell the bins apart.
        runs = {
            name: score_all(partial(score_engine, one_in=one_in), folders).values()
            for name, one_in in (("all", 1), ("one in four", 4))
        }
    for figure, entities in (("belief", "Vehicles"), ("fit", "Units")):
        header = ["Reports", figure, f"{entities} × ticks", f"Mean {figure}", "Share right"]
        rows = [[name, *row] for name, scores in runs.items() for row in _pooled(scores, figure)]
        print_table(f"Calibration of {figure}", header, rows)


def _pooled(scores: Iterable[Figures], figure: str) -> Iterator[list[str]]:
    bins = defaultdict(list)
    for figures in scores:
        for part in figures["calibration"][figure]:
            bins[part["from"], part["to"]].append(part)
    for (low, high), parts in sorted(bins.items()):
        counts = [part["count"] for part in parts]
        means = (fmean([part[key] for part in parts], counts) for key in ("mean", "right"))
        yield [f"{low:g} to {high:g}", f"{sum(counts):,}", *(f"{mean:.3f}" for mean in means)]


if __name__ == "__main__":
    main()
