"""Fits both sides of the bifurcation, and says which the data favour."""

import math
from typing import NamedTuple

from .._learning.candidate import DECISIVE, Candidate, choose
from .._learning.fitter import Fitter
from .._learning.forms import Form
from .._learning.search import Found, Search
from .._learning.settings import Settings
from .uncertainty import rate_error

LIMIT_CYCLE, DAMPED, UNDECIDED, IRREGULAR, NONE = "limit_cycle", "damped", "undecided", "irregular", "none"
_SUSTAINED = 2.5  # a lead in log evidence, of 12 to 1; a steady cycle has little but its steadiness to show
_OUT_OF_REACH = 15.0  # a lead at the lowest degree that no other form or degree makes up
_KNOWN_RATE = 0.35  # its relative error
_STEADY = 0.78  # the radius's lower quartile over its upper one; noise that drives a focus gives 0.46
_SCATTERED = 0.62  # halfway between those two
# A focus that forgets within a cycle fits any ragged rhythm.
_BROADEST = 0.55  # its rate over omega, two standard errors up
_MANY_CYCLES = 30  # a rhythm that holds its size for so long counts as sustained
_RELAXED = 4  # relaxation times in a trajectory
_ABANDONED = 0.5  # the lower quartile of the radius in a fit that is mostly inside its cycle


class Verdict(NamedTuple):
    found: Found
    regime: str


def _lead(cycle: Candidate, damped: Candidate) -> float:
    """In log evidence, of which correlated innovations hold less."""
    return (cycle.evidence - damped.evidence) / min(cycle.colour.inflation, damped.colour.inflation)


def _is_steady(damped: Candidate) -> bool:
    return damped.path.lower_radius > _STEADY * damped.path.radius


def _rings(damped: Candidate) -> bool:
    dynamics = damped.model.dynamics
    return math.log(dynamics.rate / dynamics.omega / _BROADEST) + 2 * min(rate_error(damped), _KNOWN_RATE) < 0


def _decays(damped: Candidate, *as_likely: Candidate) -> bool:
    """A focus can also stand in for a cycle: with a rate too slow to show, or with noise that soaks up misfit."""
    known = not damped.climb.rests_on_lowest("rate") and rate_error(damped) < _KNOWN_RATE
    rings = all(map(_rings, (damped, *as_likely)))
    return known and (damped.follows_transients or (rings and not _is_steady(damped)))


def _is_sustained(damped: Candidate) -> bool:
    n_cycles = damped.stage.segments.durations.max() / damped.model.dynamics.period
    return bool(n_cycles > _MANY_CYCLES and _is_steady(damped) and not _decays(damped))


def _settles(cycle: Candidate) -> bool:
    """Transients that end on the cycle and stay there need no rival."""
    stays = cycle.path.lower_radius > _STEADY * cycle.path.radius and cycle.path.sane
    relaxes = cycle.model.dynamics.rate * cycle.stage.segments.durations.max() > _RELAXED
    return bool(cycle.follows_transients and stays and relaxes and rate_error(cycle) < _KNOWN_RATE / 3)


def _by_lead(cycle: Found, lead: float) -> Verdict:
    """A cycle whose radius scatters as a focus's does is only standing in for one."""
    path = cycle.best.path
    keeps_its_size = cycle.best.follows_transients or path.lower_radius > _SCATTERED * path.radius
    return Verdict(cycle, LIMIT_CYCLE if lead > _SUSTAINED and keeps_its_size else UNDECIDED)


def _responding(search: Search, found: Found) -> Found:
    """With every harmonic of the response to any inputs."""
    return found if found.best.model.forcing is None else search.regrown(search.fitter.with_full_response(found.best))


def _best_damped(search: Search, settings: Settings) -> Found:
    """The decay and the frequency depend on the amplitude only if that earns its place."""
    found = search.run()
    bent = search.fitter.with_amplitude_terms(found.best)
    found = search.regrown(bent) if settings.extended or choose(found.best, bent) is bent else found
    return _responding(search, found)


def find_regime(fitter: Fitter, settings: Settings) -> Verdict:
    if settings.regime == DAMPED:
        return Verdict(_best_damped(Search(fitter.as_damped(), settings), settings), DAMPED)
    cycle = _responding(cycles := Search(fitter, settings), cycles.run())
    if settings.regime == LIMIT_CYCLE or _settles(cycle.best):
        return Verdict(cycle, LIMIT_CYCLE)
    form = Form(cycle.best.model.noise.drifts, cycle.best.model.noise.red)
    inside = cycle.best.path.lower_radius < _ABANDONED
    first = (rivals := Search(fitter.as_damped(), settings)).first(form)
    lead, decays = _lead(cycles.first(form), first), _decays(first)
    if _is_sustained(first):
        return Verdict(cycle, LIMIT_CYCLE)
    # A lead proves nothing if it is only over a rival that had to stay held.
    fair = _lead(cycles.likeliest(form), rivals.likeliest(form)) > -DECISIVE
    no_decay = not decays and rate_error(first) > 2 * _KNOWN_RATE  # no other form or degree will show one either
    if no_decay or (lead > _OUT_OF_REACH and not (inside and decays)):
        return _by_lead(cycle, lead if fair else 0.0)
    damped = _best_damped(rivals, settings)
    lead = _lead(cycle.best, damped.best)
    decays = _decays(damped.best, *rivals.as_likely_as(damped.best))
    if decays and (lead < -DECISIVE or (inside and damped.best.follows_transients)):
        return Verdict(cycle, UNDECIDED) if settings.plain_em or settings.euler else Verdict(damped, DAMPED)
    return _by_lead(cycle, lead)
