"""What a user is told of a fit of several modes."""

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._modes.fitted_modes import FittedModes
from .._modes.search import MAX_OSCILLATORS
from .._statistics.populations import Z95
from ..exceptions import NoOscillationWarning, PoorFitWarning, UndeterminedWarning
from ..summary import Estimate, ModeEstimate, ModesSummary


def attributes(fitted: FittedModes) -> dict[str, Any]:
    modes = fitted.listed
    omegas, decays, omega_errors, decay_errors, shares = np.array([mode[:5] for mode in modes]).reshape(-1, 5).T
    periods = 2 * np.pi * fitted.step / omegas
    places = {mode.oscillators[0]: k for k, mode in enumerate(modes)}
    return {
        "n_modes_": len(modes),
        "periods_": periods,
        "growth_rates_": -decays / fitted.step,
        "damping_ratios_": decays / np.hypot(decays, omegas),
        "shares_": shares,
        "shapes_": np.array([fitted.shape_of(mode) for mode in modes], complex).reshape(
            -1, len(fitted.channels.active)
        ),
        "harmonic_of_": np.array([places.get(mode.fundamental, -1) for mode in modes], dtype=int),
        "standard_errors_": {"period": periods * omega_errors / omegas, "growth_rate": decay_errors / fitted.step},
        "p_value_": fitted.p_value,
        "sampling_interval_": fitted.step,
        "converged_": fitted.converged,
    }


def concerns(fitted: FittedModes, n_asked: int | None) -> list[tuple[type[Warning], str]]:
    beyond = ", ".join(f"{mode.period * fitted.step:.4g}" for mode in fitted.modes)
    listed: list[tuple[bool, type[Warning], str]] = [
        (
            not (fitted.modes and fitted.is_supported),
            NoOscillationWarning,
            "There is no evidence of a mode: noise explains the data about as well. Record for longer, or give "
            "period=(shortest, longest) if you expect a weak one.",
        ),
        (
            bool(fitted.modes) and not fitted.listed,
            NoOscillationWarning,
            f"No mode has a period in the range that was given. There are modes at {beyond}.",
        ),
        (
            0 < fitted.n_listed < (n_asked or 0),
            UndeterminedWarning,
            f"The data show only {fitted.n_listed} of the {n_asked} modes that were asked for. Use n_modes='auto'.",
        ),
        (
            fitted.is_full,
            PoorFitWarning,
            f"The fit used all of its {MAX_OSCILLATORS} oscillators, so weaker modes may be missing. A sharp waveform "
            "or a changing period takes many: follow those with HopfNormalFormSSM.",
        ),
        (
            not fitted.converged,
            ConvergenceWarning,
            "The fit of the modes had not converged. Use its figures with care.",
        ),
    ]
    return [(category, text) for applies, category, text in listed if applies]


def _estimate(value: float, error: float) -> Estimate:
    return Estimate(float(value), float(error), (float(value - Z95 * error), float(value + Z95 * error)))


def summary(fitted: FittedModes, n_asked: int | None) -> ModesSummary:
    found = attributes(fitted)
    errors = found["standard_errors_"]
    modes = [
        ModeEstimate(
            period=_estimate(found["periods_"][k], errors["period"][k]),
            growth_rate=_estimate(found["growth_rates_"][k], errors["growth_rate"][k]),
            damping_ratio=float(found["damping_ratios_"][k]),
            share=float(found["shares_"][k]),
            harmonic_of=int(base) if base >= 0 else None,
        )
        for k, base in enumerate(found["harmonic_of_"])
    ]
    return ModesSummary(modes, fitted.p_value, *fitted.counts, [text for _, text in concerns(fitted, n_asked)])
