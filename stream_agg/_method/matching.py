"""Members to slots at the least cost. It stands in for the paper's sums over all sets of types."""

import numpy as np

from stream_agg._compiled import lean

NO_SLOT = -1

# One row for each type that a template asks for, and a last one for the members left without.
COLUMN = np.dtype([("room", "i8"), ("distance", "f8"), ("via", "i8")])


@lean
def match_slots(
    cost: np.ndarray, members: int, kinds: int, columns: np.ndarray, chosen: np.ndarray
) -> float:
    """Give each member one of `kinds` kinds of slot, or `NO_SLOT`, and return the total cost.

    `cost[i, c]` is counted from having no slot. `columns[c].room` comes in as the number of slots
    and goes out as the number left empty. Each member takes its favourite; then each one too many
    leaves by the cheapest chain of exchanges, which keeps the total the least possible.
    """
    spare = kinds  # the column of those with no slot
    columns[spare].room = 2 * members + 1
    for i in range(members):
        cost[i, spare] = 0.0
        favourite = spare
        for c in range(kinds):
            if cost[i, c] < cost[i, favourite]:
                favourite = c
        chosen[i] = favourite
        columns[favourite].room -= 1
    for crowded in range(kinds):
        while columns[crowded].room < 0:
            for c in range(kinds + 1):
                columns[c].distance = 0.0 if c == crowded else np.inf
            for _ in range(kinds):
                shorter = False
                for i in range(members):
                    start = columns[chosen[i]].distance - cost[i, chosen[i]]
                    if chosen[i] != spare and start < np.inf:
                        for c in range(kinds + 1):
                            if c != crowded and start + cost[i, c] < columns[c].distance - 1e-9:
                                columns[c].distance, columns[c].via = start + cost[i, c], i
                                shorter = True
                if not shorter:
                    break
            end = spare
            for c in range(kinds):
                if columns[c].room > 0 and columns[c].distance < columns[end].distance:
                    end = c
            columns[end].room -= 1
            columns[crowded].room += 1
            for _ in range(kinds):
                mover = columns[end].via
                chosen[mover], end = end, chosen[mover]
                if end == crowded:
                    break
    total = 0.0
    for i in range(members):
        total += cost[i, chosen[i]]
        chosen[i] = NO_SLOT if chosen[i] == spare else chosen[i]
    return total
