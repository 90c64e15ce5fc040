"""What the estimators return."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ._model.cycle import phase_of
from ._runtime.arrays import Array

__all__ = ["Band", "CycleBands", "Entrainment", "ResponseBands", "StateEstimate"]

_UNIFORM_PHASE_STD = np.pi / np.sqrt(3)


def _normal_quantile(level: float) -> float:
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    return NormalDist().inv_cdf(0.5 + level / 2)


@dataclass(frozen=True)
class StateEstimate:
    """The latent state along one trajectory.

    Attributes
    ----------
    means : ndarray of shape (n_times, 2)
        The state, as radius × (cos phase, sin phase).
    covariances : ndarray of shape (n_times, 2, 2)
        The covariance of the state at each sample.
    origin_std : float
        The standard error of where phase zero lies on the cycle. It is common to all samples.
    """

    means: Array
    covariances: Array
    origin_std: float = 0.0

    @property
    def phase(self) -> Array:
        """The asymptotic phase at each sample.

        Returns
        -------
        ndarray of shape (n_times,)
            In radians, in [0, 2π).
        """
        return phase_of(self.means[:, 0] + 1j * self.means[:, 1])

    @property
    def radius(self) -> Array:
        """The distance of the state from the centre at each sample.

        Returns
        -------
        ndarray of shape (n_times,)
            1 on the cycle, and less inside it.
        """
        return np.hypot(self.means[:, 0], self.means[:, 1])

    @property
    def amplitude(self) -> Array:
        """The amplitude, 1 − radius, at each sample.

        Returns
        -------
        ndarray of shape (n_times,)
            Zero on the cycle, and positive inside it.
        """
        return 1 - self.radius

    def _variance_along(self, angle: Array) -> Array:
        direction = np.column_stack([np.cos(angle), np.sin(angle)])
        return np.maximum(np.einsum("ti,tij,tj->t", direction, self.covariances, direction), 0)

    @property
    def phase_std(self) -> Array:
        """The standard deviation of the phase at each sample.

        Returns
        -------
        ndarray of shape (n_times,)
            In radians, with `origin_std` included. At most π/√3, the SD of a wholly unknown phase.
        """
        variance = self._variance_along(self.phase + np.pi / 2) / np.maximum(self.radius, 1e-12) ** 2
        return np.minimum(np.sqrt(variance + self.origin_std**2), _UNIFORM_PHASE_STD)

    @property
    def radius_std(self) -> Array:
        """The standard deviation of the radius at each sample.

        Returns
        -------
        ndarray of shape (n_times,)
            In units of the cycle's radius.
        """
        return np.sqrt(self._variance_along(self.phase))

    def phase_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Compute an interval for the phase at each sample.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of the interval, between 0 and 1.

        Returns
        -------
        lower, upper : ndarray of shape (n_times,)
            In radians, at most π from the phase. They are not wrapped, so they may leave [0, 2π).
        """
        half = np.minimum(_normal_quantile(level) * self.phase_std, np.pi)
        return self.phase - half, self.phase + half

    def radius_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Compute an interval for the radius at each sample.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of the interval, between 0 and 1.

        Returns
        -------
        lower, upper : ndarray of shape (n_times,)
            The bounds. The lower is at least 0.
        """
        half = _normal_quantile(level) * self.radius_std
        return np.maximum(self.radius - half, 0), self.radius + half


class Band(NamedTuple):
    """A curve with pointwise bounds, all of one shape.

    Attributes
    ----------
    estimate : ndarray
        The curve.
    lower, upper : ndarray
        Its bounds at each point.
    """

    estimate: Array
    lower: Array
    upper: Array


def _unknown_band(like: Array) -> Band:
    return Band(*np.full((3, *like.shape), np.nan))


class CycleBands(NamedTuple):
    """The limit cycle and its sensitivity functions, each with a band of shape (n_phases, n_channels).

    Attributes
    ----------
    limit_cycle : Band
        The channels on the cycle.
    phase_sensitivity, amplitude_sensitivity : Band or None
        The radians and the amplitude gained per unit kick. None where asking for them raises, as with one channel.
    """

    limit_cycle: Band
    phase_sensitivity: Band | None
    amplitude_sensitivity: Band | None


class ResponseBands(NamedTuple):
    """The response curves of the inputs, each with a band of shape (n_phases, n_inputs).

    Attributes
    ----------
    phase_response : Band
        Radians gained per unit of input × time.
    amplitude_response : Band or None
        The same for the amplitude, 1 − radius. None with `observation="waveform"`.
    """

    phase_response: Band
    amplitude_response: Band | None


class Entrainment(NamedTuple):
    """The periods and strengths at which a periodic stimulus locks a rhythm.

    Patterns of up to four stimuli are found.

    Attributes
    ----------
    periods : ndarray of shape (n_periods,)
        The periods of the stimulus.
    strengths : ndarray of shape (n_strengths,)
        Its strengths.
    locked : ndarray of bool of shape (n_strengths, n_periods)
        Whether the rhythm locks.
    ratio : ndarray of shape (n_strengths, n_periods)
        The rhythm's cycles per stimulus, such as 1 or 0.5. NaN where it is not locked.
    phase : ndarray of shape (n_strengths, n_periods)
        The rhythm's phase when a stimulus begins, in radians. NaN where it is not locked.
    """

    periods: Array
    strengths: Array
    locked: Array
    ratio: Array
    phase: Array
