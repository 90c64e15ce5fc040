"""The kinds of baseline and noise that the search tries."""

from typing import NamedTuple

from .._data.levels import Signs
from .settings import Settings

_FAINT = Signs(wander=0.05, gain_spread=0.1)  # signs of drift that are not worth a fit
_PLAIN = Signs(wander=1.0, gain_spread=0.7)  # under a constant baseline, the state would follow these


class Form(NamedTuple):
    drift: bool
    red: bool


FORMS = (  # simplest first
    Form(drift=False, red=False),
    Form(drift=False, red=True),
    Form(drift=True, red=False),
    Form(drift=True, red=True),
)


def forms_to_try(settings: Settings, signs: Signs) -> list[Form]:
    if settings.baseline != "auto":
        drifts = {settings.baseline == "drift"}
    else:
        drifts = {signs.exceed(_FAINT), signs.exceed(_PLAIN)}
    return [form for form in FORMS if form.drift in drifts and not (form.red and settings.plain_em)]
