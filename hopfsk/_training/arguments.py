"""Checks the parameters of HopfNormalFormSSM and turns them into the solver's settings."""

import logging
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from .._data.validation import as_generator, check_choice, check_count, check_n_jobs, check_positive
from .._learning.settings import Settings
from .._model.priors import NoisePriors
from .._paper.observation_map import MAX_DEGREE
from .._runtime.progress import show_status
from .exclusions import ruled_out

OUTPUTS = ("phase_amplitude", "polar", "cartesian", "denoised", "joint")
PROGRESS = logging.getLogger("hopfsk.progress")
_DEFAULT_PRIOR_SHARE = 0.1  # of the samples: the priors' weight, which then acts alike on data of any size
_GUESS_SLACK = 1.3  # a period given as one number is looked for within this factor
_RESTART_SPREAD = 0.15  # of the log frequency


def checked_period(value: Any) -> float | tuple[float, float] | None:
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


def periods_in_steps(period: float | tuple[float, float] | None, step: float, even: bool) -> tuple[float, float] | None:
    if period is None:
        return None
    shortest, longest = period if isinstance(period, tuple) else (period / _GUESS_SLACK, period * _GUESS_SLACK)
    if even and (longest if isinstance(period, tuple) else period) <= 2 * step:
        raise ValueError(
            f"period={period} is no longer than two sampling intervals of {step:g}. "
            "Give period in the unit of dt or of the time column."
        )
    return max(shortest / step, 2.0 * even), longest / step


def input_list(columns: Any) -> list[str | int]:
    """One column may stand alone."""
    listed = [] if columns is None else list(columns) if isinstance(columns, list | tuple | np.ndarray) else [columns]
    if not all(isinstance(column, str | Integral) and not isinstance(column, bool) for column in listed):
        raise ValueError("input_columns must be a list of columns of X, by name or position. Put the stimulus in X.")
    return listed


def check_reading_parameters(given: dict[str, Any]) -> None:
    """Those that every estimator of trajectories has."""
    check_positive("dt", given["dt"])
    check_n_jobs(given["n_jobs"])
    for name in ("time_column", "trajectory_column"):
        if not isinstance(given[name], str | Integral | None):
            raise ValueError(f"{name} must be a column's name or position, not {type(given[name]).__name__}.")


def check_shared_parameters(given: dict[str, Any]) -> None:
    """Those that both smoothers have."""
    check_reading_parameters(given)
    check_choice("output", given["output"], OUTPUTS)
    check_count("verbose", int(given["verbose"]) if isinstance(given["verbose"], bool) else given["verbose"], 0)


def check_parameters(given: dict[str, Any]) -> None:
    check_shared_parameters(given)
    degree = given["degree"]
    whole = isinstance(degree, Integral) and not isinstance(degree, bool)
    if not (1 <= degree <= MAX_DEGREE if whole else isinstance(degree, str) and degree == "auto"):
        raise ValueError(f"degree must be 'auto' or a whole number from 1 to {MAX_DEGREE}; got {degree!r}.")
    checked_period(given["period"])
    check_choice("solver", given["solver"], ("accelerated", "em"))
    check_choice("discretization", given["discretization"], ("exact", "euler"))
    check_choice("baseline", given["baseline"], ("auto", "constant", "drift"))
    check_choice("normal_form", given["normal_form"], ("auto", "standard", "extended"))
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
    _ruled_out(given)


def _ruled_out(given: dict[str, Any]) -> frozenset[str]:
    return ruled_out(given, bool(input_list(given["input_columns"])), is_known(checked_period(given["period"])))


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


def make_settings(given: dict[str, Any], step: float, n_samples: int, even: bool) -> Settings:
    strength = _DEFAULT_PRIOR_SHARE * n_samples if given["prior_strength"] is None else float(given["prior_strength"])
    fraction = given["observation_noise_prior"]
    period = checked_period(given["period"])
    priors = NoisePriors(None if fraction is None else np.array(fraction), given["process_noise_prior"], strength)
    excluded = _ruled_out(given)

    def chosen(name: str, mode: str, otherwise: str) -> str:
        return otherwise if given[name] == "auto" and mode in excluded else given[name]

    return Settings(
        degree=None if given["degree"] == "auto" else int(given["degree"]),
        periods=periods_in_steps(period, step, even),
        strict_periods=isinstance(period, tuple),
        solver="linear" if given["init"] == "linear" else given["solver"],
        observation=chosen("observation", "waveform", "polynomial"),
        clock=chosen("clock", "changing clock", "steady"),
        regime=given["regime"],
        baseline=chosen("baseline", "drift", "constant"),
        partial_pooling=given["pooling"] == "partial",
        normal_form=chosen("normal_form", "extended", "standard"),
        euler=given["discretization"] == "euler",
        keep_artefacts=given["artefacts"] == "keep",
        ruled_out=excluded,
        priors=priors if strength else NoisePriors(),
        max_iter=int(given["max_iter"]),
        tol=float(given["tol"]),
        restarts=tuple(np.exp(as_generator(given["random_state"]).normal(0, _RESTART_SPREAD, given["n_init"] - 1))),
        report=reporter("HopfNormalFormSSM", given["verbose"]),
    )
