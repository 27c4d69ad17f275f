"""How often an entity is right, by its `confidence` or `belief`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from statistics import fmean

from benchmarks.scenarios import scenario_parser, workshop
from benchmarks.scores import Figures, by_kind, mean_of, score_all, score_engine
from benchmarks.tables import print_table


def main() -> None:
    arguments = scenario_parser(__doc__).parse_args()
    with workshop() as shop:
        # On tidy feeds, too few entities are wrong to tell the bins apart.
        scores = score_all(score_engine, arguments.folders or shop.hard_set(arguments.seeds))
    rows = []
    for kind, folders in by_kind(scores).items():
        runs = [scores[folder]["sure"] for folder in folders]
        levels = dict.fromkeys(level for run in runs for level in run)
        by_level = [[run[level] for run in runs if level in run] for level in levels]
        worst = (
            pick(filter(None, (mean_of(run[key] for run in own) for own in by_level)), default="")
            for key, pick in (("right", min), ("covered", min), ("error", max))
        )
        rows.append([kind, *worst])
    header = ["Feed", "Right, of those at 0.9", "At 0.9, of those right", "Error"]
    print_table("Confidence, at the worst level", header, rows)
    for figure, entities in (("confidence", "Entities"), ("belief", "Vehicles")):
        header = [figure, f"{entities} × ticks", f"Mean {figure}", "Share right"]
        print_table(f"Calibration of {figure}", header, _pooled(scores.values(), figure))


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
