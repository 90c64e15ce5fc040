"""The winning candidate's waveform in the data's own values, and the phases that it gives to any rows."""

from dataclasses import replace

import numpy as np

from .._data.series import Series, channel_means
from .._filters.grid_passes import Grid, Waveforms
from .._model.waveform import on_grid
from .._runtime.arrays import Array
from .._waveform_em import em
from .._waveform_em.em import Pass, Problems
from . import views
from .spectrum import is_even

# Empirical choices, unless a comment gives another source.
_GRID = Grid(80, 2)
_DEGREE = 20  # harmonics
_BINS_PER_CYCLE = 64
_MAX_ROWS = 2400  # a time budget
_N_ITERATIONS = 2
_MIN_SHARE_IN_MEAN = 0.4  # of what the envelope's waveform explains; with less, the rhythm is in the variance
_SIZE_FLOOR = 0.1  # of the envelope, as a fraction of its mean
_LONG_GAP = 3.0  # cycles
_MIN_LONG_GAPS = 5  # in a sparse record
_MIN_ROWS_PER_CYCLE = 4.0  # with which the phase can be followed


def _view(series: Series, runs: Array, period: float, tones: Array) -> Problems:
    return views.view(series, runs, np.array([period]), np.array([_BINS_PER_CYCLE]), np.array([_MAX_ROWS]), tones[None])


def followed(problems: Problems, model: Waveforms) -> Pass:
    """Track the model's phase, in one E-step under generous white noise."""
    return em.expect(problems, em.loosened(problems, model), _GRID, _DEGREE)


def phases_under(model: Waveforms, series: Series) -> Array:
    """The unwrapped phase of every row."""
    targets = views.without_drift(series, np.full(len(series), 2 * np.pi / model.omega[0]))
    problems = Problems(replace(series, values=targets), np.zeros(len(series), dtype=int), targets)
    return followed(problems, model).phases(problems)


def _log_spread(envelope: Series, harmonics: Array) -> Array:
    curves = np.maximum(1 + on_grid(harmonics, _GRID.size) / channel_means(envelope.values)[:, None], _SIZE_FLOOR) ** 2
    spread = 2 * np.fft.rfft(np.log(curves / curves.mean(axis=-1, keepdims=True)), norm="forward")
    spread[..., 0] /= 2
    return spread[..., : harmonics.shape[-1]]


def _explained_share(model: Waveforms, problems: Problems) -> float:
    return float(np.sum(np.abs(model.harmonics[..., 1:]) ** 2) / 2 / problems.variances.sum())


def in_values(
    model: Waveforms, harmonics: Array, signal: Series, values: Series, runs: Array, tones: Array, is_envelope: bool
) -> tuple[Waveforms, bool]:
    """Carry the harmonics of one signal over to the values. Also says whether their rhythm is in the variance."""
    model = model._replace(harmonics=harmonics, log_spread=np.repeat(model.log_spread, harmonics.shape[1], axis=1))
    period = 2 * np.pi / model.omega[0]
    # Between even samples a wave is free, and a wandering phase would use its wiggles to mimic a changing size.
    degree = int(np.clip((period - 1) / 2, 1, _DEGREE)) if is_even(values) else _DEGREE
    source, target = (_view(series, runs, period, tones) for series in (signal, values))
    phases = followed(source, model).phases(source)
    folded = em.from_phases(target, model.omega, model.diffusion, phases, np.ones(len(phases), dtype=bool), degree)
    if is_envelope and _explained_share(folded, target) < _MIN_SHARE_IN_MEAN * _explained_share(model, source):
        return folded._replace(harmonics=0 * model.harmonics, log_spread=_log_spread(signal, model.harmonics)), True
    for _ in range(_N_ITERATIONS):
        folded = folded._replace(
            harmonics=em.expect(target, folded, _GRID, degree, initial_shrinkage=True).shape.harmonics
        )
    return folded, False


def is_sparse(series: Series, model: Waveforms) -> bool:
    """Whether the phase can be known only by holding across gaps."""
    period = 2 * np.pi / model.omega[0]
    steps = np.diff(series.times)
    gaps = steps[steps > _LONG_GAP * period]
    coherent = len(gaps) >= _MIN_LONG_GAPS and model.diffusion[0] * np.median(gaps) < 1
    return bool(coherent or (period < _MIN_ROWS_PER_CYCLE and not is_even(series)))
