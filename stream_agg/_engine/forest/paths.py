"""A few marks of where each vehicle has been, so that a late report can act at its own time."""

import numpy as np

from stream_agg._engine.forest.table import MARKS, Yardsticks, length, length2

_TIME = 3
_EVERY = 0.25  # windows
_BEND = 0.15  # how far a way strays from the straight line between two marks, over its length


def mark(rows: np.ndarray, which: np.ndarray, scales: Yardsticks) -> None:
    """Add these rows' latest fixes. The mark that says least, for its age, makes room."""
    due = rows["last_seen"][which] - rows["path"][which, -1, _TIME] >= _EVERY * scales.window_s
    which = which[due]
    path = _with_last_fix(rows[which])
    before, own, after = path[:, :-2], path[:, 1:-1], path[:, 2:]
    with np.errstate(invalid="ignore"):
        share = (own[..., _TIME] - before[..., _TIME]) / (after[..., _TIME] - before[..., _TIME])
        miss = length((own - before - share[..., None] * (after - before))[..., :_TIME])
        worth = miss / (path[:, -1:, _TIME] - own[..., _TIME])
    dropped = np.where(np.isinf(path[:, 0, _TIME]), 0, 1 + worth.argmin(axis=1))
    kept = np.arange(MARKS) + (np.arange(MARKS) >= dropped[:, None])
    rows["path"][which] = np.take_along_axis(path, kept[..., None], axis=1)


def _with_last_fix(rows: np.ndarray) -> np.ndarray:
    last = np.column_stack([rows["place"], rows["last_seen"]])
    return np.concatenate([rows["path"], last[:, None]], axis=1)


def joined(older: np.ndarray, newer: np.ndarray) -> np.ndarray:
    """The latest marks of both."""
    start = np.column_stack([newer["start"], newer["first_seen"]])[:, None]
    path = np.concatenate([_with_last_fix(older), start, newer["path"]], axis=1)
    order = path[..., _TIME].argsort(axis=1, kind="stable")
    path = np.take_along_axis(path, order[..., None], axis=1)
    path[:, 1:, _TIME][path[:, 1:, _TIME] == path[:, :-1, _TIME]] = -np.inf
    order = path[..., _TIME].argsort(axis=1, kind="stable")[:, -MARKS:]
    return np.take_along_axis(path, order[..., None], axis=1)


def places_at(rows: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Three guesses for each row with their variances, and its speed.

    Between two marks it was on its way, or still at the first, or already at the second.
    """
    start = np.column_stack([rows["start"], rows["first_seen"]])[:, None]
    path = _with_last_fix(rows)
    path = np.concatenate([start, np.where(np.isinf(path[..., _TIME:]), start, path)], axis=1)
    index = np.clip((path[..., _TIME] < time).sum(axis=1), 1, MARKS + 1)
    before, after = path[np.arange(len(rows)), index - 1], path[np.arange(len(rows)), index]
    gap, way = np.maximum(after[:, _TIME] - before[:, _TIME], 1e-3), (after - before)[:, :_TIME]
    share = np.clip((time - before[:, _TIME]) / gap, 0, 1)
    between = before[:, :_TIME] + share[:, None] * way
    places = np.stack([between, before[:, :_TIME], after[:, :_TIME]], axis=1)
    variances = np.repeat(rows["variance"][:, None], 3, axis=1)
    variances[:, 0] += _BEND**2 * length2(way) * 4 * share * (1 - share)
    return places, variances, length(way) / gap
