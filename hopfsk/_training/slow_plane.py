"""The plane in which a rhythm turns, among many channels, and the weights that read it with the least noise.

Principal components also take in harmonics, other dynamics and noise, which a model of two dimensions cannot follow.
"""

from dataclasses import replace

import numpy as np
from scipy import fft
from sklearn.utils.extmath import randomized_svd

from .._data.channels import Channels
from .._data.series import Series, channel_means, moving_mean, observed_rows, spread_over
from .._learning.settings import Settings
from .._paper.monomials import monomials
from .._periods.rhythm import MIN_CONFIDENCE
from .._periods.significance import SIGNIFICANCE_LEVEL
from .._runtime.arrays import Array
from .._runtime.workers import Mapper
from .cleaning import for_the_judge, limits_sparing
from .judging import choose_period
from .maps import suits_a_polynomial

_SAMPLE_ROWS = 2**15  # from which the plane is found, to bound the time
_MAX_COMPONENTS = 64  # among which it is sought, for the same reason
_ROWS_PER_COMPONENT = 20  # with fewer, the weights would be fitted to the noise
_DEGREE = 5  # of the polynomial whose residuals count as noise
_HARMONIC_COST = 0.02  # of their variance, beside that of noise; without it the weights might fold the cycle
_RIDGE = 1e-4  # in variances of a channel, so that no channel counts as free of noise
_READABLE = 0.9  # share of the rows that must have enough channels to be placed in the plane
_THINNEST = 0.02  # the ratio of the plane's two axes, below which the rhythm only swings along a line


def _sample(standardised: Series, period: float = 0.0) -> Series:
    """Centred, and with zeros for what is missing."""
    piece = max(_SAMPLE_ROWS // 4, int(4 * period))
    sample = standardised.take(spread_over(standardised.slices(), max(_SAMPLE_ROWS, piece), piece))
    return replace(
        sample, values=np.nan_to_num(np.concatenate([values - channel_means(values) for _, values in sample]))
    )


def _plane_and_weights(components: Array, analytic: Array) -> tuple[Array, Array, Array]:
    """By generalised least squares on the strongest pattern in `analytic`. Also gives the residuals."""
    state = analytic @ np.linalg.eigh(analytic.T @ analytic.conj())[1][:, -1].conj()
    state /= np.sqrt(np.mean(np.abs(state) ** 2)) + 1e-300
    terms = monomials(np.column_stack([state.real, state.imag]), _DEGREE)
    linear = np.linalg.lstsq(terms[:, :3], components)[0]
    residuals = components - terms @ np.linalg.lstsq(terms, components)[0]
    harmonics = components - residuals - terms[:, :3] @ linear
    cost = (residuals.T @ residuals + _HARMONIC_COST * harmonics.T @ harmonics) / len(components)
    plane = linear[1:].T
    weights = np.linalg.solve(cost + _RIDGE * np.eye(len(cost)), plane)
    return plane, weights @ np.linalg.pinv(plane.T @ weights), residuals


def _plane_at(channels: Channels, standardised: Series, period: float) -> Channels | None:
    sample = _sample(standardised, period)
    n_rows, n_channels = sample.values.shape
    n_components = int(np.clip(n_rows // _ROWS_PER_COMPONENT, 2, min(n_channels, _MAX_COMPONENTS)))
    axes = randomized_svd(sample.values, n_components, n_iter=4, random_state=0)[2].T
    components = sample.values @ axes
    carrier = np.exp(2j * np.pi * sample.elapsed / period)[:, None]
    analytic = moving_mean(sample.joined_times(period), components / carrier, period, sample.offsets) * carrier
    weights = _plane_and_weights(components, analytic)[1]
    plane, weights, residuals = _plane_and_weights(components, analytic @ weights)  # which reads the state better
    sizes = np.linalg.svd(plane, compute_uv=False)
    if sizes[1] <= _THINNEST * sizes[0]:
        return None
    # The model takes the two channels' noises to be independent, so the plane is turned until they are.
    changes = np.diff(residuals @ weights, axis=0)
    turn = np.linalg.eigh(changes.T @ changes)[1]
    scales = np.std(components @ weights @ turn, axis=0)
    return replace(channels, mixing=axes @ plane @ turn * scales, unmixing=axes @ weights @ turn / scales)


def _is_readable(planar: Channels, standardised: Series) -> bool:
    rows = standardised.values[:: 1 + len(standardised.values) // _SAMPLE_ROWS]
    return bool(observed_rows(planar.project(rows)).sum() >= _READABLE * observed_rows(rows).sum())


def _most_rhythmic(channels: Channels, standardised: Series) -> Channels:
    """The one channel whose autocorrelation falls lowest. That of noise stays near zero or above."""
    values = _sample(standardised).values.astype(np.float32)
    covariances = fft.irfft(np.abs(fft.rfft(values, 2 * len(values), axis=0)) ** 2, axis=0)
    troughs = covariances[: len(values) // 2 + 1].min(axis=0) / (covariances[0] + 1e-30)
    return replace(channels, mixing=1.0 * (np.arange(len(troughs)) == np.argmin(troughs))[:, None])


def find_slow_plane(
    channels: Channels, standardised: Series, settings: Settings, mapper: Mapper
) -> tuple[Channels, float] | None:
    """Two working channels, and the p-value of the rhythm that they were chosen for. None without a smooth rhythm.

    Many channels of noise can crowd a rhythm out of the principal components, so the best single channel gets a turn.
    """
    n_channels = standardised.values.shape[1]
    for n_chances in (1, 2 * n_channels):
        viewed = channels if n_chances == 1 else _most_rhythmic(channels, standardised)
        judged = for_the_judge(standardised, viewed, settings.keep_artefacts)
        rhythm = choose_period(judged, standardised, viewed, settings, mapper)[1]
        p_value = n_chances * rhythm.p_value
        if rhythm.is_present and p_value < SIGNIFICANCE_LEVEL and rhythm.confidence(rhythm.period) > MIN_CONFIDENCE:
            if not (suits_a_polynomial(rhythm, standardised) or n_chances > 1):
                return None
            limits = limits_sparing(rhythm, standardised, viewed, settings.keep_artefacts)
            replace(channels, limits=limits).blank(standardised)
            planar = _plane_at(channels, standardised, rhythm.period)
            return (planar, p_value) if planar is not None and _is_readable(planar, standardised) else None
    return None
