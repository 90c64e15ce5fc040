"""The methods that the paper compares with, band-pass plus Hilbert, and regressions for responses and coupling."""

from ._circle_map import CircleMap
from ._dpr import DPR
from ._emp import EMP
from ._gppi import GPPI
from ._hilbert import HilbertPhase
from ._windowed import WindowedResponse

__all__ = ["DPR", "EMP", "GPPI", "CircleMap", "HilbertPhase", "WindowedResponse"]
