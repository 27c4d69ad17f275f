"""The spins of one scan while they anneal. A link is one state of a spin: a plot in a track."""

import numpy as np

from stream_agg._engine.vehicles.store.records import GUIDE

CANDIDATES = 10  # links of one spin, at most

# Besides its links, a spin has the state of starting a track of its own, whose field is 0.
SPIN = np.dtype(
    [
        ("place", "i8"),
        ("first", "i8"),  # its links
        ("end", "i8"),
        ("chosen", "i8"),
        ("rival", "i8"),  # the nearest track that was not worth a link
        ("ready_after", "i8"),  # the last plot of a track, from which its state has been run
        ("alone", "f8"),  # the worth of a track of its own
        ("felt", "f8"),  # a digest of the other spins' claims at its last update
    ],
    align=True,
)

LINK = np.dtype(
    [
        ("spin", "i8"),
        ("track", "i8"),
        ("next", "i8"),  # of the same track
        ("earlier", "i8"),  # the plot that it would follow
        ("field", "f8"),  # H
        ("boltzmann", "f8"),  # exp(−H / T)
        ("pull", "f8"),  # its part of the track's claim
        ("value", "f8"),  # V
        ("score", "f8"),  # of the track as it stands
        ("gain", "f8"),  # in that score
        ("unguided", "f8"),  # the plot's likelihood, with no guide
        ("vote", "f8"),  # the chance of it among its track's links, with no guide
        ("density", "f8"),  # of the plot's position
        ("velocity", "f8", 3),  # that the track would then have
        ("velocity_variance", "f8"),
        ("guide", GUIDE),
    ],
    align=True,
)
