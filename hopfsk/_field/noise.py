"""The noise of a field: a process noise whose covariance may vary with the state, and white observation noise."""

from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array

NO_ROOTS = np.empty((0, 0, 0))
_FLATTENING = 16.0  # the squared distance from the mean state, in SDs, beyond which the covariance stops growing


def features(states: Array) -> Array:
    """The monomials of the states up to the second order. On a round cycle they span two harmonics of the phase."""
    bounded = states / np.sqrt(1 + np.sum(states**2, axis=1, keepdims=True) / _FLATTENING)
    first, second = np.triu_indices(states.shape[1])
    return np.column_stack([np.ones(len(states)), bounded, bounded[:, first] * bounded[:, second]])


class FieldNoise(NamedTuple):
    """A step gains the covariance diag(process) + B B, where B is the roots' sum, weighted by the state's features."""

    process: Array  # (n,)
    observation: Array  # (n,)
    roots: Array = NO_ROOTS  # (n_features, n, n), each symmetric
    mean_square: Array = NO_ROOTS  # of B over the training data, as (1, n, n)

    @property
    def is_driving(self) -> bool:
        """Whether there is enough process noise for its shape to be fitted."""
        return len(self.roots) > 0

    @property
    def covariance(self) -> Array:
        """The mean over the training data."""
        return np.diag(self.process) + self.mean_square.sum(axis=0) if self.is_driving else np.diag(self.process)

    def roots_at(self, weights: Array) -> Array:
        """B for each row of features."""
        return (weights @ self.roots.reshape(len(self.roots), -1)).reshape(len(weights), *self.roots.shape[1:])

    def covariances(self, states: Array) -> Array:
        """At each state, or one for all."""
        if not self.is_driving:
            return np.diag(self.process)[None]
        roots = self.roots_at(features(states))
        return np.diag(self.process) + np.einsum("tij,tjk->tik", roots, roots)
