"""Proposes periods, measures each once, and turns the measurements into probabilities."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp, softmax

from .._data import settling
from .._data.series import Series, channel_means, paced
from .._runtime.arrays import Array
from .._runtime.workers import Mapper, in_threads, in_turn
from .._waveform_em import em
from . import signals, views
from .chaos import measure_swings
from .folding import fold_gains
from .lines import Line, find_lines
from .measurements import Candidates, by_spectrum, by_tracking
from .proposals import LOOSE, STEADY, Proposals, clearest, on_ridge, propose, with_ringing
from .rhythm import PERIOD_RTOL, Rhythm
from .ridges import Ridge, find_ridge
from .ringing import measure_ringing
from .scores import candidate_scores, evidence_of_each, fitted_weights, weighted_sum
from .signals import DETRENDED, ENVELOPE, SIGNALS, VALUES
from .significance import SIGNIFICANCE_LEVEL, judged_p_value, p_value, shoulder
from .spectrum import Spectrum, highest_frequency, sample
from .terms import Record, clock_terms, features
from .tracking import diffusion, in_groups, track
from .winner import in_values, is_sparse

_MIN_TONE_CYCLES = 50  # empirical: a pure, steady tone of more cycles may be mains hum or an instrument's own line
_MIN_SWEEP = 0.12  # empirical: in log period; a loose candidate on a steady clock can follow a smaller change
_MIN_RIDGE_PERIOD = 2.5  # empirical: in steps
_MIN_DENSITY = 0.4  # empirical: samples in a step, for a scalogram


class _Signal(NamedTuple):
    """One form of the data, with its spectrum before and after its steady tones are removed."""

    name: str
    series: Series
    spectrum: Spectrum
    toneless: Spectrum
    lines: list[Line]
    tones: Array  # frequencies
    runs: Array  # as from `views.run_durations`
    changing: bool = False  # its times are those of the ridge's clock


def leader(periods: Array, odds: Array, evidence: Array) -> tuple[int, Array]:
    """The candidate likeliest to be both the period and a rhythm, and the odds of those that agree with it."""
    agrees = np.abs(periods[:, None] / periods - 1) < PERIOD_RTOL
    joint = odds * expit(evidence)
    winner = int(np.argmax(joint * (agrees @ joint)))
    return winner, (odds + 1e-300) * agrees[winner]


class Judge:
    """Measures candidate periods of a series, and picks one in `verdict`.

    `band` holds the shortest and the longest period, in steps. With `dead_runs`, a stuck sensor is left out.
    """

    def __init__(
        self,
        series: Series,
        band: tuple[float, float] | None = None,
        dead_runs: bool = True,
        may_change: bool = True,
        mapper: Mapper = in_turn,
    ) -> None:
        self._mapper = mapper
        self._runs = views.run_durations(series) if dead_runs else np.zeros(series.values.shape, dtype=np.float32)
        series = replace(series, values=np.where(np.isinf(self._runs), np.nan, series.values))
        self._highest = highest_frequency(series, band and band[0])
        shortest, longest = band or (0.0, np.inf)
        self.band = min(max(shortest, 1.04 / self._highest), longest), longest
        names = signals.worth_trying(series, longest)
        prepared = in_threads(mapper)(self._prepared, names, [(series,)] * len(names))
        self._signals: dict[str, _Signal] = dict(zip(names, prepared, strict=True))
        self._main, *others = self._signals.values()
        self.series = self._main.series
        duration = self._main.spectrum.duration
        self.ridge = self._ridge() if may_change else None
        allowed = np.log(min(longest, duration) / self.band[0])
        self.record = Record(
            n_values=max(series.n_observed / series.values.shape[1], 1),
            n_trajectories=self._main.spectrum.n_series,
            has_aliases=self._main.spectrum.has_aliases,
            steep=self._main.name == DETRENDED,
            shoulder=shoulder(self._main.series),
            narrowing=float(np.log(max(np.log(duration / 2) / max(allowed, 0.05), 1))),
            roughness=signals.roughness(self._main.series),
            sweep=self.ridge.log_range() if self.ridge else 0.0,
            swings=measure_swings(self._main.series, self._main.spectrum),
            ringing=measure_ringing(series),
        )
        proposals = propose(self._main.series, self._main.spectrum, *self.band)
        self.candidates = self._measured(self._main, with_ringing(proposals, self.record.ringing, *self.band))
        for signal in others:
            self._add(signal, self._few_proposals(signal))
        self._paced_signals: dict[str, _Signal] = {}
        if self.ridge is not None:
            self._add_changing(self.ridge)

    def _prepared(self, name: str, series: Series) -> _Signal:
        series = SIGNALS[name](series)
        spectrum = Spectrum(sample(series), 0.5 if name == ENVELOPE else self._highest)
        lines, toneless = find_lines(series) if name != ENVELOPE else ([], series)
        tones = np.array([line.frequency for line in lines if line.frequency * spectrum.duration > _MIN_TONE_CYCLES])
        if self._is_just_outside(1 / tones).any():  # no steady candidate can stand for it, so the others must see it
            tones = tones[:0]
        toneless_spectrum = Spectrum(toneless, self._highest) if len(tones) else spectrum
        return _Signal(name, series, spectrum, toneless_spectrum, lines, tones, self._runs)

    def _is_just_outside(self, periods: Array) -> Array:
        distances = np.abs(np.log(periods / periods.clip(*self.band)))
        return (distances > 0) & (distances < PERIOD_RTOL)

    @property
    def _longest(self) -> slice:
        return self.series.slices()[int(np.argmax(self.series.lengths))]

    def _ridge(self) -> Ridge | None:
        """The scalogram's ridge in the longest trajectory. None unless its period changes."""
        times = self.series.times[self._longest]
        values = self.series.values[self._longest]
        if len(times) < _MIN_DENSITY * np.ptp(times):
            return None
        envelope = self._signals[ENVELOPE].series.values[self._longest] if ENVELOPE in self._signals else None
        ridge = find_ridge(times, values, envelope, (max(self.band[0], _MIN_RIDGE_PERIOD), self.band[1]))
        return ridge if ridge and ridge.log_range() > _MIN_SWEEP else None

    def _add_changing(self, ridge: Ridge) -> None:
        for name in [self._main.name] + [ENVELOPE] * (ridge.envelope_share > 0.5):
            series = self._signals[name].series.take([self._longest])
            series = paced(series, ridge.paces(series.times))
            spectrum = Spectrum(sample(series), 0.5)
            signal = _Signal(name, series, spectrum, spectrum, [], np.empty(0), self._runs[self._longest], True)
            self._paced_signals[name] = signal
            self._add(signal, on_ridge(ridge.period, spectrum.duration, *self.band))

    def _few_proposals(self, signal: _Signal) -> Proposals:
        """The proposals for a secondary signal: only what the main one cannot show."""
        shortest, longest = self.band
        if signal.name == ENVELOPE:
            shortest = max(shortest, signals.shortest_envelope(self._main.series))
        proposals = propose(signal.series, signal.spectrum, shortest, longest)
        if signal.name == VALUES:  # the exponential may be an arc of a slow rhythm
            return proposals.take(proposals.periods * settling.MIN_CYCLES > signal.spectrum.duration)
        return clearest(proposals, signal.spectrum)

    def _measured(self, signal: _Signal, proposals: Proposals) -> Candidates:
        series = signal.series
        n = len(proposals.periods)

        def measure(group: Proposals) -> dict[str, Array]:
            return by_tracking(track(series, signal.runs, group, signal.tones, self.band))

        groups = in_groups(proposals, len(series.times))
        parts = in_threads(self._mapper)(measure, groups, [()] * len(groups))
        tracked = {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}
        variance = channel_means((series.values - channel_means(series.values)) ** 2).sum() + 1e-12
        return Candidates(
            **tracked,
            **by_spectrum(tracked, signal.spectrum, signal.toneless),
            signal=np.full(n, signal.name),
            changing=np.full(n, signal.changing),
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

    def is_at_an_end(self, period: float) -> bool:
        return bool(np.isclose(period, self.band).any())

    def verdict(self) -> Rhythm:
        """Score the candidates, and return the winner with its waveform and p-value."""
        c = self.candidates
        weights = fitted_weights()
        terms = features(c, self.record)
        odds = softmax(np.nan_to_num(candidate_scores(terms, weights), nan=-1e6))
        of_each = evidence_of_each(terms, weights)
        winner, agreeing = leader(c.period, odds, of_each)
        evidence = float(logsumexp(of_each, b=agreeing / agreeing.sum()))
        of_clock = clock_terms(self.ridge, agreeing @ c.changing / agreeing.sum())
        changes = of_clock is not None and weighted_sum(of_clock, weights["changing clock"]) > 0
        one = [winner]
        model = em.flat(2 * np.pi / c.period[one], diffusion(c.period[one], c.cv[one]), np.ones((1, 1, 4)))
        signal = (self._paced_signals if c.changing[winner] else self._signals)[c.signal[winner]]
        if signal.changing:
            values = self._paced_signals[self._main.name]
        else:
            values = signal if signal.name == VALUES else self._signals.get(DETRENDED, self._main)
        tones = values.tones * views.is_removed(values.tones, c.period[one], c.cv[one] == STEADY)[0]
        waveform, in_variance = in_values(
            model, c.harmonics[one], signal.series, values.series, signal.runs, tones, signal.name == ENVELOPE
        )
        return Rhythm(
            winner=winner,
            candidates=c,
            probabilities=odds * expit(evidence),
            record=self.record,
            is_present=judged_p_value(evidence) < SIGNIFICANCE_LEVEL,
            p_value=p_value(evidence, self.record.shoulder),
            waveform=waveform,
            in_variance=in_variance,
            sparse=not signal.changing and is_sparse(values.series, waveform),
            spectrum=values.spectrum,
            lines=values.lines,
            ridge=self.ridge if changes else None,
        )
