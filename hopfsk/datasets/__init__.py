"""Simulated oscillators with their true answers."""

from .._model.orbits import Cycle
from ._coupled import CoupledSimulation, coupled
from ._forced import ForcedSimulation, forced
from ._oscillator import Oscillator, Simulation
from ._recordings import NOISE_KINDS, RHYTHM_KINDS, SimulatedRecording, random_recording
from ._rhythms import Recipe, Rhythm, random_rhythm
from ._zoo import brusselator, fitzhugh_nagumo, goodwin, morris_lecar, stuart_landau, van_der_pol

__all__ = [
    "NOISE_KINDS",
    "RHYTHM_KINDS",
    "CoupledSimulation",
    "Cycle",
    "ForcedSimulation",
    "Oscillator",
    "Recipe",
    "Rhythm",
    "SimulatedRecording",
    "Simulation",
    "brusselator",
    "coupled",
    "fitzhugh_nagumo",
    "forced",
    "goodwin",
    "morris_lecar",
    "random_recording",
    "random_rhythm",
    "stuart_landau",
    "van_der_pol",
]
