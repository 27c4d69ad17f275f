"""What each part of the method adds to accuracy, and whether the warm start costs any."""

from functools import partial

from benchmarks.scenarios import scenario_parser, workshop
from benchmarks.scores import print_comparison, score_all, score_engine
from stream_agg._engine.units.energy.variant import Variant

_METHODS = {
    "distance alone": partial(score_engine, variant=Variant.DISTANCE),
    "templates choose K": partial(score_engine, variant=Variant.TEMPLATES),
    "seven steps": score_engine,
    "seven steps, --cold": partial(score_engine, cold=True),
}


def main() -> None:
    arguments = scenario_parser(__doc__).parse_args()
    with workshop() as shop:
        sets = {"F1 by variant": arguments.folders or shop.ground_set(arguments.seeds)}
        if not arguments.folders:
            sets["F1 by variant, on hard feeds"] = shop.hard_set(arguments.seeds)
        for title, folders in sets.items():
            print_comparison(title, {name: score_all(f, folders) for name, f in _METHODS.items()})


if __name__ == "__main__":
    main()
