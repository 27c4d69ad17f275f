"""Campaigns against the true world, beside the oracle: the mean and the worst over many seeds."""

from statistics import fmean

from benchmarks.scenarios import CAMPAIGNS, scenario_parser, workshop
from benchmarks.scores import by_kind, mean_of, score_all, score_engine_by_world
from benchmarks.tables import print_table
from stream_agg._cli.options import whole_number


def main() -> None:
    parser = scenario_parser(__doc__)
    parser.add_argument("--first-seed", type=whole_number(0), default=1, help="default: 1")
    parser.add_argument("--only", nargs="+", choices=CAMPAIGNS, default=CAMPAIGNS)
    arguments = parser.parse_args()
    with workshop() as shop:
        folders = arguments.folders or shop.campaigns(
            arguments.seeds, arguments.only, arguments.first_seed
        )
        scores = score_all(score_engine_by_world, folders)
    kinds = by_kind(folders)
    levels = list(dict.fromkeys(level for own in scores.values() for level in own["found"]))

    for figure in ("found", "known", "kept"):
        rows = []
        for kind, runs in kinds.items():
            ours = {run: scores[run][figure] for run in runs}
            oracle = {run: scores[run]["oracle"][figure] for run in runs}
            # Seeds differ in how hard they are, so the worst is the furthest below its oracle.
            lag = {run: fmean(ours[run].values()) - fmean(oracle[run].values()) for run in runs}
            worst = min(runs, key=lag.__getitem__)
            cells = (
                f"{mean_of((ours[run].get(level) for run in runs), 2)} "
                f"({mean_of((oracle[run].get(level) for run in runs), 2)})"
                for level in levels
            )
            own = " ".join(f"{value:.2f}" for value in ours[worst].values())
            rows.append([kind, *cells, f"{worst.name.removeprefix(f'{kind}-')}: {own}"])
        header = ["Campaign", *levels, "Worst seed"]
        print_table(f"`{figure}`, with the oracle's in brackets", header, rows)

    def gaps(kind: str, level: str) -> str:
        own = [scores[run]["sure"][level] for run in kinds[kind] if level in scores[run]["sure"]]
        return f"{fmean(own):.2f} ({max(own):.2f})" if own else ""

    rows = [[kind, *(gaps(kind, level) for level in levels)] for kind in kinds]
    print_table("The error of `presence`, with the worst in brackets", ["Campaign", *levels], rows)


if __name__ == "__main__":
    main()
