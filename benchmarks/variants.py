"""What each part of the method adds to accuracy, on feeds that leave units in doubt."""

from functools import partial

from benchmarks.scenarios import scenario_parser, workshop
from benchmarks.scores import print_comparison, score_all, score_engine
from stream_agg._engine.units.energy.variant import Variant

_METHODS = {
    "distance alone": partial(score_engine, variant=Variant.DISTANCE),
    "templates choose K": partial(score_engine, variant=Variant.TEMPLATES),
    "seven steps": score_engine,
}


def main() -> None:
    parser = scenario_parser(__doc__)
    parser.add_argument("--cold", action="store_true", help="also run with no warm start")
    parser.add_argument("--each", action="store_true", help="list each kind of feed, not the mean")
    arguments, methods = parser.parse_args(), dict(_METHODS)
    if arguments.cold:
        methods["seven steps, --cold"] = partial(score_engine, cold=True)
    with workshop() as shop:
        folders = arguments.folders or shop.hard_set(arguments.seeds)
        scores = {name: score_all(method, folders) for name, method in methods.items()}
    print_comparison("F1 by variant", scores, each=arguments.each, totals=False)


if __name__ == "__main__":
    main()
