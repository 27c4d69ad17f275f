"""F1 and id switches at every level, beside a numpy tracker and Stone Soup with DBSCAN."""

from pathlib import Path

from benchmarks.rival import score_rival
from benchmarks.scenarios import CONFIGS, Workshop, scenario_parser, workshop
from benchmarks.scores import print_comparison, score_all, score_engine

_OTHER_SCALES = {
    "walkers": ("crossing", "traffic"),
    "ships": ("traffic",),
    "aircraft": ("crossing", "traffic"),
}


def main() -> None:
    parser = scenario_parser(__doc__)
    parser.add_argument("--no-peer", action="store_true", help="leave out the slow peer")
    arguments = parser.parse_args()
    with workshop() as shop:
        folders = arguments.folders or shop.ground_set(arguments.seeds)
        results = {"stream-agg": score_all(score_engine, folders)}
        results["numpy rival"] = score_all(score_rival, folders)
        if not arguments.no_peer:
            from benchmarks.peer.run import score_peer

            results["Stone Soup + DBSCAN"] = score_all(score_peer, folders)
        print_comparison("F1 by level", results)
        if arguments.folders and not arguments.no_peer:
            print("\nThe rivals are tuned for the simulator. To be fair, change their `Settings`.")
        if not arguments.folders:
            scales = score_all(score_engine, _other_scales(shop, arguments.seeds))
            print_comparison("F1 at another scale", {"stream-agg": scales}, totals=False)


def _other_scales(shop: Workshop, seeds: int) -> list[Path]:
    return [
        shop.simulate(f"{name} {kind}-{seed}", CONFIGS / f"{name}.toml", kind=kind, seed=seed)
        for name, kinds in _OTHER_SCALES.items()
        for kind in kinds
        for seed in range(1, seeds + 1)
    ]


if __name__ == "__main__":
    main()
