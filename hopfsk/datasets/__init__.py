"""Simulated oscillators with their true answers."""

from .._model.orbits import Cycle
from ._forced import ForcedSimulation, forced
from ._oscillator import Oscillator, Simulation
from ._rhythms import Recipe, Rhythm, random_rhythm
from ._zoo import brusselator, fitzhugh_nagumo, goodwin, morris_lecar, stuart_landau, van_der_pol

__all__ = [
    "Cycle",
    "ForcedSimulation",
    "Oscillator",
    "Recipe",
    "Rhythm",
    "Simulation",
    "brusselator",
    "fitzhugh_nagumo",
    "forced",
    "goodwin",
    "morris_lecar",
    "random_rhythm",
    "stuart_landau",
    "van_der_pol",
]
