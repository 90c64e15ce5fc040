"""The usual test of coupling: a regression on the other rhythm's phase, once in a cycle."""

from typing import Any, Self

import numpy as np
from scipy.special import fdtrc
from sklearn.base import BaseEstimator

from .._coupling.link_test import harmonics
from .._data.validation import check_count


class CircleMap(BaseEstimator):
    """Test the links between rhythms by regression on the other rhythm's phase, once in a cycle.

    It regresses the length of each cycle on Fourier terms of each other rhythm's phase at its start, with an F test.

    X is a list of arrays of event times. Each pair is tested by itself. It takes the cycles to be independent, so it
    finds links that are not there, above all in the reverse of a locked one.

    Parameters
    ----------
    n_harmonics : int, default=1
        The number of harmonics of the source's phase.

    Attributes
    ----------
    p_values_ : ndarray of shape (n_nodes, n_nodes)
        From the row's node to the column's. NaN on the diagonal, and where too few cycles overlap.
    """

    def __init__(self, *, n_harmonics: int = 1) -> None:
        self.n_harmonics = n_harmonics

    def _p_value(self, source: Any, target: Any) -> float:
        phases = np.interp(target[:-1], source, 2 * np.pi * np.arange(len(source)), np.nan, np.nan)
        used = ~np.isnan(phases)
        n_terms = 2 * self.n_harmonics
        spare = used.sum() - n_terms - 1
        if spare < 1:
            return np.nan
        terms = harmonics(phases[used], self.n_harmonics)
        terms -= terms.mean(axis=0)
        lengths = np.diff(target)[used]
        lengths -= lengths.mean()
        fitted = terms @ np.linalg.lstsq(terms, lengths)[0]
        return float(
            fdtrc(n_terms, spare, fitted @ fitted / n_terms / (np.sum((lengths - fitted) ** 2) / spare + 1e-300))
        )

    def fit(self, X: Any, y: Any = None) -> Self:
        """Test each ordered pair of rhythms.

        Parameters
        ----------
        X : list of array-like of shape (n_events,)
            The finite event times of two or more rhythms, on one clock.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_count("n_harmonics", self.n_harmonics)
        events = [np.asarray(times, dtype=float) for times in X]
        if len(events) < 2 or any(
            times.ndim != 1 or not len(times) or not np.isfinite(times).all() for times in events
        ):
            raise ValueError("X must be a list of two or more 1-D arrays of finite event times.")
        events = [np.unique(times) for times in events]
        self.p_values_ = np.array(
            [[np.nan if source is target else self._p_value(source, target) for target in events] for source in events]
        )
        return self
