"""Pairs rows with columns for the greatest sum of log odds. Any may stay unpaired, at odds of 1."""

import numpy as np


def assign(log_odds: np.ndarray) -> list[tuple[int, int]]:
    return [(row, column) for row, column, _ in leads(log_odds)]


def leads(log_odds: np.ndarray) -> list[tuple[int, int, float]]:
    """The pairs, each with how much worse the best answer without it would be."""
    possible = log_odds > 0
    rows, columns = np.flatnonzero(possible.any(axis=1)), np.flatnonzero(possible.any(axis=0))
    gain = np.maximum(log_odds[np.ix_(rows, columns)], 0)
    if not gain.size:
        return []
    # Where the fewer side's favourites all differ, nothing can be better.
    picked, chosen = np.arange(len(rows)), gain.argmax(axis=1)
    if len(columns) < len(rows):
        chosen = np.argsort(favourites := gain.argmax(axis=0))
        picked = favourites[chosen]
    if min(len(set(picked.tolist())), len(set(chosen.tolist()))) < len(picked):
        # Importing it takes longer than a short replay, and most feeds never need it.
        from scipy.optimize import linear_sum_assignment

        picked, chosen = linear_sum_assignment(gain, maximize=True)
    real = gain[picked, chosen] > 0
    picked, chosen = picked[real], chosen[real]
    # The next best: it takes another's column and leaves that row its own or a free one; or it
    # takes a free column; and a free row may take what it leaves.
    held, crossed = gain[picked, chosen], gain[np.ix_(picked, chosen)]
    free_column = np.delete(gain, chosen, axis=1)[picked].max(axis=1, initial=0)
    free_row = np.delete(gain, picked, axis=0)[:, chosen].max(axis=0, initial=0)
    swapped = crossed + np.maximum(crossed.T, free_column + free_row[:, None]) - held
    displaced = crossed.T + free_column[:, None] + free_row - held
    traded = np.maximum(swapped, displaced)
    np.fill_diagonal(traded, 0)
    lead = held - np.maximum(traded.max(axis=1), free_column + free_row)
    return list(zip(rows[picked].tolist(), columns[chosen].tolist(), lead.tolist(), strict=True))
