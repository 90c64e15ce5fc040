"""The engines. Each has the smoother, the causal filter and the simulator that suit one kind of model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._data.series import Series
from .._model.model import Model
from .._model.waveform import Waveform
from .._paper.moment_matching import MomentSmoother
from .causal import CausalFilter
from .grid_states import GridFilter, GridSmoother
from .seeds import make_seeds
from .simulate import Ensemble, PlanarEnsemble, WaveformEnsemble
from .smoother import Smoother
from .sweep import Smoothed

# The linearised smoother says where moment matching starts. A prior this much wider there counts no sample twice.
_WIDENING = 30
_WIDEST_START = 0.05  # a variance
_RIGID = 50.0  # times omega: a rate of return to the cycle that is as good as at once


class Engine(ABC):
    name: str  # of the map that it serves
    knows_the_plane: bool  # it follows states off the cycle, and so can give rates and sensitivities
    ensemble: type[Ensemble]

    def __init__(self, model: Model) -> None:
        self._model = model

    @abstractmethod
    def smoother(self) -> Callable[[Series, bool], Smoothed]:
        """What smooths a series, with or without its covariances."""

    @abstractmethod
    def causal_filters(self) -> Callable[[Model], Any]:
        """What starts the filter of a model that differs from this one only in its dynamics or its noise."""

    def noise_free_model(self) -> Model:
        """The model on which the response to a stimulus is simulated."""
        return self._model


class KalmanEngine(Engine):
    """Linearised Kalman filters, for a polynomial map."""

    name = "polynomial"
    knows_the_plane = True
    ensemble = PlanarEnsemble

    def smoother(self) -> Callable[[Series, bool], Smoothed]:
        return Smoother(self._model)

    def causal_filters(self) -> Callable[[Model], Any]:
        return partial(CausalFilter, seeds=make_seeds(self._model, unknown_scale=self._model.noise.drifts))


class MomentEngine(KalmanEngine):
    """The paper's moment-matching smoother, for a model with full covariances."""

    def smoother(self) -> Callable[[Series, bool], Smoothed]:
        return partial(self._smooth, Smoother(self._model), MomentSmoother(self._model))

    @staticmethod
    def _smooth(linearised: Smoother, matching: MomentSmoother, series: Series, covariances: bool) -> Smoothed:
        smoothed = linearised(series, covariances=True)
        for rows, (times, values) in zip(series.slices(), series, strict=True):
            spread = min(_WIDENING * (smoothed.covs[rows.start, 0] + smoothed.covs[rows.start, 2]), _WIDEST_START)
            posterior = matching(times, values, smoothed.means[rows.start], spread * np.eye(2))
            if np.isfinite(posterior.means).all() and not np.isnan(values).all():
                smoothed.means[rows], smoothed.covs[rows] = posterior.means, posterior.covs[:, [0, 0, 1], [0, 1, 1]]
        return smoothed if covariances else smoothed._replace(covs=smoothed.covs[:0])


class GridEngine(Engine):
    """Exact filters on a grid of phases, for a waveform."""

    name = "waveform"
    knows_the_plane = False
    ensemble = WaveformEnsemble

    def smoother(self) -> Callable[[Series, bool], Smoothed]:
        return GridSmoother(self._model)

    def causal_filters(self) -> Callable[[Model], Any]:
        return GridFilter

    def noise_free_model(self) -> Model:
        return self._model.with_dynamics(rate=_RIGID * self._model.dynamics.omega)


def engine_for(model: Model) -> Engine:
    if isinstance(model.observation, Waveform):
        return GridEngine(model)
    return KalmanEngine(model) if model.covariances is None else MomentEngine(model)
