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
        folders = arguments.folders or shop.ground_set(arguments.seeds)
        results = {name: score_all(method, folders) for name, method in _METHODS.items()}
    print_comparison("F1 by variant", results)


if __name__ == "__main__":
    main()
