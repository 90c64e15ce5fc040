"""The chance that data without a rhythm show as much sign of one."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._data.series import Series
from .._runtime.arrays import Array
from .scores import fitted_weights

SIGNIFICANCE_LEVEL = 0.05  # the conventional level
# Empirical choices.
_SHORT_TRACE = range(24, 151)  # values; a longer trace that rings shows a peak, which the judge sees
_N_TREND = 4  # the first cosine coefficients, which belong to the trend
_SHARES = np.array([0.003, 0.03, 0.2, 1, 5])  # of white noise and of the trend, beside red noise
_N_KNEES = 7  # corner frequencies of red noise
_SHOULDER_WIDTHS = 0.1, 0.3, 0.6, 1.0  # in log frequency
_SHOULDER_HEIGHTS = np.array([0.3, 1.5, 6.0, 30.0])
_SMOOTH_ORDERS = np.array([4, 8, 16])  # of the fall of smooth noise
_SMOOTH_FLOORS = np.geomspace(1e-6, 0.03, 8)
_N_SMOOTH_KNEES = 20
_SMOOTH_PRIOR = 0.01  # beside plain noise; a higher one would explain away every single cell
_SKEW_ALLOWANCE = 3.0  # in nats
_MULTIPLICITY = 1.8  # the factor on the shoulder's p-value, as it is a second chance of a false alarm
_MIN_SHOULDER_P = 0.002  # beyond this, a shoulder says only that the noise is not plain


def _tail_probability(statistic: float, section: str) -> float:
    """The p-value of a statistic, interpolated between its quantiles in simulated noise.

    Beyond the last, it falls as a likelihood ratio's does.
    """
    levels = fitted_weights()[section]
    quantiles = list(levels.values())
    log_p = np.interp(statistic, quantiles, np.log([float(level) for level in levels]))
    return float(np.exp(log_p - max(statistic - quantiles[-1], 0)))


def judged_p_value(evidence: float) -> float:
    return _tail_probability(evidence, "evidence in noise")


def _plain_spectra(frequencies: Array) -> Array:
    """A grid of spectra of red noise, with white noise and a trend."""
    distances = (2 * np.sin(frequencies / 2)) ** 2
    red = 1 / (1 + distances / np.geomspace(distances[0], 4, _N_KNEES)[:, None])
    white = red[:, None] + _SHARES[:, None] * red[:, None, -1:] * 10
    trend = _SHARES[:, None] * (distances[0] / distances) ** 2
    return (white[:, :, None] + trend).reshape(-1, len(distances))


def _smooth_spectra(frequencies: Array, knees: Array) -> Array:
    falls = 1 / (1 + (frequencies / knees[:, None, None]) ** _SMOOTH_ORDERS[:, None])
    return ((falls / falls[..., :1])[..., None, :] + _SMOOTH_FLOORS[:, None]).reshape(-1, len(frequencies))


def _shoulders(frequencies: Array) -> tuple[Array, Array]:
    """Bumps that multiply a spectrum, and their prior weights. Each width gets the same total weight."""
    logs = np.log(frequencies)
    places = [(centre, width) for width in _SHOULDER_WIDTHS for centre in np.arange(logs[1], logs[-1] - width, width)]
    centres, widths = np.array(places).T[..., None]
    bumps = _SHOULDER_HEIGHTS[:, None, None] * np.exp(-0.5 * ((logs - centres) / widths) ** 2)
    priors = np.tile(widths[:, 0], len(_SHOULDER_HEIGHTS))
    return 1 + bumps.reshape(-1, len(logs)), priors / priors.sum()


class _Family(NamedTuple):
    """Each of some spectra times each of some factors, as Whittle's likelihood needs them."""

    inverse_spectra: Array
    inverse_factors: Array
    log_priors: Array  # (n_spectra, n_factors), with the part of the likelihood that the data do not change

    @classmethod
    def of(cls, spectra: Array, factors: Array, priors: Array | float = 1.0) -> "_Family":
        log_determinants = np.log(spectra).sum(axis=1)[:, None] + np.log(factors).sum(axis=1)
        return cls(1 / spectra, 1 / factors.T, np.log(priors / len(spectra)) - log_determinants / 2)

    def log_evidence(self, powers: Array) -> float:
        """The log of Whittle's likelihood, averaged over the family with each member at its best scale."""
        scales = (powers * self.inverse_spectra) @ self.inverse_factors
        logs = self.log_priors - len(powers) / 2 * np.log(scales)
        return float(logs.max() + np.log(np.exp(logs - logs.max()).sum()))


@lru_cache(maxsize=8)
def _families(n_values: int) -> list[_Family]:
    """Spectra with a shoulder, and then those of plain noise, of trends and of smooth noise."""
    frequencies = np.pi * np.arange(_N_TREND, n_values) / n_values
    plain = _plain_spectra(frequencies)
    trends = _smooth_spectra(frequencies, frequencies[:1] / 2)
    smooth = _smooth_spectra(frequencies, np.geomspace(frequencies[0], 3, _N_SMOOTH_KNEES))
    flat = np.ones((1, len(frequencies)))
    nulls = [_Family.of(plain, flat), _Family.of(trends, flat), _Family.of(smooth, flat, _SMOOTH_PRIOR)]
    return [_Family.of(plain, *_shoulders(frequencies)), *nulls]


def shoulder(series: Series) -> float:
    """The log Bayes factor for a broad peak or a shoulder on a falling spectrum. NaN but for one short trace.

    That is all that a few cycles show of a rhythm which forgets its phase within one, as in single cells.
    """
    values = series.values[~np.isnan(series.values[:, 0]), 0]
    if len(series) > 1 or len(values) not in _SHORT_TRACE:
        return np.nan
    powers = fft.dct(values, norm="ortho")[_N_TREND:] ** 2 + 1e-20
    with_shoulder, *nulls = (family.log_evidence(powers) for family in _families(len(values)))
    log_factor = with_shoulder - np.logaddexp.reduce(nulls)
    # Steps and pulses leave a shoulder too, but they rise and fall at different speeds.
    steps = np.diff(values) - np.diff(values).mean()
    skew_gain = len(steps) / 12 * np.mean(steps**3) ** 2 / (np.mean(steps**2) ** 3 + 1e-300)
    return float(log_factor - max(skew_gain - _SKEW_ALLOWANCE, 0))


def p_value(evidence: float, shoulder: float) -> float:
    """The smaller of the judge's p-value and the corrected one of the test for a shoulder."""
    by_shoulder = np.maximum(_MULTIPLICITY * _tail_probability(shoulder, "shoulder in noise"), _MIN_SHOULDER_P)
    return float(np.fmin(judged_p_value(evidence), by_shoulder))
