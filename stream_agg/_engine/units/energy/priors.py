"""What a level learns from its own units. Each has a floor and a ceiling, so none runs away."""

from typing import NamedTuple

import numpy as np

from stream_agg._engine.units.energy.costs import USUAL_SLACK, USUAL_UNSTEADY

# `counts` has these two running sums of weight, and then one for each template.
LONERS, SEEN, FIRST_TEMPLATE = 0, 1, 2


class Priors(NamedTuple):
    counts: np.ndarray
    by_type: np.ndarray  # LONERS and SEEN again, for each type of element, and less lasting
    slack: float  # how much two members' distance usually varies, in spans
    unsteady: float  # the share of members that drift as passers-by do, though they belong
    empty: float = 0.0  # the share of its units' slots that are


def no_priors(types: int, templates: int) -> Priors:
    return Priors(
        np.zeros(FIRST_TEMPLATE + templates), np.zeros((2, types)), USUAL_SLACK, USUAL_UNSTEADY
    )
