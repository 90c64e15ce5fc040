"""Chooses the period, in three rounds.

Candidates from a ladder and from the spectrum's peaks are tracked, and `merit` picks the rhythm. Those that
follow it at another rate then meet on the same rows, where the evidence decides. So do its multiples.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._data import settling
from .._data.series import Series
from .._filters.grid_passes import Grid, Waveforms
from .._learning.waveforms import em
from .._learning.waveforms.cycles import count_cycles
from .._learning.waveforms.em import Problems
from .._runtime.arrays import Array
from . import views
from .contest import COHERENT, NOISE_FLOOR, Entries, Round, contest, diffusion, memories
from .lines import Line, find_lines
from .merit import TONE_CYCLES, merit, sureness, surprise
from .spectrum import N_HARMONICS, Spectrum, highest_frequency, is_even, sample

_HEATS, _FINALS = Round(Grid(48, 2), 9, n_loose=2, n_exact=4), Round(Grid(80, 2), 20, n_loose=1, n_exact=3)
_RUNG = 0.16  # in log period; a loose candidate finds a rhythm from half as far again
_SHORTEST_WANDERING, _FEWEST_CYCLES = 3.0, 2.5  # in steps; and in all, or one in each of several trajectories
_LOOSE, _TIGHT, _FINAL_CVS = 0.12, 0.05, (0.03, 0.1, 0.2)  # of the cycle lengths
_NARROW_PEAK = 0.015  # the relative half width of a peak from such tight cycles
_BINS, _MOST_BINS = 24, 64  # in a cycle
_LOOSE_ROWS, _TIGHT_ROWS, _FINAL_ROWS = 1200, 4000, 2400  # a steadier phase makes use of more cycles
_FAR_ABOVE = 6.5  # a tone this many times as fast as a rhythm is removed for it
# Candidates within these factors of the best one's period, and this share of its merit, may follow the same rhythm.
_KIN, _KIN_MERIT, _N_KIN = (0.7, 1.85), 0.2, 3
_SAME = 0.06  # in log period
_MOST_SLIP = 0.25  # turns in a period; a phase that strays more is only looking values up in the waveform
_OWN_SHARE = 0.04  # of the variance, which a longer period must hold in harmonics of its own
_HALF_SIGN = 3.0  # the spectrum's surprise at which a quarter of a multiple's gain counts
_LEAST_PEAK = 2.5  # a surprise that three clean cycles reach, and smooth noise seldom does
_CLEAR_GAIN = 12.0  # in log evidence; white and red noise stay below it
_GUESS_SLACKS = 1.0, 1.7, 4.0  # by which a guessed band is widened until it holds a clear rhythm
_LONG_GAP, _MANY_GAPS, _FEWEST_ROWS = 3.0, 5, 4.0  # in cycles, and in a cycle
_MULTIPLES, _MARGIN = (2, 3), 3.0  # and the log evidence that each e-fold of the period must gain


class Heats(NamedTuple):
    entries: Entries
    gains: Array
    surprises: Array
    merits: Array


class Rhythm(NamedTuple):
    model: Waveforms  # of one waveform
    heats: Heats
    lines: list[Line]
    spectrum: Spectrum
    sparse: bool  # the phase can be known only by holding across gaps

    @property
    def merit(self) -> float:
        return float(self.heats.merits.max())

    @property
    def is_clear(self) -> bool:
        best = np.argmax(self.heats.merits)
        return bool(self.heats.gains[best] > _CLEAR_GAIN)

    @property
    def stands_out(self) -> bool:
        """What is left of a smooth trend can be tracked too, but makes no peak in the spectrum."""
        peak = surprise(self.shares, self.spectrum.surprises(np.array([self.period]))[0])
        return self.is_clear and bool(peak > _LEAST_PEAK)

    @property
    def variance(self) -> float:
        return float(np.sum(np.abs(self.model.harmonics[..., 1:]) ** 2) / 2)

    @property
    def shares(self) -> Array:
        """Of that variance, in each harmonic from the first."""
        return np.sum(np.abs(self.model.harmonics[0, :, 1:]) ** 2, axis=0) / (2 * self.variance + 1e-300)

    @property
    def resolved_shares(self) -> Array:
        """Up to the Nyquist frequency, above which a harmonic may be a lower one's alias."""
        return self.shares[: max(1, int(self.period / 2))]

    @property
    def shortest_clear(self) -> float:
        """The period below which a wandering candidate of sparse times is an alias."""
        return np.inf if self.sparse else 0.0

    @property
    def period(self) -> float:
        return float(2 * np.pi / self.model.omega[0])

    @property
    def wander(self) -> float:
        """The variance that the phase gathers over all the data."""
        return float(self.model.diffusion[0] * self.spectrum.duration * self.spectrum.n_series)

    @property
    def cv(self) -> float:
        return float(np.sqrt(self.model.diffusion[0] / (2 * np.pi * self.model.omega[0])))


def _candidates(spectrum: Spectrum, shortest: float, longest: float, longest_ladder: float) -> tuple[Array, Array]:
    """Periods, and the CV of cycle lengths that each is allowed."""
    low = min(max(shortest, _SHORTEST_WANDERING), longest)
    high = max(min(longest, longest_ladder), low)
    ladder = np.geomspace(low, high, 1 + int(np.ceil(np.log(high / low) / _RUNG)))
    steady = spectrum.peaks(0, 3, (max(1 / longest, 0.8 / spectrum.duration), 1 / shortest))
    narrow = spectrum.peaks(_NARROW_PEAK, 2, (max(1 / longest, 8 / spectrum.duration), min(1 / shortest, 0.45)))
    groups = (ladder, _LOOSE), (1 / steady, COHERENT), (1 / narrow, _TIGHT)
    return np.concatenate([periods for periods, _ in groups]), np.concatenate([0 * p + cv for p, cv in groups])


def _repeats(shares: Array, surprises: Array) -> int:
    """How many times a waveform is the same shorter one, but for detail of which the spectrum shows no sign."""
    for k in range(9, 1, -1):
        common = np.arange(1, N_HARMONICS + 1) % k == 0
        unseen = surprises[~common].max() < _HALF_SIGN and surprises[common].max(initial=0) > _CLEAR_GAIN
        if shares[k - 1 :: k].sum() > 1 - _OWN_SHARE or (unseen and shares[: k - 1].sum() < _OWN_SHARE):
            return k
    return 1


def _best(entries: Entries, eligible: Array) -> int:
    standing = entries.evidence - _MARGIN * np.log(entries.periods)
    return int(np.lexsort([standing, entries.slips < _MOST_SLIP, eligible])[-1])


@dataclass(frozen=True)
class _Tournament:
    series: Series
    spectrum: Spectrum
    runs: Array
    tones: Array  # frequencies
    shortest: float
    longest: float
    longest_ladder: float

    def heats(self, toneless: Spectrum) -> Heats:
        """A tone competes once, as a steady candidate. The wandering ones do not see it."""
        spectrum = self.spectrum
        periods, cvs = _candidates(spectrum, self.shortest, self.longest, self.longest_ladder)
        loose, steady = cvs == _LOOSE, cvs == COHERENT
        removed = self.tones * (self.tones * periods[:, None] > _FAR_ABOVE * steady[:, None])
        bins, rows = np.where(loose, _BINS, 2 * _BINS / 3), np.where(loose, _LOOSE_ROWS, _TIGHT_ROWS)
        problems = views.view(self.series, self.runs, periods, bins, rows, removed)
        models = em.from_excursions(problems, 2 * np.pi / periods, diffusion(periods, cvs), _HEATS.degree)
        entries = contest(problems, models, periods, _HEATS)
        gains, periods = entries.evidence - em.silence(problems, memories(periods), NOISE_FLOOR), entries.periods
        surprises = toneless.surprises(periods)
        if toneless is not spectrum:
            surprises[steady] = spectrum.surprises(periods[steady])
        merits = merit(entries, gains, surprises, problems.durations / periods, spectrum)
        allowed = (periods >= self.shortest) & (periods <= self.longest)
        return Heats(entries, gains, surprises, np.nan_to_num(merits) * (allowed + 1e-9))

    def _common_rows(self, periods: Array) -> Problems:
        scale, removed = periods.max(keepdims=True), self.tones * (self.tones * periods.min() > _FAR_ABOVE)
        bins = np.minimum(_MOST_BINS, _BINS * scale / periods.min())
        return views.view(self.series, self.runs, scale, bins, np.array([_FINAL_ROWS]), removed[None])

    def _counted(self, entries: Entries, best: int, one: Problems) -> Waveforms:
        """An entry with the period and the wander that its cycles show."""
        model, period, cv = entries.models.take([best]), entries.periods[best], entries.cvs[best]
        if not entries.steady[best]:
            cycles = count_cycles(one.series, entries.phases.reshape(len(entries.cvs), -1)[best], period)
            period, cv = (cycles.period, max(cv, min(cycles.cv, _FINAL_CVS[-1]))) if cycles else (period, cv)
        k = _repeats(entries.shares[best], self.spectrum.surprises(np.array([period]))[0])
        k = k if period / k >= self.shortest else 1
        periods, harmonics = np.clip([period / k], self.shortest, self.longest), np.zeros_like(model.harmonics)
        harmonics[..., : _FINALS.degree // k + 1] = model.harmonics[..., ::k]
        return model._replace(
            omega=2 * np.pi / periods, diffusion=diffusion(periods, cv * np.sqrt(k)), harmonics=harmonics
        )

    def finals(self, heats: Heats) -> Waveforms:
        entries, ranked = heats.entries, np.argsort(-heats.merits)
        ratios, kin = entries.periods / entries.periods[ranked[0]], [ranked[0]]
        for i in ranked[1 : np.count_nonzero(heats.merits > _KIN_MERIT * heats.merits.max())]:
            new = np.abs(np.log(ratios[i] / ratios[kin])).min() > _SAME or entries.steady[i] > entries.steady[kin].any()
            kin += [i] * bool(new and _KIN[0] < ratios[i] < _KIN[1] and len(kin) < _N_KIN)
        pairs = [(i, cv) for i in kin for cv in (COHERENT,) * int(entries.steady[i]) + _FINAL_CVS]
        which, cvs = map(np.array, zip(*pairs, strict=True))
        periods = entries.periods[which]
        problems = views.for_each(one := self._common_rows(periods), periods)
        models = em.loose(problems, 2 * np.pi / periods, diffusion(periods, cvs))
        models = models._replace(harmonics=entries.models.harmonics[which])
        entries = contest(problems, models, 0 * periods + periods.max(), _FINALS)
        return self._counted(entries, _best(entries, np.ones(len(periods), dtype=bool)), one)

    def multiples(self, model: Waveforms, heats: Entries) -> Waveforms:
        """A strong harmonic may have won. Its multiples start from its phases, and from the nearest of the heats."""
        period = 2 * np.pi / model.omega[0]
        factors = np.array([1, *(k for k in _MULTIPLES if k * period <= min(self.longest, self.longest_ladder))])
        if len(factors) == 1:
            return model
        near = np.argmin(np.abs(np.log(heats.periods / (period * factors[1:, None]))) + heats.steady, axis=1)
        periods = np.concatenate([period * factors, heats.periods[near]])
        one = self._common_rows(period * factors)
        problems, base = views.for_each(one, periods), views.for_each(one, periods[:1]).steadied
        start = em.loose(base, model.omega, model.diffusion)._replace(harmonics=model.harmonics)
        phases = em.expect(base, start, _FINALS.grid, 1).phases(base) * (period / periods)[:, None]
        # Trajectories do not agree on which short cycle begins a long one, so one alone starts a multiple.
        longest = np.repeat(np.arange(len(one.series)) == np.argmax(one.series.lengths), one.series.lengths)
        diffusions = np.concatenate(
            [model.diffusion / factors**2, diffusion(periods[len(factors) :], np.array(_LOOSE))]
        )
        models = em.from_phases(
            problems, 2 * np.pi / periods, diffusions, phases.ravel(), np.tile(longest, len(periods)), _FINALS.degree
        )
        models.harmonics[0], models.harmonics[len(factors) :] = model.harmonics[0], 0
        models.harmonics[len(factors) :, :, : _HEATS.degree + 1] = heats.models.harmonics[near]
        entries = contest(problems, models, 0 * periods + periods.max(), _FINALS)
        # A multiple must be one still, and hold something slower than the rhythm, of which the spectrum shows a sign.
        ratios = entries.periods / entries.periods[0]
        slower = np.arange(1, _FINALS.degree + 1) < ratios[:, None] - 0.5
        sign = np.max(self.spectrum.surprises(entries.periods) * slower[:, :N_HARMONICS], axis=1)
        earned = (entries.evidence - entries.evidence[0]) * sureness(sign, _HALF_SIGN) ** 2 > _MARGIN
        whole = np.abs(ratios / np.maximum(np.rint(ratios), 1) - 1) < 1.5 * _SAME
        eligible = whole & earned & (np.sum(entries.shares * slower, axis=1) > _OWN_SHARE)
        best = _best(entries, eligible | (np.arange(len(ratios)) == 0))
        return self._counted(entries, best, one) if best else model


def _is_sparse(series: Series, model: Waveforms) -> bool:
    period, steps = 2 * np.pi / model.omega[0], np.diff(series.times[: 2**20])
    gaps = steps[steps > _LONG_GAP * period]
    coherent = len(gaps) >= _MANY_GAPS and model.diffusion[0] * np.median(gaps) < 1
    return bool(coherent or (period < _FEWEST_ROWS and not is_even(series)))


def _winner(series: Series, runs: Array, band: tuple[float, float] | None, strict: bool) -> Rhythm:
    highest = highest_frequency(series, band[0] if band else None)
    spectrum, (lines, toneless) = Spectrum(sample(series), highest), find_lines(series, highest)
    tones = np.array([line.frequency for line in lines if line.frequency * spectrum.duration > TONE_CYCLES])
    rest = Spectrum(toneless, highest) if len(tones) else spectrum
    longest_ladder = spectrum.duration / max(1.0, _FEWEST_CYCLES / np.sqrt(len(series)))
    (shortest, longest), found = band or (0.0, np.inf), []
    for slack in _GUESS_SLACKS[: 1 if strict or band is None else None]:
        limits = min(max(shortest / slack, 1.04 / highest), longest), longest * slack
        heats = (tournament := _Tournament(series, spectrum, runs, tones, *limits, longest_ladder)).heats(rest)
        best = np.argmax(heats.merits)
        found.append((tournament, heats))
        if heats.gains[best] > _CLEAR_GAIN and heats.surprises[best, 0] > _HALF_SIGN:
            found = found[-1:]
            break
    tournament, heats = found[0]
    model = tournament.multiples(tournament.finals(heats), heats.entries)
    return Rhythm(model, heats, lines, spectrum, _is_sparse(series, model))


def choose_rhythm(
    series: Series, band: tuple[float, float] | None, strict: bool = True, dead_runs: bool = True
) -> Rhythm:
    """`band` holds the shortest and the longest period, in steps. Unless it is `strict`, it is only a guess."""
    runs = views.run_durations(series) if dead_runs else np.zeros(series.values.shape, dtype=np.float32)
    if settling.mostly_settles(series):
        beneath = _winner(settling.settled(series, 0.0, settling.DOMINANT), runs, band, strict)
        if beneath.stands_out and beneath.spectrum.duration > settling.FEWEST_CYCLES * beneath.period:
            return beneath
    return _winner(series, runs, band, strict)


def phases_under(rhythm: Rhythm, series: Series) -> Array:
    """The unwrapped phase of every row."""
    targets = views.without_drift(series, np.full(len(series), rhythm.period))
    problems = Problems(replace(series, values=targets), np.zeros(len(series), dtype=int), targets)
    model = em.loose(problems, rhythm.model.omega, rhythm.model.diffusion)._replace(harmonics=rhythm.model.harmonics)
    return em.expect(problems, model, _FINALS.grid, 1).phases(problems)
