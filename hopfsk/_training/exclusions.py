"""The modes of a fit, and the one table of those that exclude each other."""

from typing import Any

_PAPERS = "em", "euler"
_NEEDS_DEFAULTS = "{} needs solver='accelerated' and discretization='exact'."
_DAMPED = "regime='damped' needs solver='accelerated', discretization='exact' and the polynomial."
_POLYNOMIALS = "{0}={{{0}!r}} belongs to the polynomial. Leave it out with observation='waveform'."

# A mode, the modes that exclude it, and the error for a user who asks for both, which may quote the parameters.
# Where there is no error, "auto" merely keeps out of the first mode.
_EXCLUSIONS: tuple[tuple[str, tuple[str, ...], str | None], ...] = (
    *(
        (
            mode,
            ("known period",),
            "period={period} is a known period, which can neither change nor differ among trajectories. "
            "Give a range, or leave out clock and pooling.",
        )
        for mode in ("changing clock", "partial pooling")
    ),
    ("extended", _PAPERS, _NEEDS_DEFAULTS.format("normal_form='extended'")),
    ("waveform", ("fixed degree",), _POLYNOMIALS.format("degree")),
    ("waveform", ("em",), _POLYNOMIALS.format("solver")),
    ("waveform", ("euler",), _POLYNOMIALS.format("discretization")),
    ("waveform", ("extended",), _POLYNOMIALS.format("normal_form")),
    ("damped", _PAPERS, _DAMPED),
    ("waveform", ("damped",), _DAMPED),
    ("inputs", _PAPERS, _NEEDS_DEFAULTS.format("input_columns")),
    ("partial pooling", _PAPERS, _NEEDS_DEFAULTS.format("pooling='partial'")),
    ("changing clock", _PAPERS, _NEEDS_DEFAULTS.format("clock='changing'")),
    (
        "changing clock",
        ("inputs",),
        "clock='changing' cannot be used with input_columns: the clock would take up what the inputs do to the "
        "phase. Leave out one of the two.",
    ),
    ("changing clock", ("partial pooling", "extended"), None),  # each explains a changing period in its own way
    (
        "linear start",
        ("accelerated",),
        "init='linear' is a start for the paper's algorithm. Set solver='em', or leave init out.",
    ),
    ("drift", ("em",), "baseline='drift' needs solver='accelerated'. Plain EM fits the paper's constant baseline."),
    (
        "euler",
        ("time column",),
        "discretization='euler' needs even steps. With time_column, use discretization='exact'.",
    ),
    ("red noise", ("em",), None),
    ("far diffusion", ("em",), None),
    ("shaped noise", _PAPERS, None),
    ("slow plane", ("waveform", "inputs"), None),  # an input may show in the channels in any direction
    ("neighbours", ("known period", "changing clock", "partial pooling", "inputs"), None),
    ("pauses", _PAPERS, None),
    ("exponentials", ("em", "constant", "inputs"), None),  # an input's own effect may look like a trend
    ("regression", (*_PAPERS, "fixed degree", "extended", "polynomial", "waveform"), None),
    ("regression", ("limit_cycle", "damped", "drift", "constant", "changing clock", "inputs"), None),
)


def _asked_for(parameters: dict[str, Any], has_inputs: bool, is_period_known: bool) -> set[str]:
    named = {
        parameters[name] for name in ("solver", "discretization", "normal_form", "observation", "regime", "baseline")
    }
    named |= {"{clock} clock".format(**parameters), "{pooling} pooling".format(**parameters)}
    others = {
        "linear start": parameters["init"] == "linear",
        "fixed degree": parameters["degree"] != "auto",
        "time column": parameters["time_column"] is not None,
        "inputs": has_inputs,
        "known period": is_period_known,
    }
    return named | {mode for mode, is_on in others.items() if is_on}


def ruled_out(parameters: dict[str, Any], has_inputs: bool, is_period_known: bool) -> frozenset[str]:
    """The modes that the estimator's parameters exclude. It raises if they also ask for one of those."""
    asked = _asked_for(parameters, has_inputs, is_period_known)
    excluded = [(mode, error) for mode, others, error in _EXCLUSIONS if asked.intersection(others)]
    for mode, error in excluded:
        if error and mode in asked:
            raise ValueError(error.format(**parameters))
    return frozenset(mode for mode, _ in excluded)
