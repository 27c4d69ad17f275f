"""The chance that most of a track's plots are those of one vehicle, and most of that vehicle's."""

import numpy as np

# A logistic regression on 22 feeds, from easy to hopeless: 17 simulated, and 5 from recordings.
_BASE = -12.17
_OWN_DOUBT, _AREA_DOUBT, _AREA_JOLTS, _MANOEUVRES = -0.55, -0.55, -1.28, -0.96
_TOO_FEW, _VOUCHED, _OLD = -2.62, 1.16, 1.08
_FLOOR = 0.003  # of a share, under a logarithm


def confidence(summaries: np.ndarray) -> np.ndarray:
    """For all the vehicles of a picture. Where many are in trouble, none is trusted."""
    sizes = summaries["end"] - summaries["start"]
    plots = max(sizes.sum(), 1)
    log_odds = (
        _BASE
        + _OWN_DOUBT * np.log(summaries["doubt"] / sizes + _FLOOR)
        + _AREA_DOUBT * np.log(summaries["doubt"].sum() / plots + _FLOOR)
        + _AREA_JOLTS * np.log(summaries["jolts"].sum() / plots + _FLOOR)
        + _MANOEUVRES * np.log(summaries["hard"] / sizes + 10 * _FLOOR)
        + _TOO_FEW * np.clip(-np.log(summaries["fullness"]), 0, 1)
        + _VOUCHED * summaries["vouched"]
        + _OLD * summaries["old"]
    )
    return summaries["existence"] / (1 + np.exp(-log_odds))
