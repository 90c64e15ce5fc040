"""What the two smoothers share: their input, their output, and all that follows from the smoothed state."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ._data.frames import is_frame, like
from ._data.output import OutputMixin
from ._data.schema import check_input_features
from ._data.seams import longest_group, warn_of_seams
from ._data.times import on_clock
from ._data.trajectories import Trajectories
from ._data.validation import check_choice, check_phases, check_positive
from ._estimator import TrajectoryEstimator
from ._filters.causal import COVARIANCES, MEANS
from ._inference.courses import Course, breaks_in
from ._inference.strangers import EMPTY
from ._inference.trajectory_view import View
from ._runtime.arrays import Array
from ._training.arguments import OUTPUTS
from .exceptions import DataWarning, PoorFitWarning, UndeterminedWarning
from .results import Band, CycleBands, StateEstimate, _normal_quantile

_MAX_LISTED = 20  # trajectories in a warning
_STATE_NAMES = {
    "phase_amplitude": ["phase", "amplitude"],
    "polar": ["phase", "radius"],
    "cartesian": ["z_real", "z_imag"],
    "denoised": [],
    "joint": ["z_real", "z_imag"],
}


def in_input_order(trajectories: Trajectories, bands: list[Band]) -> list[Band]:
    """From the order of each trajectory's times."""
    return [
        band if isinstance(rows, slice) else Band(*np.array(band)[:, rows - first])
        for band, rows, first in zip(bands, trajectories.input_rows(), trajectories.offsets[:-1], strict=True)
    ]


def _listed(positions: Array, names: list[str] | None) -> str:
    listed = [names[i] if names else i for i in positions[:_MAX_LISTED].tolist()]
    return f"Trajectories {listed}" + f" and {len(positions) - len(listed)} more" * (len(positions) > len(listed))


def warn_of_findings(findings: Array, names: list[str] | None = None) -> None:
    """Of what is amiss with each trajectory, as from `strangers.by_trajectory`."""
    if len(empty := np.flatnonzero(findings == EMPTY)):
        warnings.warn(f"{_listed(empty, names)} have no usable values, so their phase is arbitrary.", DataWarning, 4)
    if len(unlike := np.flatnonzero((findings != EMPTY) & (findings != ""))):
        which = _listed(unlike, names) if len(findings) > 1 else "The data"
        text = (
            f"{which} are unlike those that the model was fitted on: "
            f"{', or '.join(dict.fromkeys(findings[unlike]))}. Their phases, bands and cycles may be wrong, however "
            "narrow the intervals. Fit a model to these data."
        )
        warnings.warn(text, PoorFitWarning, stacklevel=4)


def warn_if_undetermined(reason: str | None, stacklevel: int) -> None:
    if reason is not None:
        warnings.warn(f"Do not rely on these sensitivity functions. {reason}", UndeterminedWarning, stacklevel)


def unbounded_if_undetermined(bands: CycleBands, reason: str | None) -> CycleBands:
    warn_if_undetermined(reason, stacklevel=4)
    if reason is None:
        return bands
    curves = [band[0] for band in bands[1:] if band is not None]
    return CycleBands(
        bands[0], *(Band(curve, np.full(curve.shape, -np.inf), np.full(curve.shape, np.inf)) for curve in curves)
    )


class Smoother(OutputMixin, TrajectoryEstimator):  # type: ignore[misc]
    """A subclass names the functions that take a batch and its fitted state."""

    _smooth_batch: Callable[..., tuple[Array, Array]]
    _density_batch: Callable[..., Array]
    _forecast_errors: Callable[..., Array]
    _flow_errors: Callable[..., Any]
    _longest_group: int | None = None  # in rows, if `groups` divided the training data

    __metadata_request__transform = {"groups": True}
    __metadata_request__score = {"groups": True}

    def _view(self, trajectories: Trajectories, i: int) -> View:
        raise NotImplementedError

    def _state_estimate(self, means: Array, covs: Array) -> StateEstimate:
        raise NotImplementedError

    def _note_groups(self, training: Trajectories) -> None:
        self._longest_group = longest_group(training) if self._schema.trajectory_column is None else None
        warn_of_seams(training, self.period_ / self.sampling_interval_, None)

    def _read(self, X: Any, groups: Any = None) -> Trajectories:
        trajectories = super()._read(X, groups)
        if self._longest_group is not None:
            warn_of_seams(trajectories, self.period_ / self.sampling_interval_, self._longest_group)
        return trajectories

    def _smoothed(self, X: Any, output: str, groups: Any = None) -> tuple[Trajectories, Array]:
        trajectories, parts = self._in_batches(X, self._smooth_batch, output, groups=groups)
        columns, findings = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        warn_of_findings(findings)
        return trajectories, columns

    def _transformed(self, X: Any, groups: Any) -> tuple[Trajectories, Array]:
        check_choice("output", self.output, OUTPUTS)
        return self._smoothed(X, self.output, groups)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns of `transform`.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the columns of X, which are checked against those in the fit.

        Returns
        -------
        ndarray of str
            The names, which depend on `output`.
        """
        check_is_fitted(self)
        check_choice("output", self.output, OUTPUTS)
        known = list(getattr(self, "feature_names_in_", []))
        channels = self._schema.channel_names or [f"x{i}" for i in range(self._schema.n_channels)]
        check_input_features(self, input_features)
        if input_features is not None:
            others = [
                c % len(input_features) for c in (*self._schema[:2], *self._schema.input_columns) if isinstance(c, int)
            ]
            channels = channels if known else [name for i, name in enumerate(input_features) if i not in others]
        return np.array(channels * (self.output in ("denoised", "joint")) + _STATE_NAMES[self.output], dtype=object)

    def denoise(self, X: Any, *, groups: Any = None) -> Any:
        """Estimate the noise-free channels, with any trend kept and gaps filled.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            One or more trajectories, with the columns of the training data.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.

        Returns
        -------
        ndarray, DataFrame or list of them
            Of shape (n_times, n_channels) for each trajectory, in the container and row order of X. DataFrames come
            back as DataFrames.
        """
        trajectories, columns = self._smoothed(X, "denoised", groups)
        if not any(map(is_frame, trajectories.tables)):
            return trajectories.restore(columns)
        pairs = zip(trajectories.tables, trajectories.by_table(columns), strict=True)
        return trajectories.contain([like(table, part, trajectories.channel_names) for table, part in pairs])

    def _estimates(self, trajectories: Trajectories, moments: Array) -> Any:
        parts = (moments[rows] for rows in trajectories.input_rows())
        return trajectories.per_trajectory(
            [self._state_estimate(part[:, MEANS], part[:, COVARIANCES]) for part in parts]
        )

    def smooth(self, X: Any, *, groups: Any = None) -> Any:
        """Estimate the latent state at each sample, given the whole trajectory.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            One or more trajectories, with the columns of the training data.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.

        Returns
        -------
        StateEstimate or list of StateEstimate
            One for each trajectory.
        """
        return self._estimates(*self._smoothed(X, "moments", groups))

    def _courses(self, X: Any, *, groups: Any = None) -> tuple[Trajectories, list[Course]]:
        trajectories, moments = self._smoothed(X, "moments", groups)
        courses = []
        for i, part in enumerate(np.split(moments, trajectories.offsets[1:-1])):
            times, origin = trajectories.clock(i, self.sampling_interval_)
            state = self._state_estimate(part[:, MEANS], part[:, COVARIANCES])
            courses.append(Course(times=times, origin=origin, state=state, breaks=breaks_in(times, self.period_)))
        return trajectories, courses

    def crossings(self, X: Any, phase: float = 0.0, *, groups: Any = None) -> Any:
        """Find the times at which the smoothed phase passes a value.

        There are none where the rhythm is absent.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            One or more trajectories, with the columns of the training data.
        phase : float, default=0.0
            In radians. At 0 the crossings are the peaks of the first channel, such as beats.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.

        Returns
        -------
        ndarray of shape (n_crossings,) or list of them
            One for each trajectory. The times are on the time column's own clock, and are datetimes (in UTC) or
            timedeltas if it is. Without one, the first sample is at time 0.
        """
        (phase,) = check_phases(phase, "phase", single=True)
        trajectories, courses = self._courses(X, groups=groups)
        passed = [on_clock(course.crossings(self.omega_, phase), course.origin) for course in courses]
        return passed[0] if trajectories.kind == "single" and not trajectories.grouped else passed

    def period_over_time(self, X: Any, window: float = 2.0, level: float = 0.95, *, groups: Any = None) -> Any:
        """Estimate the period at each sample, with a confidence band.

        Under a steady clock it is the mean over `window` cycles. Under a changing one it is the clock's own.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            One or more trajectories, with the columns of the training data.
        window : float, default=2.0
            The number of cycles to average over, under a steady clock.
        level : float, default=0.95
            The coverage of the interval, between 0 and 1.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.

        Returns
        -------
        Band or list of Band
            One for each trajectory, of shape (n_times,), in the unit of `period_`. Where there is no rhythm, the bounds
            are 0 and infinity.
        """
        check_positive("window", window)
        quantile = _normal_quantile(level)
        trajectories, courses = self._courses(X, groups=groups)
        bands = [course.periods(self.period_, self._fitted.period_error, window, quantile) for course in courses]
        return trajectories.per_trajectory(in_input_order(trajectories, bands))

    def score(self, X: Any, y: Any = None, *, groups: Any = None, sample_weight: Any = None) -> float:
        """Compute the mean one-step predictive log-likelihood of X.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            One or more trajectories, with the columns of the training data.
        y : None
            Ignored.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.
        sample_weight : array-like of shape (n_rows,), optional
            A weight of at least 0 for each row of X.

        Returns
        -------
        float
            The log-likelihood per observed sample, in the data's units. Higher is better.
        """
        trajectories, parts = self._in_batches(X, self._density_batch, groups=groups)
        densities = np.concatenate(parts)
        if np.isnan(densities).all():
            raise ValueError("X has no values to score: every sample is missing.")
        if sample_weight is None:
            return float(np.nanmean(densities))
        weights = trajectories.packed_weights(sample_weight) * ~np.isnan(densities)
        if not weights.any():
            raise ValueError("X has no values to score: sample_weight is zero on every observed sample.")
        return float(np.average(np.nan_to_num(densities), weights=weights))
