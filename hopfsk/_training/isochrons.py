"""Frees what fixes the isochrons: the shape of the process noise, the shear and the radial exponent.

In a recording that noise keeps moving, the likelihood sees the noise's shape far better than the flow's. Under a round
noise, the map would twist to make it round, and the isochrons with it.
"""

from functools import partial, reduce

from .._learning.candidate import DECISIVE, Candidate, choose
from .._learning.search import Form, Search, Selection
from .._learning.settings import Settings

_LOW_DEGREE = 3  # a map that is too stiff to stand in for the shear
_NOISE_PARAMETERS = 2  # of a channel's red noise. The evidence charges nothing for them, so each must earn its place
_MAX_CORRELATION = 0.3  # of the innovations at the lowest degree; no higher one would make them white


def _shear_if_free(search: Search, settings: Settings) -> tuple[str, ...]:
    return ("shear",) if settings.normal_form == "auto" and "shear" in settings.dynamics.amplitude_terms else ()


def _with_shaped_noise(search: Search, searched: Candidate, settings: Settings) -> Selection | None:
    """None unless that model leaves white innovations. Red noise or a trend may only have stood in for the shape."""
    shear = _shear_if_free(search, settings)
    needed = Form.of(searched)
    selections = {}
    for form in (form for form in search.forms if form.drift <= needed.drift and form.red <= needed.red):
        first = search.fitter.with_shaped_noise(search.likeliest(form), *shear)
        if first.path.keeps_the_rhythm and first.whiteness.correlation < _MAX_CORRELATION:
            selection = search.regrown(first)
            selections[selection.best] = selection
    if not (white := [candidate for candidate in selections if candidate.whiteness.white]):
        return None
    margin = DECISIVE * (1 + _NOISE_PARAMETERS * search.fitter.n_channels)
    selection = selections[best := reduce(partial(choose, margin=margin), white)]
    if shear and choose(standard := search.fitter.without_shear(best), best) is standard:
        return Selection(standard, [best, *selection.rivals])
    return selection


def _with_needed_terms(search: Search, selection: Selection, settings: Settings) -> Selection:
    """From transients. Where the frequency depends on the amplitude, the standard form's map bends to follow."""
    best = selection.best
    fitter = search.fitter
    if settings.normal_form == "extended" or "shear" not in settings.dynamics.amplitude_terms:
        return selection
    if settings.normal_form == "standard":
        if settings.degree or best.degree <= _LOW_DEGREE or fitter.has_inputs:
            return selection
        sheared = fitter.varying(best, _LOW_DEGREE, "shear")
        is_bent = sheared.evidence >= best.evidence + DECISIVE
        return Selection(fitter.at_rate(best, sheared.model.dynamics.rate), []) if is_bent else selection
    if best.degree <= _LOW_DEGREE:
        extended = fitter.varying(best, best.degree, *settings.dynamics.amplitude_terms)
        return search.checked(search.regrown(extended)) if choose(best, extended) is extended else selection
    # From a bent map the extended form finds false optima, so it gets a search of its own.
    afresh = Search(fitter.extended(), settings)
    lowest = afresh.likeliest(Form.of(best)._replace(red=False))
    return afresh.run() if choose(best, lowest) is lowest else selection


def with_free_isochrons(search: Search, selection: Selection, settings: Settings) -> Selection:
    best = selection.best
    if best.follows_transients:
        return _with_needed_terms(search, selection, settings)
    has_room = search.fitter.n_channels > 1 and settings.allows("shaped noise") and settings.has_shape
    shaped = _with_shaped_noise(search, best, settings) if has_room else None
    if shaped is None:
        return selection
    if not shaped.best.is_noise_driven:  # there may be transients after all, which the standard form could not follow
        plain = _with_needed_terms(search, selection, settings)
        if plain.best.follows_transients and choose(plain.best, shaped.best) is plain.best:
            return plain
    checked = search.checked(shaped)
    return checked if checked is shaped else checked._replace(rivals=[*shaped.rivals, *checked.rivals])
