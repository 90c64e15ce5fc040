"""Simulated oscillators with their true answers."""

from ._cycle import Cycle
from ._oscillator import Oscillator, Simulation
from ._zoo import brusselator, fitzhugh_nagumo, goodwin, stuart_landau, van_der_pol

__all__ = [
    "Cycle",
    "Oscillator",
    "Simulation",
    "brusselator",
    "fitzhugh_nagumo",
    "goodwin",
    "stuart_landau",
    "van_der_pol",
]
