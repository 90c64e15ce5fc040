"""Checks the parameters of HopfNormalFormSSM and turns them into the solver's settings."""

import logging
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from .._data.validation import as_generator, check_choice, check_count, check_n_jobs, check_positive
from .._learning.priors import NoisePriors
from .._learning.settings import Settings
from .._model.polynomial import MAX_DEGREE
from .._runtime.progress import show_status

OUTPUTS = ("phase_amplitude", "polar", "cartesian", "denoised", "joint")
PROGRESS = logging.getLogger("hopfsk.progress")
_DEFAULT_PRIOR_SHARE = 0.1
_GUESS_SLACK = 1.3  # a period given as one number is looked for within this factor
_RESTART_SPREAD = 0.15  # of the log frequency


def _period(value: Any) -> float | tuple[float, float] | None:
    if value is None:
        return None
    if not isinstance(value, list | tuple | np.ndarray):
        check_positive("period", value)
        return float(value)
    for bound in value:
        check_positive("Each bound of period", bound)
    if len(value) != 2 or not value[0] <= value[1]:
        raise ValueError(f"period must be one number or (shortest, longest); got {value!r}.")
    return float(value[0]), float(value[1])


def is_known(period: float | tuple[float, float] | None) -> bool:
    return isinstance(period, tuple) and period[0] == period[1]


def _periods_in_steps(
    period: float | tuple[float, float] | None, step: float, even: bool
) -> tuple[float, float] | None:
    if period is None:
        return None
    shortest, longest = period if isinstance(period, tuple) else (period / _GUESS_SLACK, period * _GUESS_SLACK)
    if even and (longest if isinstance(period, tuple) else period) <= 2 * step:
        raise ValueError(
            f"period={period} is no longer than two sampling intervals of {step:g}. "
            "Give period in the unit of dt or of the time column."
        )
    return max(shortest / step, 2.0 * even), longest / step


def _polynomial_choices(given: dict[str, Any]) -> list[str]:
    defaults = {"degree": "auto", "solver": "accelerated", "discretization": "exact", "normal_form": "standard"}
    return [name for name, default in defaults.items() if given[name] != default]


def input_list(columns: Any) -> list[str | int]:
    """One column may stand alone."""
    listed = [] if columns is None else list(columns) if isinstance(columns, list | tuple | np.ndarray) else [columns]
    if not all(isinstance(column, str | Integral) and not isinstance(column, bool) for column in listed):
        raise ValueError("input_columns must be a list of columns of X, by name or position. Put the stimulus in X.")
    return listed


def check_shared_parameters(given: dict[str, Any]) -> None:
    """Those that both smoothers have."""
    check_positive("dt", given["dt"])
    check_choice("output", given["output"], OUTPUTS)
    for name in ("time_column", "trajectory_column"):
        if not isinstance(given[name], str | Integral | None):
            raise ValueError(f"{name} must be a column's name or position, not {type(given[name]).__name__}.")
    check_count("verbose", int(given["verbose"]) if isinstance(given["verbose"], bool) else given["verbose"], 0)
    check_n_jobs(given["n_jobs"])


def check_parameters(given: dict[str, Any]) -> None:
    check_shared_parameters(given)
    degree = given["degree"]
    whole = isinstance(degree, Integral) and not isinstance(degree, bool)
    if not (1 <= degree <= MAX_DEGREE if whole else isinstance(degree, str) and degree == "auto"):
        raise ValueError(f"degree must be 'auto' or a whole number from 1 to {MAX_DEGREE}; got {degree!r}.")
    if is_known(_period(given["period"])) and (given["clock"] == "changing" or given["pooling"] == "partial"):
        raise ValueError(
            f"period={given['period']} is a known period, which can neither change nor differ among trajectories. "
            "Give a range, or leave out clock and pooling."
        )
    check_choice("solver", given["solver"], ("accelerated", "em"))
    check_choice("discretization", given["discretization"], ("exact", "euler"))
    check_choice("baseline", given["baseline"], ("auto", "constant", "drift"))
    check_choice("normal_form", given["normal_form"], ("standard", "extended"))
    check_choice("observation", given["observation"], ("auto", "polynomial", "waveform"))
    check_choice("regime", given["regime"], ("auto", "limit_cycle", "damped"))
    check_choice("pooling", given["pooling"], ("complete", "partial"))
    check_choice("clock", given["clock"], ("auto", "steady", "changing"))
    check_choice("init", given["init"], ("search", "linear"))
    check_choice("artefacts", given["artefacts"], ("auto", "keep"))
    check_choice("warm_start", given["warm_start"], (True, False))
    for name in ("observation_noise_prior", "process_noise_prior", "prior_strength"):
        if given[name] is not None:
            check_positive(name, given[name], zero=name == "prior_strength")
    check_count("max_iter", given["max_iter"])
    check_count("n_init", given["n_init"])
    check_positive("tol", given["tol"], zero=True)
    if given["normal_form"] == "extended" and (given["solver"] == "em" or given["discretization"] == "euler"):
        raise ValueError("normal_form='extended' needs solver='accelerated' and discretization='exact'.")
    if given["observation"] == "waveform" and (names := _polynomial_choices(given)):
        raise ValueError(
            f"{names[0]}={given[names[0]]!r} belongs to the polynomial. Leave it out with observation='waveform'."
        )
    papers = given["solver"] == "em" or given["discretization"] == "euler"
    if given["regime"] == "damped" and (papers or given["observation"] == "waveform"):
        raise ValueError("regime='damped' needs solver='accelerated', discretization='exact' and the polynomial.")
    if input_list(given["input_columns"]) and papers:
        raise ValueError("input_columns needs solver='accelerated' and discretization='exact'.")
    if given["pooling"] == "partial" and papers:
        raise ValueError("pooling='partial' needs solver='accelerated' and discretization='exact'.")
    if given["clock"] == "changing" and papers:
        raise ValueError("clock='changing' needs solver='accelerated' and discretization='exact'.")
    if given["clock"] == "changing" and input_list(given["input_columns"]):
        raise ValueError(
            "clock='changing' cannot be used with input_columns: the clock would take up what the inputs do to the "
            "phase. Leave out one of the two."
        )
    if given["init"] == "linear" and given["solver"] != "em":
        raise ValueError("init='linear' is a start for the paper's algorithm. Set solver='em', or leave init out.")
    if given["solver"] == "em" and given["baseline"] == "drift":
        raise ValueError("baseline='drift' needs solver='accelerated'. Plain EM fits the paper's constant baseline.")
    if given["discretization"] == "euler" and given["time_column"] is not None:
        raise ValueError("discretization='euler' needs even steps. With time_column, use discretization='exact'.")


def reporter(name: str, verbose: int) -> Callable[[str, int, float], None]:
    def report(stage: str, iteration: int, log_likelihood: float) -> None:
        show_status(f"{stage}, step {iteration}")
        if not (verbose or PROGRESS.isEnabledFor(logging.DEBUG)):
            return
        message = f"{stage}: iteration {iteration}, log-likelihood {log_likelihood:.2f}"
        PROGRESS.debug(message)
        if verbose:
            print(f"[{name}] {message}", flush=True)

    return report


def _clock(given: dict[str, Any]) -> str:
    papers = given["solver"] == "em" or given["discretization"] == "euler"
    needs_steady = papers or input_list(given["input_columns"]) or given["pooling"] == "partial"
    needs_steady = needs_steady or given["normal_form"] == "extended"  # its shear explains a changing period
    needs_steady = needs_steady or is_known(_period(given["period"]))
    return "steady" if given["clock"] == "auto" and needs_steady else given["clock"]


def make_settings(given: dict[str, Any], step: float, n_samples: int, even: bool) -> Settings:
    strength = _DEFAULT_PRIOR_SHARE * n_samples if given["prior_strength"] is None else float(given["prior_strength"])
    fraction = given["observation_noise_prior"]
    period = _period(given["period"])
    priors = NoisePriors(None if fraction is None else np.array(fraction), given["process_noise_prior"], strength)
    return Settings(
        degree=None if given["degree"] == "auto" else int(given["degree"]),
        periods=_periods_in_steps(period, step, even),
        strict_periods=isinstance(period, tuple),
        observation="polynomial" if _polynomial_choices(given) or given["regime"] == "damped" else given["observation"],
        partial_pooling=given["pooling"] == "partial",
        clock=_clock(given),
        regime=given["regime"],
        linear_start=given["init"] == "linear",
        keep_artefacts=given["artefacts"] == "keep",
        baseline="constant" if given["solver"] == "em" else given["baseline"],
        extended=given["normal_form"] == "extended",
        euler=given["discretization"] == "euler",
        plain_em=given["solver"] == "em",
        priors=priors if strength else NoisePriors(),
        max_iter=int(given["max_iter"]),
        tol=float(given["tol"]),
        restarts=tuple(np.exp(as_generator(given["random_state"]).normal(0, _RESTART_SPREAD, given["n_init"] - 1))),
        report=reporter("HopfNormalFormSSM", given["verbose"]),
    )
