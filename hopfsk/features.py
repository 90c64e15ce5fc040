"""A row of numbers for each recording, so that a classifier can follow."""

import warnings
from collections import Counter
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._data.frames import is_frame
from ._data.output import OutputMixin, _Wrapper
from ._data.schema import check_input_features, validate_columns
from ._data.trajectories import Trajectories, read_trajectories
from ._data.validation import check_n_jobs
from ._pipeline.parts import _parts, refittable
from ._runtime.arrays import Array
from ._trace_fits import fit_alone
from ._training.arguments import input_list
from .exceptions import DataWarning
from .ssm import HopfNormalFormSSM

__all__ = ["FeatureSummary", "RhythmFeatures"]

_NAMES = ("period", "half_range", "mean_level", "peak_cos", "peak_sin", "evidence", "rate")
_NOT_FITTED = "not fitted"
_MIN_SAMPLES = 6  # one for each of a rhythm's level, size, phase, period, rate and noise
_SMALLEST_P_VALUE = 1e-16  # among clear rhythms, smaller ones would only dwarf the other features


@dataclass(frozen=True, repr=False)
class FeatureSummary:
    """A summary of what `RhythmFeatures` found in its training recordings.

    Print it, or use `to_dict`.

    Attributes
    ----------
    n_trajectories : int
        The number of training recordings.
    regimes : dict
        The number of recordings of each kind of rhythm, and of those that were "not fitted".
    quartiles : dict
        For each feature, its lower quartile, median and upper quartile over the fitted recordings.
    """

    n_trajectories: int
    regimes: dict[str, int]
    quartiles: dict[str, list[float]]

    def to_dict(self) -> dict[str, Any]:
        """Convert the summary to plain values, for JSON.

        Returns
        -------
        dict
            An item for each attribute.
        """
        return asdict(self)

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {regime}" for regime, count in self.regimes.items())
        lines = [f"Rhythm features of {self.n_trajectories} recordings ({counts})"]
        for name, (lower, median, upper) in self.quartiles.items():
            lines.append(f"  {name:<11} median {median:.4g}  (quartiles {lower:.4g} to {upper:.4g})")
        return "\n".join(lines)


def _features_of(estimator: Any, trace: Any) -> tuple[Array, str, str]:
    """The features, the regime, and the reason if there is no fit."""
    too_short = f"It has {len(trace)} samples, and a rhythm needs at least {_MIN_SAMPLES}."
    fit = too_short if len(trace) < _MIN_SAMPLES else fit_alone(estimator, trace)
    if isinstance(fit, str):
        return np.zeros(len(_NAMES)), _NOT_FITTED, fit
    ssm = _parts(fit.model())[1]
    measures = ssm._fitted.measures
    peak = ssm.omega_ * measures.peak_time
    p_value = fit.summary().p_value
    evidence = -np.log10(np.clip(1.0 if p_value is None else p_value, _SMALLEST_P_VALUE, 1.0))
    rate = ssm.alpha_ if isinstance(ssm, HopfNormalFormSSM) else -ssm.floquet_exponent_ / 2
    row = [ssm.period_, measures.half_range, measures.mean_level, np.cos(peak), np.sin(peak), evidence, rate]
    return np.where(np.isfinite(row), row, 0.0), ssm.regime_, ""


def _tables_of(trajectories: Trajectories) -> list[Any]:
    """The rows of each trajectory, with all their columns, as they stood in the input."""
    tables = trajectories.tables
    if not trajectories.grouped:
        return tables
    ends = np.cumsum([len(table) for table in tables])
    input_rows = np.concatenate([order for order in trajectories.orders if order is not None])
    traces = []
    for first, end in pairwise(trajectories.offsets):
        table = tables[np.searchsorted(ends, first, side="right")]
        traces.append(getattr(table, "iloc", table)[np.sort(input_rows[first:end])])
    return traces


def _is_bare_table(trajectories: Trajectories) -> bool:
    """Whether X is one 2-D table in which nothing says how the rows belong together."""
    has_roles = trajectories.grouped or trajectories.times is not None or trajectories.inputs is not None
    return trajectories.kind == "single" and not has_roles


class RhythmFeatures(OutputMixin, BaseEstimator):
    """Describe each recording by one row of finite numbers, from a fit to that recording alone.

    X is as for `HopfNormalFormSSM`, so a 2-D X is one recording unless `groups` or `trajectory_column` divides it.
    But where `fit` gets a plain 2-D X and a label in y for each row, each row is a recording of one channel, and
    `groups` is left to the splitter.

    The columns are `period`; `half_range` and `mean_level`, of the first channel; `peak_cos` and `peak_sin`, of its
    first peak's time as an angle of the cycle; `evidence`, which is −log₁₀ of the p-value, up to 16; and `rate`, which
    is `alpha_`, and so is negative for a damped rhythm. Where the data do not determine one, it is the fit's best
    guess, or else 0. A recording that cannot be fitted gets a row of zeros, and a warning.

    Parameters
    ----------
    estimator : estimator, optional
        A smoother, or a pipeline with one. Each recording gets a clone. By default `HopfNormalFormSSM()`, which counts
        time in samples. For a `VectorFieldSSM`, `rate` is −floquet_exponent_ / 2.
    n_jobs : int, optional
        Worker processes. The result does not depend on it.

    Attributes
    ----------
    features_ : ndarray of shape (n_trajectories, 7)
        Of the training recordings. Those of other recordings do not depend on them.
    regimes_ : list of str
        The kind of rhythm in each training recording, or "not fitted".
    n_features_in_ : int
        The number of columns of X in the fit.
    feature_names_in_ : ndarray of str
        Their names, if X had string names.

    Examples
    --------
    >>> import numpy as np
    >>> from hopfsk import RhythmFeatures
    >>> t, rng = np.arange(120.0), np.random.default_rng(0)
    >>> wells = [np.cos(2 * np.pi * t / period) + rng.normal(0, 0.1, 120) for period in (20, 28)]
    >>> RhythmFeatures().fit_transform(wells)[:, 0].round().tolist()
    [20.0, 28.0]
    """

    __metadata_request__fit = {"groups": True}
    __metadata_request__transform = {"groups": True}

    def __init__(self, estimator: Any = None, *, n_jobs: int | None = None) -> None:
        self.estimator = estimator
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags

    def _template(self) -> Any:
        return HopfNormalFormSSM() if self.estimator is None else refittable(self.estimator)

    def _read(self, X: Any, groups: Any) -> Trajectories:
        check_n_jobs(self.n_jobs)
        ssm = _parts(self._template())[1]
        ssm._check_parameters()
        inputs = input_list(getattr(ssm, "input_columns", None))
        return read_trajectories(X, ssm.time_column, ssm.trajectory_column, inputs, groups)

    def _describe(self, trajectories: Trajectories, by_row: bool) -> tuple[Array, list[str]]:
        traces = list(trajectories.values[0][..., None]) if by_row else _tables_of(trajectories)
        template = self._template()
        results = [_features_of(template, traces[0])]  # here, so that the workers find the kernels compiled
        results += Parallel(self.n_jobs)(delayed(_features_of)(template, trace) for trace in traces[1:])
        rows, regimes, reasons = zip(*results, strict=True)
        if failed := [i for i, reason in enumerate(reasons) if reason]:
            reading = " Each row of X is a recording, as y labelled the rows. For stacked samples, pass groups."
            warnings.warn(
                f"{len(failed)} of {len(traces)} recordings could not be fitted, and their features are zeros. The "
                f"first is number {failed[0]}: {reasons[failed[0]]}{reading * by_row}",
                DataWarning,
                stacklevel=3,
            )
        return np.array(rows), list(regimes)

    def _in_container(self, features: Array, trajectories: Trajectories, by_row: bool) -> Any:
        """The index of X is kept only if its rows are the recordings."""
        return _Wrapper.transform(self, trajectories.tables[0] if by_row else features, features)

    def _fit(self, X: Any, y: Any, groups: Any) -> Trajectories:
        trajectories = self._read(X, groups)
        labels_rows = y is not None and np.asarray(y).shape[:1] == (trajectories.offsets[-1],)
        if labels_rows and groups is not None and max(map(len, trajectories.values)) < trajectories.n_channels:
            trajectories = self._read(X, None)  # the rows are recordings, and the groups are a splitter's subjects
        by_row = _is_bare_table(trajectories) and bool(labels_rows)
        features, regimes = self._describe(trajectories, by_row)
        validate_columns(self, trajectories.tables, reset=True)
        self._store(features, regimes, by_row)
        return trajectories

    def _store(self, features: Array, regimes: list[str], by_row: bool) -> None:
        self.features_ = features
        self.regimes_ = regimes
        self._by_row = by_row

    def fit(self, X: Any, y: Any = None, *, groups: Any = None) -> Self:
        """Describe the training recordings, and note the columns of X.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            Recordings, in any container that `HopfNormalFormSSM` takes.
        y : array-like, optional
            Only its length is used, to tell whether the rows of a 2-D X are recordings.
        groups : array-like of shape (n_rows,), optional
            The recording's label for each row of a 2-D X.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._fit(X, y, groups)
        return self

    def fit_transform(self, X: Any, y: Any = None, *, groups: Any = None) -> Any:
        """Describe the training recordings, and return their features.

        It takes half the time of `fit` and then `transform`.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            Recordings, in any container that `HopfNormalFormSSM` takes.
        y : array-like, optional
            Only its length is used, to tell whether the rows of a 2-D X are recordings.
        groups : array-like of shape (n_rows,), optional
            The recording's label for each row of a 2-D X.

        Returns
        -------
        ndarray of shape (n_trajectories, 7)
            A copy of `features_`.
        """
        trajectories = self._fit(X, y, groups)
        return self._in_container(self.features_.copy(), trajectories, self._by_row)

    def transform(self, X: Any, *, groups: Any = None) -> Any:  # type: ignore[override]
        """Fit each recording alone, and describe it.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            Recordings, with the columns of the training data.
        groups : array-like of shape (n_rows,), optional
            The recording's label for each row of a 2-D X.

        Returns
        -------
        ndarray of shape (n_trajectories, 7)
            In order of first appearance.
        """
        check_is_fitted(self)
        if is_frame(X):  # first, so that a column out of place is reported as that, and not by what it holds
            validate_columns(self, [X])
        trajectories = self._read(X, None if self._by_row else groups)
        by_row = self._by_row and _is_bare_table(trajectories)
        is_one_channel_each = self._by_row and not by_row and trajectories.n_channels == 1
        if not (is_frame(X) or is_one_channel_each):
            validate_columns(self, trajectories.tables)
        return self._in_container(self._describe(trajectories, by_row)[0], trajectories, by_row)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns of `transform`.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the columns of X, which are checked against those in the fit.

        Returns
        -------
        ndarray of str
            The names of the seven features.
        """
        check_is_fitted(self)
        check_input_features(self, input_features)
        return np.array(_NAMES, dtype=object)

    def summary(self) -> FeatureSummary:
        """Summarise the training recordings.

        Returns
        -------
        FeatureSummary
            The kinds of rhythm in them, and the spread of each feature.
        """
        check_is_fitted(self)
        rows = self.features_[np.array(self.regimes_) != _NOT_FITTED]
        quartiles = np.quantile(rows, [0.25, 0.5, 0.75], axis=0).T.tolist() if len(rows) else []
        return FeatureSummary(
            len(self.regimes_), dict(Counter(self.regimes_).most_common()), dict(zip(_NAMES, quartiles, strict=False))
        )
