"""Finds the form of the model: its baseline, its noise, its degree and how freely its state moves.

`FORMS` lists the candidates, `fitter` makes them, and `candidate.choose` is the rule.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from .._data.levels import DriftMeasures
from .._paper.monomials import n_terms
from .._paper.observation_map import MAX_DEGREE
from .candidate import DECISIVE, TRANSIENT, Candidate, choose
from .fitter import Fitter
from .settings import Settings

AUTO_DEGREES = range(3, 14, 2)  # in pairs, as a symmetric cycle gains nothing from an even one
_VALUES_PER_TERM = 5  # the fewest in a channel, for a degree to be tried
_CLEARLY_BETTER = 0.003  # gain per value from two more degrees, beyond which the fixed one biases the rate
_REACH = 4.0  # times the gain of one step in degree; all higher ones seldom add more
_OUT_OF_REACH = 30.0  # more evidence than dropping terms can win back
_FAMILIAR_SIZE = 1.5  # the factor by which an earlier fit's innovations may have grown or shrunk on new data
_FAINT = DriftMeasures(wander=0.05, gain_spread=0.1)  # signs of drift that are not worth a fit
_PLAIN = DriftMeasures(wander=1.0, gain_spread=0.7)  # under a constant baseline, the state would follow these


class Form(NamedTuple):
    """The kind of baseline and of noise."""

    drift: bool
    red: bool

    @classmethod
    def of(cls, candidate: Candidate) -> "Form":
        return cls(candidate.model.noise.drifts, candidate.model.noise.red)


FORMS = (  # simplest first
    Form(drift=False, red=False),
    Form(drift=False, red=True),
    Form(drift=True, red=False),
    Form(drift=True, red=True),
)


def forms_to_try(settings: Settings, drift_measures: DriftMeasures) -> list[Form]:
    if settings.baseline != "auto":
        drifts = {settings.baseline == "drift"}
    else:
        drifts = {drift_measures.exceed(_FAINT), drift_measures.exceed(_PLAIN)}
    return [form for form in FORMS if form.drift in drifts and (settings.allows("red noise") or not form.red)]


class Selection(NamedTuple):
    best: Candidate
    rivals: list[Candidate]  # fits of a neighbouring degree, which show how much the degree matters
    underfitted: bool = False  # the degree was fixed, and a higher one fits far better
    regime: str | None = None  # what the evidence says, where both a cycle and a focus were fitted


def _degrees(settings: Settings, n_values_per_channel: float) -> list[int]:
    """The degree rises in steps, as a high one started from far off ends in a false optimum."""
    if settings.degree is not None:
        return [degree for degree in AUTO_DEGREES if degree < settings.degree] + [settings.degree]
    affordable = [degree for degree in AUTO_DEGREES if _VALUES_PER_TERM * n_terms(degree) <= n_values_per_channel]
    return affordable if affordable and settings.has_shape else [1]


def _unconstrained_rival(fitter: Fitter, candidate: Candidate) -> Candidate:
    """The same model without its constraints, if it rests on one or leaves the cycle."""
    optimiser = candidate.optimiser
    pressed = optimiser.rests_on_highest("diffusion") or optimiser.rests_on_lowest("rate")
    if candidate.constrained and (pressed or candidate.path.excursion > TRANSIENT):
        return fitter.unconstrained(candidate)
    return candidate


def _unconstrained_unless_worse(fitter: Fitter, candidate: Candidate, rival: Candidate | None = None) -> Candidate:
    """That rival in place of the constrained model, unless it is clearly worse."""
    return choose(candidate, rival or _unconstrained_rival(fitter, candidate), margin=-DECISIVE)


def _grown(fitter: Fitter, first: Candidate, degrees: list[int], fixed: bool, to_beat: float = -np.inf) -> Selection:
    """It stops early if the evidence `to_beat` is out of reach."""
    best = first
    rivals = []
    freed = first
    for degree in degrees[1:]:
        richer = fitter.at_degree(best, degree)
        if not fixed and choose(best, richer) is best:
            rivals = [richer]
            break
        best, rivals = richer, [best]
        if best.follows_transients:  # their misfit bends a constrained model, and so every higher degree after it
            best = freed = _unconstrained_unless_worse(fitter, best)
        if best.evidence + _REACH * (best.evidence - rivals[0].evidence) < to_beat:
            return Selection(best, rivals)
    if not fixed and best.degree == AUTO_DEGREES[0] and best.evidence + _OUT_OF_REACH > to_beat:
        linear = fitter.linear(best)
        if linear.optimiser.point.log_likelihood > best.optimiser.point.log_likelihood + _OUT_OF_REACH:
            best = fitter.at_degree(linear, best.degree)  # it contains the linear model, so it was stuck
        if choose(linear, best) is linear:
            best, rivals = linear, [best]
    return Selection(best if best is freed else _unconstrained_unless_worse(fitter, best), rivals)


def _is_stuck(selection: Selection) -> bool:
    """Whether the degree stopped at a fit that gained much, but lost the rhythm."""
    best = selection.best
    return any(
        not rival.path.keeps_the_rhythm and rival.evidence - best.evidence > DECISIVE for rival in selection.rivals
    )


class Search:
    """The forms compete at the lowest degree. The leader then grows, and meets the simpler forms again."""

    def __init__(self, fitter: Fitter, settings: Settings) -> None:
        self.fitter = fitter
        self._fixed = settings.degree is not None
        self._degrees = _degrees(settings, fitter.n_values / fitter.n_channels)
        self.forms = forms_to_try(settings, fitter.drift_measures)
        self._constrained: dict[Form, Candidate] = {}
        self._rivals: dict[Form, Candidate] = {}

    def _constrain(self, form: Form) -> Candidate:
        fitter = self.fitter
        if form not in self._constrained and form.red:
            self._constrained[form] = fitter.with_red_noise(self._constrain(form._replace(red=False)))
        elif form not in self._constrained:
            self._constrained[form] = fitter.at_degree(
                fitter.locked_on(form.drift), self._degrees[0], fitter.constrained
            )
        return self._constrained[form]

    def first(self, form: Form) -> Candidate:
        if form not in self._rivals:
            self._rivals[form] = _unconstrained_rival(self.fitter, self._constrain(form))
        return _unconstrained_unless_worse(self.fitter, self._constrain(form), self._rivals[form])

    def likeliest(self, form: Form) -> Candidate:
        """At the lowest degree, even if its residuals bar it from being chosen."""
        first = self.first(form)
        rival = self._rivals[form]
        return rival if rival.path.keeps_the_rhythm and rival.evidence > first.evidence else first

    def regrown(self, candidate: Candidate) -> Selection:
        """After a change to the dynamics, another degree may suit."""
        degrees = [candidate.degree, *(degree for degree in self._degrees if degree > candidate.degree)]
        return _grown(self.fitter, candidate, degrees, self._fixed)

    def checked(self, selection: Selection) -> Selection:
        """Two steps towards a higher degree than one that was asked for show what that choice costs."""
        if not self._fixed or self._degrees[-1] + 2 > MAX_DEGREE:
            return selection
        best = selection.best
        higher = self.fitter.at_degree(best, best.degree + 2, n_iterations=2)
        underfitted = higher.evidence - best.evidence > DECISIVE + _CLEARLY_BETTER * self.fitter.n_values
        return Selection(best, [higher], underfitted)

    def run(self) -> Selection:
        growths: dict[Candidate, Selection] = {}

        def grown(first: Candidate, to_beat: float = -np.inf) -> Selection:
            if first not in growths:
                growths[first] = _grown(self.fitter, first, self._degrees, self._fixed, to_beat)
            return growths[first]

        firsts: list[Candidate] = []
        for form in self.forms:
            firsts.append(first := self.first(form))
            if first.follows_transients and not form.red and grown(first).best.leaves_nothing:
                break
        leader = reduce(choose, firsts)
        # Red noise or a trend may lead only by standing in for the terms that the lowest degree lacks.
        best = grown(leader).best
        is_stuck = _is_stuck(grown(leader))
        stand_in = (best.whiteness.white and best.degree > leader.degree) or is_stuck
        simpler = [first for first in firsts[: firsts.index(leader)] if stand_in or first.follows_transients]
        to_beat = -np.inf if is_stuck else best.evidence - DECISIVE * best.whiteness.inflation
        finalists = {grown(first, to_beat).best: grown(first) for first in [*simpler, leader]}
        best = reduce(choose, finalists)
        if best.model.forcing.n_inputs and not best.whiteness.white:
            # The constraints can turn misfit into a slack radius, and a forced fit has no waveform to fall back on.
            barred = grown(self.likeliest(Form.of(best)))
            finalists[barred.best], best = barred, choose(best, barred.best)
        return self.checked(finalists[best])


def is_familiar(earlier: Candidate) -> bool:
    """Whether an earlier fit describes these data. From one that does not, the solver would find a false optimum."""
    moved = earlier.optimiser.rests_on_lowest("omega") or earlier.optimiser.rests_on_highest("omega")
    return 1 / _FAMILIAR_SIZE < earlier.whiteness.size < _FAMILIAR_SIZE and earlier.path.keeps_the_rhythm and not moved
