"""Proposes periods, measures each once, and turns the measurements into probabilities."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from .._data import settling
from .._data.series import Series, channel_means
from .._filters.grid_passes import Waveforms
from .._learning.waveforms import em
from .._runtime.arrays import Array
from . import signals, views
from .chaos import measure_swings
from .folding import fold_gains
from .lines import Line, find_lines
from .measurements import Candidates, by_spectrum, by_tracking
from .proposals import LOOSE, STEADY, Proposals, clearest, propose
from .scores import candidate_scores, fitted_weights, weighted_sum
from .signals import DETRENDED, ENVELOPE, SIGNALS, VALUES
from .significance import SIGNIFICANT, judged_p_value, p_value, shoulder
from .spectrum import Spectrum, highest_frequency, sample
from .terms import Record, features
from .tracking import diffusion, track
from .winner import in_values, is_sparse

RIGHT = 0.1  # a period within this share of the true one counts as right
DETERMINED = 0.7  # the least confidence in a period that is given
_LEAST_FUNDAMENTAL = 0.05  # share of the variance, below which a guess may be a multiple
_RESOLVED = 0.75  # cycles over the record, by which two steady periods must differ to be two answers
_PEAK_ERROR = 0.1  # cycles over the record, within which a spectral peak is placed
_TONE_CYCLES = 50  # a pure, steady tone of more cycles may be mains hum or an instrument's own line
_GUESS_SLACKS = 1.0, 1.7, 4.0  # by which a guessed band is widened until it holds a rhythm


class _Signal(NamedTuple):
    name: str
    series: Series
    spectrum: Spectrum
    toneless: Spectrum
    lines: list[Line]
    tones: Array  # frequencies


@dataclass(frozen=True)
class Rhythm:
    """The winner, beside every candidate and its probability. What those lack of 1 is that of no rhythm."""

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
        """Of that variance, up to the Nyquist frequency, above which a harmonic may be a lower one's alias."""
        return (self.powers / (self.powers.sum() + 1e-300))[: max(1, int(self.period / 2))]

    def confidence(self, period: float) -> float:
        return float(min(self.probabilities @ (np.abs(period / self.candidates.period - 1) < RIGHT), 1))

    def is_near(self, period: float) -> bool:
        return bool(abs(np.log(period / self.period)) < RIGHT)

    def is_resolved_from(self, period: float) -> Array:
        """For each candidate, whether it is a steady tone that the record can tell from one of this period."""
        cycles_apart = np.abs(1 / self.candidates.period - 1 / period) * self.spectrum.duration
        return (self.candidates.cv == STEADY) & (cycles_apart > _RESOLVED)

    @property
    def error(self) -> float:
        """Of the period, relative: how far the candidates around it disagree, and how far their cycles wander."""
        c = self.candidates
        offsets = np.log(c.period / self.period)
        around = (np.abs(offsets) < 2 * RIGHT) & ~self.is_resolved_from(self.period)
        variances = offsets**2 + c.cv**2 / c.n_tracked + (_PEAK_ERROR / c.n_cycles) ** 2
        return float(np.sqrt(np.average(variances, weights=self.probabilities * around + 1e-300)))


def leader(periods: Array, odds: Array) -> tuple[int, Array]:
    """The winner, and the odds of the candidates that agree with it, which count towards it."""
    agreeing = odds * (np.abs(periods[:, None] / periods - 1) < RIGHT)
    winner = int(np.argmax(odds * agreeing.sum(axis=1)))
    return winner, agreeing[winner]


class Judge:
    """`band` holds the shortest and the longest period, in steps. With `dead_runs`, a stuck sensor is left out."""

    def __init__(self, series: Series, band: tuple[float, float] | None = None, dead_runs: bool = True) -> None:
        self._runs = views.run_durations(series) if dead_runs else np.zeros(series.values.shape, dtype=np.float32)
        series = replace(series, values=np.where(np.isinf(self._runs), np.nan, series.values))
        self._highest = highest_frequency(series, band and band[0])
        shortest, longest = band or (0.0, np.inf)
        self.band = min(max(shortest, 1.04 / self._highest), longest), longest
        self._signals = {name: self._prepared(name, series) for name in signals.worth_trying(series, longest)}
        self._main, *others = self._signals.values()
        self.series = self._main.series
        duration = self._main.spectrum.duration
        allowed = np.log(min(longest, duration) / self.band[0])
        self.record = Record(
            n_values=max(series.n_observed / series.values.shape[1], 1),
            n_trajectories=self._main.spectrum.n_series,
            has_aliases=self._main.spectrum.has_aliases,
            steep=self._main.name == DETRENDED,
            shoulder=shoulder(self._main.series),
            narrowing=float(np.log(max(np.log(duration / 2) / max(allowed, 0.05), 1))),
            roughness=signals.roughness(self._main.series),
            swings=measure_swings(self._main.series, self._main.spectrum),
        )
        self.candidates = self._measured(self._main, propose(self._main.series, self._main.spectrum, *self.band))
        for signal in others:
            self._add(signal, self._few_proposals(signal))

    def _prepared(self, name: str, series: Series) -> _Signal:
        series = SIGNALS[name](series)
        spectrum = Spectrum(sample(series), 0.5 if name == ENVELOPE else self._highest)
        lines, toneless = find_lines(series) if name != ENVELOPE else ([], series)
        tones = np.array([line.frequency for line in lines if line.frequency * spectrum.duration > _TONE_CYCLES])
        return _Signal(
            name, series, spectrum, Spectrum(toneless, self._highest) if len(tones) else spectrum, lines, tones
        )

    def _few_proposals(self, signal: _Signal) -> Proposals:
        """The other signals add only what the main one cannot show."""
        shortest, longest = self.band
        if signal.name == ENVELOPE:
            shortest = max(shortest, signals.shortest_envelope(self._main.series))
        proposals = propose(signal.series, signal.spectrum, shortest, longest)
        if signal.name == VALUES:  # the exponential may be an arc of a slow rhythm
            return proposals.take(proposals.periods * settling.FEWEST_CYCLES > signal.spectrum.duration)
        return clearest(proposals, signal.spectrum)

    def _measured(self, signal: _Signal, proposals: Proposals) -> Candidates:
        series, n = signal.series, len(proposals.periods)
        tracked = by_tracking(track(series, self._runs, proposals, signal.tones, self.band))
        variance = channel_means((series.values - channel_means(series.values)) ** 2).sum() + 1e-12
        return Candidates(
            **tracked,
            **by_spectrum(tracked, signal.spectrum, signal.toneless),
            signal=np.full(n, signal.name),
            signal_variance=np.full(n, variance),
            fold_gain=fold_gains(series, 1 / tracked["period"]) if signal.spectrum.has_aliases else np.zeros(n),
        )

    def _add(self, signal: _Signal, proposals: Proposals) -> None:
        if len(proposals.periods):
            pairs = zip(self.candidates, self._measured(signal, proposals), strict=True)
            self.candidates = Candidates(*map(np.concatenate, pairs))

    def consider(self, period: float) -> None:
        """Add a candidate that a refinement has wandered to."""
        self._add(self._main, Proposals(np.clip([period], *self.band), np.array([LOOSE])))

    def verdict(self) -> Rhythm:
        c, weights = self.candidates, fitted_weights()
        terms = features(c, self.record)
        odds = softmax(np.nan_to_num(candidate_scores(terms, weights), nan=-1e6))
        winner, agreeing = leader(c.period, odds)
        evidence = float(np.average(np.nan_to_num(weighted_sum(terms, weights["evidence"])), weights=agreeing))
        one = [winner]
        model = em.flat(2 * np.pi / c.period[one], diffusion(c.period[one], c.cv[one]), np.ones((1, 1, 4)))
        signal = self._signals[c.signal[winner]]
        values = signal if signal.name == VALUES else self._signals.get(DETRENDED, self._main)
        tones = values.tones * views.is_removed(values.tones, c.period[one], c.cv[one] == STEADY)[0]
        waveform, in_variance = in_values(
            model, c.harmonics[one], signal.series, values.series, self._runs, tones, signal.name == ENVELOPE
        )
        return Rhythm(
            winner=winner,
            candidates=c,
            probabilities=odds * expit(evidence),
            record=self.record,
            is_present=judged_p_value(evidence) < SIGNIFICANT,
            p_value=p_value(evidence, self.record.shoulder),
            waveform=waveform,
            in_variance=in_variance,
            sparse=is_sparse(values.series, waveform),
            spectrum=values.spectrum,
            lines=values.lines,
        )


def judge_near(series: Series, band: tuple[float, float] | None, strict: bool, dead_runs: bool) -> tuple[Judge, Rhythm]:
    """Unless the band is `strict`, it is only a guess, and is widened if it holds no fundamental."""
    tried = []
    for slack in _GUESS_SLACKS[: 1 if strict or band is None else None]:
        judge = Judge(series, band and (band[0] / slack, band[1] * slack), dead_runs)
        tried.append((judge, rhythm := judge.verdict()))
        is_fundamental = rhythm.in_variance or rhythm.shares[0] > _LEAST_FUNDAMENTAL
        is_inside = not np.isclose(rhythm.period, judge.band).any()
        if rhythm.confidence(rhythm.period) > DETERMINED and is_fundamental and is_inside:
            return tried[-1]
    return tried[0]
