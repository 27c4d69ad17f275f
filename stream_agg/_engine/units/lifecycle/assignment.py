"""Pairs rows with columns for the greatest sum of log odds. Any may stay unpaired, at odds of 1."""

import numpy as np


def assign(log_odds: np.ndarray, margin: float = 0.0) -> list[tuple[int, int]]:
    """The pairs. With a `margin`, only those without which the best answer is that much worse."""
    possible = log_odds > 0
    rows, columns = np.flatnonzero(possible.any(axis=1)), np.flatnonzero(possible.any(axis=0))
    gain = np.maximum(log_odds[np.ix_(rows, columns)], 0)
    if len(rows) == len(columns) == possible.sum():
        picked, chosen = gain.nonzero()
    else:
        # Importing it takes longer than a short replay, and most feeds never need it.
        from scipy.optimize import linear_sum_assignment

        picked, chosen = linear_sum_assignment(gain, maximize=True)
    held = gain[picked, chosen]
    if margin and len(picked):
        # The next best: it takes another's column and leaves that row its own or a free one; or it
        # takes a free column; and a free row may take what it leaves.
        free_column = np.delete(gain, chosen, axis=1)[picked].max(axis=1, initial=0)
        free_row = np.delete(gain, picked, axis=0)[:, chosen].max(axis=0, initial=0)
        crossed = gain[np.ix_(picked, chosen)]
        swapped = crossed + np.maximum(crossed.T, free_column + free_row[:, None]) - held
        np.fill_diagonal(swapped, 0)
        displaced = crossed.T + free_column[:, None] + free_row - held
        np.fill_diagonal(displaced, 0)
        held = held - np.maximum(np.maximum(swapped, displaced).max(axis=1), free_column + free_row)
    sure = held > margin
    return list(zip(rows[picked[sure]].tolist(), columns[chosen[sure]].tolist(), strict=True))
