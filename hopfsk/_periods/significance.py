"""The chance that data without a rhythm show as much sign of one."""

import numpy as np
from scipy import fft
from scipy.special import logsumexp

from .._data.series import Series
from .._runtime.arrays import Array
from .scores import fitted_weights

SIGNIFICANT = 0.05
SHORT_TRACE = range(24, 151)  # values; a longer trace that rings shows a peak, which the judge sees
_N_TREND = 4  # the first cosine coefficients, which belong to the trend
_SHARES = np.array([0.003, 0.03, 0.2, 1, 5])  # of white noise and of the trend, beside red noise
_N_KNEES = 7
_SHOULDER_WIDTHS = 0.1, 0.3, 0.6, 1.0  # in log frequency
_SHOULDER_HEIGHTS = np.array([0.3, 1.5, 6.0, 30.0])
_SMOOTH_PRIOR = 1e-3  # of noise that falls more steeply than red noise
_EITHER = 1.5  # the factor on the lesser of the two p-values, whose false alarms overlap
_LEAST_SHOULDER_P = 0.002  # beyond this, a shoulder says only that the noise is not plain


def _tail(statistic: float, section: str) -> float:
    """Between the quantiles that simulated noise gave, and beyond them falling as a likelihood ratio's does."""
    levels = fitted_weights()[section]
    quantiles = list(levels.values())
    log_p = np.interp(statistic, quantiles, np.log([float(level) for level in levels]))
    return float(np.exp(log_p - max(statistic - quantiles[-1], 0)))


def judged_p_value(evidence: float) -> float:
    return _tail(evidence, "evidence in noise")


def _falling_spectra(distances: Array, order: int) -> Array:
    red = 1 / (1 + (distances / np.geomspace(distances[0], 4, _N_KNEES)[:, None]) ** order)
    white = red[:, None] + _SHARES[:, None] * red[:, None, -1:] ** (1 / order) * 10
    trend = _SHARES[:, None] * (distances[0] / distances) ** 2
    return (white[:, :, None] + trend).reshape(-1, len(distances))


def _log_likelihoods(powers: Array, spectra: Array, factors: Array) -> Array:
    """Whittle's, for each spectrum times each factor, at its best scale."""
    scales = (powers / spectra) @ (1 / factors).T
    return -0.5 * (len(powers) * np.log(scales) + np.log(spectra).sum(axis=1)[:, None] + np.log(factors).sum(axis=1))


def shoulder(values: Array) -> float:
    """The log Bayes factor for a broad peak or a shoulder on a falling spectrum.

    That is all that a few cycles show of a rhythm which forgets its phase within one, as in single cells.
    """
    powers = fft.dct(values, norm="ortho")[_N_TREND:] ** 2 + 1e-20
    frequencies = np.pi * np.arange(_N_TREND, len(values)) / len(values)
    logs, distances = np.log(frequencies), (2 * np.sin(frequencies / 2)) ** 2
    places = [(centre, width) for width in _SHOULDER_WIDTHS for centre in np.arange(logs[1], logs[-1] - width, width)]
    centres, widths = np.array(places).T[..., None]
    bumps = _SHOULDER_HEIGHTS[:, None, None] * np.exp(-0.5 * ((logs - centres) / widths) ** 2)
    priors = np.tile(widths[:, 0], len(_SHOULDER_HEIGHTS))
    plain, flat = _falling_spectra(distances, 1), np.ones((1, len(logs)))
    found = logsumexp(_log_likelihoods(powers, plain, 1 + bumps.reshape(-1, len(logs))), b=priors / priors.sum())
    nulls = [logsumexp(_log_likelihoods(powers, _falling_spectra(distances, order), flat)) for order in (1, 2, 4)]
    return float(found - logsumexp(nulls, b=[1, _SMOOTH_PRIOR, _SMOOTH_PRIOR]))


def short_trace(series: Series) -> Array | None:
    """The first channel, with any gaps closed up."""
    values = series.values[~np.isnan(series.values[:, 0]), 0]
    return values if len(series) == 1 and len(values) in SHORT_TRACE else None


def p_value(evidence: float, series: Series) -> float:
    judged, values = judged_p_value(evidence), short_trace(series)
    if values is None:
        return judged
    by_shoulder = max(_EITHER * _tail(shoulder(values), "shoulder in noise"), _LEAST_SHOULDER_P)
    return min(judged, by_shoulder)
