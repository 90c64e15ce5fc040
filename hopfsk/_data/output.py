"""scikit-learn's `set_output`, for a transformer whose input may be several trajectories."""

from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import TransformerMixin

from .._runtime.arrays import Array
from .frames import is_frame


class _Wrapper(TransformerMixin):
    def transform(self, X: Any, result: Array) -> Any:
        """scikit-learn wraps this method, which so puts one table's result in the form that set_output asks for."""
        return result


class _Transforms:
    """These live outside scikit-learn's mixin, whose wrapping cannot handle several trajectories."""

    def transform(self: Any, X: Any, *, groups: Any = None) -> Any:
        """Estimate the smoothed state of every sample, as the columns that `output` names.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            One or more trajectories, with the columns of the training data.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.

        Returns
        -------
        ndarray, DataFrame or list of them
            A row for each sample, in the container and row order of X. They are arrays unless `set_output` asks for
            DataFrames.
        """
        trajectories, columns = self._transformed(X, groups)
        if self._container() == "numpy":
            return trajectories.restore(columns)
        pairs = zip(trajectories.tables, trajectories.by_table(columns), strict=True)
        return trajectories.contain([_Wrapper.transform(self, table, part) for table, part in pairs])

    def fit_transform(self: Any, X: Any, y: Any = None, *, groups: Any = None) -> Any:
        """Fit the model, then transform the same data.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            One trajectory of shape (n_times, n_columns), a 3-D array or a list of them, or a long table. NaN is
            missing.
        y : None
            Ignored.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.

        Returns
        -------
        ndarray, DataFrame or list of them
            The columns that `output` names, as from `transform`.
        """
        return self.fit(X, groups=groups).transform(X, groups=groups)

    def _wrapped(self: Any, table: Any) -> Any:
        """A frame stays as it is, with the types of its columns."""
        return table if is_frame(table) else _Wrapper.transform(self, table, table)

    def _container(self: Any) -> str:
        """The library whose tables come out of `transform`."""
        row = np.zeros((1, len(self.get_feature_names_out())))
        return type(_Wrapper.transform(self, row, row)).__module__.partition(".")[0]

    def _own_container(self: Any) -> str:
        """The same by `set_output` alone, whatever the global configuration says."""
        with config_context(transform_output="default"):
            return self._container()


class OutputMixin(_Transforms, _Wrapper):  # type: ignore[misc]
    """The estimator provides `_transformed(X, groups)`, which returns the trajectories and their packed columns."""
