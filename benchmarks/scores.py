"""Scores scenario folders on every core, and sums the scores up."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.tables import print_table
from stream_agg._sim.folder import read_folder
from stream_agg._sim.scoring import score
from stream_agg._sim.world_scoring import score_world
from tests.support.pictures import pictures_of

Figures = dict[str, Any]


def score_engine(folder: Path, **engine_options: Any) -> Figures:
    config, truth, stream = read_folder(folder)
    reports = list(stream)
    return score(config, truth, reports, pictures_of(config, reports, **engine_options))


def score_engine_by_world(folder: Path) -> Figures:
    config, truth, stream = read_folder(folder)
    reports = list(stream)
    return score_world(config, truth, reports, pictures_of(config, reports))


def score_all(scorer: Callable[[Path], Figures], folders: Sequence[Path]) -> dict[Path, Figures]:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return dict(zip(folders, pool.map(scorer, folders), strict=True))


def by_kind(folders: Iterable[Path]) -> dict[str, list[Path]]:
    """Folders whose names differ only in `-N` are of one kind."""
    kinds = defaultdict(list)
    for folder in folders:
        kinds[re.sub(r"-\d+$", "", folder.resolve().name)].append(folder)
    return kinds


def mean_of(values: Iterable[float | None], digits: int = 3) -> str:
    """As a table's cell, which is empty if there is none."""
    known = [value for value in values if value is not None]
    return f"{fmean(known):.{digits}f}" if known else ""


def print_comparison(
    title: str, results: dict[str, dict[Path, Figures]], each: bool = True, totals: bool = True
) -> None:
    """One table for each set of levels, with rows for `each` kind or only for their mean."""
    tables: dict[tuple[str, ...], list[Path]] = defaultdict(list)
    for folder, figures in next(iter(results.values())).items():
        tables[tuple(figures["f1"])].append(folder)
    for levels, folders in tables.items():
        kinds = by_kind(folders)
        lines = [(kind, own, "f1", 3) for kind, own in kinds.items() if each or len(kinds) == 1]
        if (totals or not each) and len(kinds) > 1:
            lines.append((f"all {len(folders)}", folders, "f1", 3))
        if totals:
            lines.append(("id switches in 100 ticks", folders, "switches", 2))
        rows = [
            [label, name, *(mean_of((by[f][key].get(n) for f in own), digits) for n in levels)]
            for label, own, key, digits in lines
            for name, by in results.items()
        ]
        print_table(title, ["Scenarios", "Method", *levels], rows)
