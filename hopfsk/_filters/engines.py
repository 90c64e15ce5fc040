"""Which filters serve each observation map."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .._model.model import Model
from .._model.polynomial import Polynomial
from .._model.waveform import Waveform
from .causal import causal_filters
from .grid_states import GridFilter, GridSmoother
from .simulate import Ensemble, PlanarEnsemble, WaveformEnsemble
from .smoother import Smoother


class Engine(NamedTuple):
    name: str
    smoother: Callable[[Model], Any]
    causal_filters: Callable[[Model], Callable[[Model], Any]]  # returns what starts filters that differ in omega
    ensemble: type[Ensemble]


_ENGINES = {
    Polynomial: Engine("polynomial", Smoother, causal_filters, PlanarEnsemble),
    Waveform: Engine("waveform", GridSmoother, lambda model: GridFilter, WaveformEnsemble),
}


def engine(model: Model) -> Engine:
    return _ENGINES[type(model.observation)]
