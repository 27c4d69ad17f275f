"""The chance that most of a track's plots are those of one vehicle, and most of that vehicle's."""

import math

import numpy as np

from stream_agg._compiled import lean

# A logistic regression on 22 feeds, from easy to hopeless: 17 simulated, and 5 from recordings.
_BASE = -12.17
_OWN_DOUBT, _AREA_DOUBT, _AREA_JOLTS, _MANOEUVRES = -0.55, -0.55, -1.28, -0.96
_TOO_FEW, _VOUCHED, _OLD = -2.62, 1.16, 1.08
_FLOOR = 0.003  # of a share, under a logarithm


@lean
def rate_confidence(summaries: np.ndarray, confidence: np.ndarray) -> None:
    """For all the vehicles of a picture. Where many are in trouble, none is trusted."""
    plots, doubt, jolts = 0, 0.0, 0.0
    for i in range(len(summaries)):
        summary = summaries[i]
        plots += summary.end - summary.start
        doubt, jolts = doubt + summary.doubt, jolts + summary.jolts
    of_area = _BASE + _AREA_DOUBT * math.log(doubt / max(plots, 1) + _FLOOR)
    of_area += _AREA_JOLTS * math.log(jolts / max(plots, 1) + _FLOOR)
    for i in range(len(summaries)):
        summary = summaries[i]
        size = summary.end - summary.start
        log_odds = (
            of_area
            + _OWN_DOUBT * math.log(summary.doubt / size + _FLOOR)
            + _MANOEUVRES * math.log(summary.hard / size + 10 * _FLOOR)
            + _TOO_FEW * min(max(-math.log(summary.fullness), 0.0), 1.0)
            + _VOUCHED * int(summary.vouched)
            + _OLD * int(summary.old)
        )
        confidence[i] = summary.existence / (1 + math.exp(-log_odds))
