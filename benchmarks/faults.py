"""F1 with one kind of fault at a time, and the census and ids kept where those are the point."""

from benchmarks.scenarios import HARD_FEEDS, scenario_parser, workshop
from benchmarks.scores import by_kind, mean_of, score_all, score_engine
from benchmarks.tables import print_table


def main() -> None:
    arguments = scenario_parser(__doc__).parse_args()
    with workshop() as shop:
        folders = arguments.folders or shop.hard_set(arguments.seeds, HARD_FEEDS)
        scores = score_all(score_engine, folders)
    kinds = {kind: [scores[folder] for folder in own] for kind, own in by_kind(folders).items()}
    levels = list(dict.fromkeys(level for own in scores.values() for level in own["census"]))

    def row(kind: str, figure: str) -> list[str]:
        return [kind, *(mean_of([own[figure].get(n) for own in kinds[kind]]) for n in levels)]

    def worst(kind: str) -> str:
        return f"{min(next(iter(own['f1'].values())) for own in kinds[kind]):.3f}"

    rows = [[*row(kind, "f1"), worst(kind)] for kind in kinds]
    print_table("F1 by level", ["Feed", *levels, "Worst run, lowest level"], rows)
    for title, figure, kind in (
        ("Census", "census", "spot reports"),
        ("Back under the old id", "returned", "gaps"),
    ):
        shown = kinds if arguments.folders else [kind]
        print_table(title, ["Feed", *levels], [row(name, figure) for name in shown])


if __name__ == "__main__":
    main()
