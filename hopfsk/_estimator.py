"""What every estimator of trajectories shares: how it reads its input, and hands it to the workers."""

import warnings
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._data.gaps import note_on_gaps
from ._data.schema import Schema
from ._data.trajectories import Trajectories
from ._runtime.workers import workers
from .exceptions import DataWarning


class TrajectoryEstimator(BaseEstimator):
    """A subclass stores its `_fitted` state, and the `_schema` of its training data."""

    _fitted: Any
    _schema: Schema
    sampling_interval_: float

    # As with GroupKFold, routed groups need no set_fit_request.
    __metadata_request__fit = {"groups": True}

    def _store(self, fitted: Any, schema: Schema) -> None:
        raise NotImplementedError

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    def _read(self, X: Any, groups: Any = None) -> Trajectories:
        check_is_fitted(self)
        return self._schema.read(self, X, groups)

    def _in_batches(self, X: Any, function: Any, *arguments: Any, groups: Any = None) -> tuple[Trajectories, list[Any]]:
        trajectories = self._read(X, groups)
        return trajectories, self._map_batches(trajectories, function, *arguments)

    def _map_batches(self, trajectories: Trajectories, function: Any, *arguments: Any) -> list[Any]:
        self._warn_of_gaps(trajectories)
        batches = trajectories.batches()
        with workers(self.n_jobs) as mapper:
            return mapper(function, batches, [(self._fitted, *arguments)] * len(batches))

    @staticmethod
    def _warn_of_gaps(trajectories: Trajectories) -> None:
        if note := note_on_gaps([trajectories.clock(i, 1.0) for i in range(len(trajectories.times or []))]):
            warnings.warn(note, DataWarning, stacklevel=3)
