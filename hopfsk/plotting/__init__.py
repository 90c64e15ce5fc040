"""Plots of a fitted model, as Display classes. They need matplotlib, which is imported on first use.

Each has `from_estimator`, which computes and draws, and `plot`, which draws again. Both take `ax`. A
display of several panels takes that many axes, or one that it divides. The axes used are in `ax_`, and
their figure in `figure_`. The displays of groups also have `from_fits`, for a result of `hopfsk.fit_each`.
Those of coupling have `from_coupling` instead.
"""

from ._coupling import CouplingFunctionDisplay, LinkDisplay
from ._diagnostics import ConvergenceDisplay, ResidualDisplay
from ._geometry import IsochronDisplay, LatentDisplay, SensitivityDisplay
from ._groups import GroupDisplay, HeatMapDisplay, PeakTimeDisplay, SynchronyDisplay
from ._modes import ModesDisplay
from ._onset import OnsetDisplay
from ._responses import EntrainmentDisplay, ResponseDisplay
from ._scalogram import ScalogramDisplay
from ._time import ActogramDisplay, FitDisplay, PeriodDisplay, PhaseDisplay

__all__ = [
    "ActogramDisplay",
    "ConvergenceDisplay",
    "CouplingFunctionDisplay",
    "EntrainmentDisplay",
    "FitDisplay",
    "GroupDisplay",
    "HeatMapDisplay",
    "IsochronDisplay",
    "LatentDisplay",
    "LinkDisplay",
    "ModesDisplay",
    "OnsetDisplay",
    "PeakTimeDisplay",
    "PeriodDisplay",
    "PhaseDisplay",
    "ResidualDisplay",
    "ResponseDisplay",
    "ScalogramDisplay",
    "SensitivityDisplay",
    "SynchronyDisplay",
]
