"""The median and the worst of feeds with a random mix of sensors and faults."""

import argparse
from statistics import median

from benchmarks.scenarios import workshop
from benchmarks.scores import score_all, score_engine
from benchmarks.tables import print_table
from stream_agg._cli.options import whole_number

_WORST_SHOWN = 5
_COLLAPSED = 0.5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--feeds", type=whole_number(1), default=50, help="default: 50")
    parser.add_argument("--first-seed", type=whole_number(0), default=1, help="default: 1")
    parser.add_argument("--all", action="store_true", help="list every feed, not the worst five")
    parser.add_argument("--mix", choices=("plain", "wide"), default="plain", help="default: plain")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.feeds)
    with workshop() as shop:
        scores = score_all(score_engine, shop.mixes(seeds, arguments.mix)).values()
    f1 = {seed: figures["f1"] for seed, figures in zip(seeds, scores, strict=True)}
    levels = list(f1[seeds[0]])
    columns = [sorted(own[level] for own in f1.values()) for level in levels]
    rows = [
        ["median", *(f"{median(column):.3f}" for column in columns)],
        ["nine in ten reach", *(f"{column[len(column) // 10]:.3f}" for column in columns)],
        ["worst", *(f"{column[0]:.3f}" for column in columns)],
        [f"feeds below {_COLLAPSED}", *(sum(x < _COLLAPSED for x in own) for own in columns)],
    ]
    print_table(f"F1 over {len(seeds)} mixes", ["Of the feeds", *levels], rows)
    ranked = sorted(seeds, key=lambda seed: f1[seed][levels[0]])
    rows = [
        [seed, *(f"{value:.3f}" for value in f1[seed].values())]
        for seed in (ranked if arguments.all else ranked[:_WORST_SHOWN])
    ]
    print_table("The worst by vehicles", ["Seed", *levels], rows)


if __name__ == "__main__":
    main()
