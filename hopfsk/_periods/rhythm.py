"""The judge's result: the winning period, its waveform, and the probability of every candidate."""

from dataclasses import dataclass, replace

import numpy as np

from .._filters.grid_passes import Waveforms
from .._runtime.arrays import Array
from .lines import Line
from .measurements import Candidates
from .proposals import STEADY
from .ridges import Ridge
from .spectrum import Spectrum
from .terms import Record

PERIOD_RTOL = 0.1  # relative; by convention, a period this near the true one counts as right
MIN_CONFIDENCE = 0.7  # by convention, the least confidence at which a period is reported
_MAX_Z = 2.0  # standard errors, as in a 95% interval
_RESOLUTION = 0.75  # empirical; cycles over the record, by which two steady periods must differ to be two answers
_PEAK_ERROR = 0.1  # empirical; the error of a spectral peak's position, in cycles over what was tracked


@dataclass(frozen=True)
class Rhythm:
    """The winner, with every candidate and its probability. The rest of the probability is that of no rhythm."""

    winner: int
    candidates: Candidates
    probabilities: Array
    record: Record
    is_present: bool
    p_value: float
    waveform: Waveforms  # of the values
    in_variance: bool
    sparse: bool  # the phase can be known only by holding across gaps
    spectrum: Spectrum
    lines: list[Line]
    ridge: Ridge | None  # if the clock changes

    @property
    def period(self) -> float:
        return float(2 * np.pi / self.waveform.omega[0])

    @property
    def cv(self) -> float:
        return float(self.candidates.cv[self.winner])

    @property
    def powers(self) -> Array:
        """The variance in each harmonic from the first."""
        return np.sum(np.abs(self.waveform.harmonics[0, :, 1:]) ** 2, axis=0) / 2

    @property
    def shares(self) -> Array:
        """Each harmonic's share of the variance, up to the Nyquist frequency, above which it may be an alias."""
        return (self.powers / (self.powers.sum() + 1e-300))[: max(1, int(self.period / 2))]

    def at_period(self, period: float) -> "Rhythm":
        return replace(self, waveform=self.waveform._replace(omega=np.array([2 * np.pi / period])))

    def confidence(self, period: float) -> float:
        return min(float(self.probabilities @ (np.abs(period / self.candidates.period - 1) < PERIOD_RTOL)), 1.0)

    def is_near(self, period: float) -> bool:
        return bool(abs(np.log(period / self.period)) < PERIOD_RTOL)

    def could_be(self, period: float) -> bool:
        """Whether a period is near this one or within its error, which transients and few cycles can make large."""
        return self.is_near(period) or bool(abs(np.log(period / self.period)) < _MAX_Z * self.error)

    def is_resolved_from(self, period: float) -> Array:
        """For each candidate, whether it is a steady tone that the record can tell from one of this period."""
        cycles_apart = np.abs(1 / self.candidates.period - 1 / period) * self.spectrum.duration
        return (self.candidates.cv == STEADY) & (cycles_apart > _RESOLUTION)

    @property
    def error(self) -> float:
        """The period's relative error, from how far the candidates around it disagree and their cycles wander."""
        c = self.candidates
        offsets = np.log(c.period / self.period)
        around = (np.abs(offsets) < 2 * PERIOD_RTOL) & ~self.is_resolved_from(self.period)
        variances = offsets**2 + c.cv**2 / c.n_tracked + (_PEAK_ERROR / np.minimum(c.n_cycles, c.n_tracked)) ** 2
        return float(np.sqrt(np.average(variances, weights=self.probabilities * around + 1e-300)))
