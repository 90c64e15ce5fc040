"""Plots of a fitted model, as Display classes. They need matplotlib, which is imported on first use.

Each has `from_estimator`, which computes and draws, and `plot`, which draws again. Both take `ax`. A
display of several panels takes that many axes, or one that it divides. The axes used are in `ax_`, and
their figure in `figure_`.
"""

from ._diagnostics import ConvergenceDisplay, ResidualDisplay
from ._geometry import IsochronDisplay, LatentDisplay, SensitivityDisplay
from ._time import FitDisplay, PhaseDisplay

__all__ = [
    "ConvergenceDisplay",
    "FitDisplay",
    "IsochronDisplay",
    "LatentDisplay",
    "PhaseDisplay",
    "ResidualDisplay",
    "SensitivityDisplay",
]
