"""What the traces of a screen have in common, such as an effect of each sample's preparation."""

import numpy as np

from .._runtime.arrays import Array

# Empirical choices.
_FEWEST_OTHERS = 50  # traces without a rhythm, from which the profile is taken
_ABOVE_CHANCE = 8.0  # the profile's variance over that of a mean of independent traces
_FOLLOWS = 0.5  # the correlation with the profile, of either sign
_MANY = 0.2  # of the hits


def n_following(values: Array, is_hit: Array) -> int:
    """How many hits follow the mean profile of the other traces. Zero unless many do.

    `values` is (n_traces, n_samples), and each trace is standardised.
    """
    if (n_others := np.sum(~is_hit)) < _FEWEST_OTHERS:
        return 0
    profile = values[~is_hit].mean(axis=0)
    if profile.var() * n_others < _ABOVE_CHANCE:
        return 0
    correlations = values[is_hit] @ profile / (len(profile) * profile.std())
    n = int(np.sum(np.abs(correlations) > _FOLLOWS))
    return n if n > _MANY * is_hit.sum() else 0
