"""The M-step for a waveform: a Fourier series from sums by phase, shrunk band by band."""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._model.noise import RED, RED_TIME, WHITE
from .._model.waveform import on_grid
from .._runtime.arrays import Array

_BAND_RATIO = 1.4  # empirical; harmonics within this factor share a prior variance
_MIN_POWER_RATIO = 1.5  # empirical; of a band's power over the noise's, for the band to be kept


class Shape(NamedTuple):
    harmonics: Array  # (n_models, n_channels, degree + 1)
    errors: Array  # the variance that the noise gives each complex amplitude
    kept: Array  # the share of each that the shrinkage leaves

    @property
    def powers(self) -> Array:
        """The variance of the rhythm in each harmonic from the first, less what noise adds, summed over channels."""
        return 0.5 * np.maximum(np.abs(self.harmonics) ** 2 - self.kept**2 * self.errors, 0)[..., 1:].sum(axis=1)

    @property
    def cost(self) -> Array:
        """The penalty on each model's log evidence for its free harmonics."""
        kept = self.kept[..., 1:]
        return (kept - np.log1p(-kept.clip(0, 1 - 1e-12))).sum(axis=(1, 2))


@cache
def _band_means(degree: int) -> Array:
    bands = np.floor(np.log(np.arange(degree + 1) + 0.2) / np.log(_BAND_RATIO))
    same = bands[:, None] == bands
    return same / same.sum(axis=0)


def noise_spectrum(sizes: Array, omega: Array, row_steps: Array, row_counts: Array, degree: int) -> Array:
    """The spectrum of a row's noise at each harmonic, (n_models, n_channels, degree + 1)."""
    memory = np.exp(-row_steps[:, None, None] / sizes[..., RED_TIME, None])
    # A high harmonic may alias to where red noise is strong. Sparse times have no one alias.
    turns = (omega * row_steps)[:, None, None]
    cosines = np.where(turns < np.pi, np.cos(turns * np.maximum(np.arange(degree + 1), 0.25)), 0.0)
    red = sizes[..., RED, None] * (1 - memory**2) / (1 + memory**2 - 2 * memory * cosines)
    return sizes[..., WHITE, None] / row_counts[:, None, None] + red


def fit_shape(
    weights: Array, sums: Array, spectrum: Array, initial_shrinkage: bool = False, known: Array | None = None
) -> Shape:
    """Ridge regression on the harmonics, which is exact however unevenly the phases were observed.

    `hopeful` bounds the initial shrinkage: harmonics 1 to 3 keep at least 70%, so EM can grow them from a poor start.
    At uneven phases each harmonic leaks into all the others, which then seem worth keeping. The leaks of the `known`
    harmonics, as from the last iteration, are taken out.
    """
    degree = spectrum.shape[-1] - 1
    size = weights.shape[-1]
    window, moments = np.fft.fft(weights), np.fft.fft(sums)
    n = window[..., :1].real + 1e-9
    errors = 4 * spectrum / n
    residual = moments if known is None else np.fft.fft(sums - weights * on_grid(known, size))
    raw = 2 * (residual[..., : degree + 1] - residual[..., :1] * window[..., : degree + 1] / n) / n
    if known is not None:
        raw[..., 1:] += known[..., 1:]
    ratios = (np.abs(raw) ** 2 / errors) @ _band_means(degree)
    kept = np.where(ratios > _MIN_POWER_RATIO, 1 - 1 / np.maximum(ratios, 1), 0.0)
    kept[..., 0], kept[..., 1:4] = 1.0, np.maximum(kept[..., 1:4], 0.7 * initial_shrinkage)
    ridge = n * ((1 - kept) / np.maximum(kept, 1e-9) + 1e-6)
    top = np.flatnonzero(kept.any(axis=(0, 1)))[-1]  # the harmonics above are zero, and would only slow the solve
    orders = np.arange(-top, top + 1)
    gram = window[..., (orders[:, None] - orders) % size]
    gram[..., orders + top, orders + top] += ridge[..., np.abs(orders)]
    harmonics = np.zeros(spectrum.shape, dtype=complex)
    harmonics[..., : top + 1] = np.linalg.solve(gram, moments[..., orders % size, None])[..., top:, 0]
    harmonics[..., 1:] *= 2
    return Shape(harmonics, errors, kept)
