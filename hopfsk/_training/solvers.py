"""The solvers of the polynomial: hopfsk's second-order one, and the paper's EM from either of two starts."""

from functools import partial
from typing import NamedTuple

from .._filters.passes import Passes
from .._inference.solution import Fit
from .._learning.candidate import Candidate
from .._learning.fitter import Fitter
from .._learning.polish import polish, raw_whiteness
from .._learning.residuals import Whiteness
from .._learning.scoring import Optimiser
from .._learning.search import Selection, is_familiar
from .._learning.settings import Settings
from .._model.model import Model
from .._model.priors import NoisePriors
from .._paper.em import run_em
from .sides import search_side

_MISFIT_TOLERANCE = 10  # times looser: the last nats of a misfitting model's likelihood mean nothing
_SHAPED_TOLERANCE = 10  # times tighter: the flow alone then fixes the isochrons, and a nat is over a standard error
_PAPERS_DEGREE = 5  # as in its benchmarks


class Solution(NamedTuple):
    selection: Selection
    final: Optimiser  # on every sample; the errors and the diagnostics come from it
    model: Model
    history: list[float]
    converged: bool
    residuals: Whiteness


class ScoringSolver:
    def __init__(self, fitter: Fitter, settings: Settings) -> None:
        self._fitter = fitter
        self._settings = settings

    def search(self, regime: str) -> Selection:
        """For the form of the model, on thinned data."""
        return search_side(self._fitter, regime, self._settings)

    def resume(self, previous: Fit) -> Selection | None:
        """None if the earlier fit is no start for these data."""
        constrained = previous.diagnostics.constrained or not previous.diagnostics.white
        earlier = self._fitter.unchanged(previous.model, previous.variances, constrained)
        return Selection(self._improved(earlier), []) if is_familiar(earlier) else None

    def _improved(self, earlier: Candidate) -> Candidate:
        return self._fitter.fit("warm start", earlier.optimiser.result(), earlier.optimiser.freedom)

    def finish(self, selection: Selection, passes: Passes, priors: NoisePriors, tolerance: float) -> Solution:
        """On every sample."""
        best = selection.best
        final = polish(passes, best, priors, self._settings)
        tolerance *= 1 if best.whiteness.white else _MISFIT_TOLERANCE * best.whiteness.inflation
        tolerance /= 1 if best.model.process.is_round else _SHAPED_TOLERANCE
        final.run(self._settings.max_iter, tolerance, adapt=False, report=partial(self._settings.report, "all samples"))
        is_newly_red = final.model.noise.red and not best.model.noise.red
        residuals = raw_whiteness(final.model, final.passes, final.own) if is_newly_red else best.whiteness
        return Solution(selection, final, final.model, final.history, final.converged, residuals)


class EmSolver(ScoringSolver):
    """From the end of the same search."""

    def _improved(self, earlier: Candidate) -> Candidate:
        return earlier

    def finish(self, selection: Selection, passes: Passes, priors: NoisePriors, tolerance: float) -> Solution:
        settings = self._settings
        start = polish(passes, selection.best, priors, settings)
        passes = start.passes
        first_states = passes.split(start.own)
        ended = run_em(
            passes.chunks,
            passes.mapper,
            start.model,
            first_states,
            priors,
            settings.max_iter,
            tolerance,
            settings.report,
        )
        return Solution(selection, start, *ended, selection.best.whiteness)


class LinearStartEmSolver(EmSolver):
    """EM does all the work, from the first guess. The errors and the diagnostics are those of where it ended."""

    def search(self, regime: str) -> Selection:
        return Selection(self._fitter.guessed(self._settings.degree or _PAPERS_DEGREE), [])

    def finish(self, selection: Selection, passes: Passes, priors: NoisePriors, tolerance: float) -> Solution:
        solution = super().finish(selection, passes, priors, tolerance)
        best = self._fitter.unchanged(solution.model, selection.best.optimiser.variances, constrained=False)
        final = polish(passes, best, priors, self._settings)
        return solution._replace(selection=Selection(best, []), final=final, residuals=best.whiteness)


SOLVERS = {"accelerated": ScoringSolver, "em": EmSolver, "linear": LinearStartEmSolver}
