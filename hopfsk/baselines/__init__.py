"""The methods that the paper compares with, and band-pass plus Hilbert, as estimators."""

from ._dpr import DPR
from ._emp import EMP
from ._gppi import GPPI
from ._hilbert import HilbertPhase

__all__ = ["DPR", "EMP", "GPPI", "HilbertPhase"]
