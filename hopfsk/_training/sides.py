"""Searches for the polynomial model on the regime's side of the bifurcation."""

import math

from .._learning.candidate import DECISIVE, Candidate, choose
from .._learning.fitter import Fitter, FocusFitter
from .._learning.search import Form, Search, Selection
from .._learning.settings import Settings
from .._model.regime_names import DAMPED, LIMIT_CYCLE, UNDECIDED
from .._statistics.uncertainty import rate_error
from .isochrons import with_free_isochrons

_OUT_OF_REACH = 15.0  # a lead at the lowest degree that no other form or degree makes up, where the cycle fits
_SCATTERED = 0.62  # the radius's lower quartile over its upper one; a focus has 0.46, and a cycle over 0.78
_LOW_DEGREE = 3  # a map that is too stiff to stand in for the amplitude terms
_BROADEST = 0.55  # a focus's rate over omega; one that forgets within a cycle fits any ragged rhythm


def _responding(search: Search, selection: Selection) -> Selection:
    """With every harmonic of the response to any inputs."""
    return search.regrown(search.fitter.with_full_response(selection.best)) if search.fitter.has_inputs else selection


def _best_damped(search: Search, settings: Settings) -> Selection:
    """The decay and the frequency depend on the amplitude only if that earns its place."""
    selection = search.run()
    bent = search.fitter.with_amplitude_terms(selection.best)
    selection = (
        search.regrown(bent)
        if settings.normal_form == "extended" or choose(selection.best, bent) is bent
        else selection
    )
    if not settings.degree and selection.best.degree > _LOW_DEGREE:  # such a map may stand in for those terms
        plainer = search.fitter.with_amplitude_terms(search.first(Form.of(selection.best)))
        selection = Selection(plainer, [selection.best]) if choose(selection.best, plainer) is plainer else selection
    return _responding(search, selection)


def _lead(cycle: Candidate, damped: Candidate) -> float:
    """In log evidence, of which correlated innovations hold less."""
    return (cycle.evidence - damped.evidence) / min(cycle.whiteness.inflation, damped.whiteness.inflation)


def _rings(damped: Candidate) -> bool:
    dynamics = damped.model.dynamics
    surely = math.log(dynamics.rate / dynamics.omega / _BROADEST) + 2 * rate_error(damped) < 0
    return surely and not damped.optimiser.rests_on_lowest("rate")


def _keeps_its_size(cycle: Candidate) -> bool:
    """A cycle whose radius scatters as a focus's does is only standing in for one."""
    path = cycle.path
    return bool(path.keeps_the_rhythm and (cycle.follows_transients or path.lower_radius > _SCATTERED * path.radius))


def _likelier_side(fitter: Fitter, settings: Settings) -> tuple[Selection, str]:
    """An input sets the size of a rhythm whatever its regime, so there the evidence of both models decides."""
    cycles = Search(fitter, settings)
    foci = Search(FocusFitter(fitter), settings)
    cycle = _responding(cycles, cycles.run())
    form = Form.of(cycle.best)
    if cycle.best.whiteness.white and _lead(cycles.likeliest(form), foci.likeliest(form)) > _OUT_OF_REACH:
        return cycle, LIMIT_CYCLE if _keeps_its_size(cycle.best) else UNDECIDED
    damped = _best_damped(foci, settings)
    lead = _lead(cycle.best, damped.best)
    if lead < -DECISIVE and _rings(damped.best):
        return damped, DAMPED
    # A rate on its lower bound is no evidence of a cycle. It may lead only because the damped search stalled.
    attracts = _keeps_its_size(cycle.best) and not cycle.best.optimiser.rests_on_lowest("rate")
    return cycle, LIMIT_CYCLE if lead > DECISIVE and attracts else UNDECIDED


def search_side(fitter: Fitter, regime: str, settings: Settings) -> Selection:
    if fitter.has_inputs and settings.regime == "auto":
        selection, compared = _likelier_side(fitter, settings)
        return selection._replace(regime=compared)
    if regime == DAMPED and settings.allows("damped"):
        return _best_damped(Search(FocusFitter(fitter), settings), settings)
    search = Search(fitter, settings)
    return _responding(search, with_free_isochrons(search, search.run(), settings))
