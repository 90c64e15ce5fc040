"""Searches for the polynomial model on the regime's side of the bifurcation."""

import math

from .._learning.candidate import DECISIVE, Candidate, choose
from .._learning.fitter import Fitter
from .._learning.forms import Form
from .._learning.search import Found, Search
from .._learning.settings import Settings
from .._model.regime_names import DAMPED, LIMIT_CYCLE, UNDECIDED
from .._statistics.uncertainty import rate_error

_OUT_OF_REACH = 15.0  # a lead at the lowest degree that no other form or degree makes up
_SCATTERED = 0.62  # the radius's lower quartile over its upper one; a focus has 0.46, and a cycle over 0.78
_LOW_DEGREE = 3
_BROADEST = 0.55  # a focus's rate over omega; one that forgets within a cycle fits any ragged rhythm


def _responding(search: Search, found: Found) -> Found:
    """With every harmonic of the response to any inputs."""
    return found if found.best.model.forcing is None else search.regrown(search.fitter.with_full_response(found.best))


def _best_damped(search: Search, settings: Settings) -> Found:
    """The decay and the frequency depend on the amplitude only if that earns its place."""
    found = search.run()
    bent = search.fitter.with_amplitude_terms(found.best)
    found = search.regrown(bent) if settings.extended or choose(found.best, bent) is bent else found
    if not settings.degree and found.best.degree > _LOW_DEGREE:  # such a map may stand in for those terms
        noise = found.best.model.noise
        plainer = search.fitter.with_amplitude_terms(search.first(Form(noise.drifts, noise.red)))
        found = Found(plainer, [found.best]) if choose(found.best, plainer) is plainer else found
    return _responding(search, found)


def _at_unbent_rate(fitter: Fitter, found: Found, settings: Settings) -> Found:
    """Where the frequency depends on the amplitude, the standard form's map bends to follow, and the rate with it.

    That shows when a low degree with a shear fits better than the best without one. Its rate is then held.
    """
    best = found.best
    if settings.extended or settings.degree or best.degree <= _LOW_DEGREE or not best.follows_transients:
        return found
    sheared = fitter.sheared(best, _LOW_DEGREE)
    if best.model.forcing is not None or sheared.evidence < best.evidence + DECISIVE:
        return found
    return Found(fitter.at_rate(best, sheared.model.dynamics.rate), [])


def _lead(cycle: Candidate, damped: Candidate) -> float:
    """In log evidence, of which correlated innovations hold less."""
    return (cycle.evidence - damped.evidence) / min(cycle.colour.inflation, damped.colour.inflation)


def _rings(damped: Candidate) -> bool:
    dynamics = damped.model.dynamics
    surely = math.log(dynamics.rate / dynamics.omega / _BROADEST) + 2 * rate_error(damped) < 0
    return surely and not damped.climb.rests_on_lowest("rate")


def _keeps_its_size(cycle: Candidate) -> bool:
    """A cycle whose radius scatters as a focus's does is only standing in for one."""
    path = cycle.path
    return bool(path.keeps_the_rhythm and (cycle.follows_transients or path.lower_radius > _SCATTERED * path.radius))


def _likelier_side(fitter: Fitter, settings: Settings) -> tuple[Found, str]:
    """An input sets the size of a rhythm whatever its regime, so there the evidence of both models decides."""
    cycles = Search(fitter, settings)
    foci = Search(fitter.as_damped(), settings)
    cycle = _responding(cycles, cycles.run())
    form = Form(cycle.best.model.noise.drifts, cycle.best.model.noise.red)
    if _lead(cycles.likeliest(form), foci.likeliest(form)) > _OUT_OF_REACH:
        return cycle, LIMIT_CYCLE if _keeps_its_size(cycle.best) else UNDECIDED
    damped = _best_damped(foci, settings)
    lead = _lead(cycle.best, damped.best)
    if lead < -DECISIVE and _rings(damped.best):
        return damped, DAMPED
    return cycle, LIMIT_CYCLE if lead > DECISIVE and _keeps_its_size(cycle.best) else UNDECIDED


def search_side(fitter: Fitter, regime: str, settings: Settings, forced: bool) -> tuple[Found, str]:
    """The model, and the regime that can be said of it."""
    if forced and settings.regime == "auto":
        return _likelier_side(fitter, settings)
    if regime == DAMPED and not (settings.plain_em or settings.euler):
        return _best_damped(Search(fitter.as_damped(), settings), settings), DAMPED
    search = Search(fitter, settings)
    return _responding(search, _at_unbent_rate(fitter, search.run(), settings)), regime
