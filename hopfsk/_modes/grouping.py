"""Which oscillators of a bank are modes, which only shape another's peak, and which are harmonics."""

from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .bank import DECAY, OMEGA, Bank, Limits

BROADEST = 0.3  # decay over omega. A broader oscillator hardly swings twice, and is part of the background
_FEWEST_CYCLES = 1.5  # in the longest trajectory
_ALIKE = 0.5  # the squared cosine between two shapes
_LOCKED = 0.5  # the coherence of a harmonic with that power of its fundamental
_DETUNED = 0.1  # of a harmonic's width, by which it may miss the multiple
_STRONGEST = 20.0  # a harmonic's variance, over that of its fundamental
_HIGHEST_ORDER = 12


class Mode(NamedTuple):
    """Rates are per sampling step."""

    omega: float
    decay: float
    omega_error: float
    decay_error: float
    share: float  # of the variance of the standardised channels
    oscillators: list[int]  # its own first, then any that shape its peak
    fundamental: int = -1  # the first oscillator of the mode whose harmonic it is

    @property
    def period(self) -> float:
        return 2 * np.pi / self.omega

    @property
    def family(self) -> int:
        return self.oscillators[0] if self.fundamental < 0 else self.fundamental


def part_of(mode: Mode, states: Array, shapes: Array) -> Array:
    """Of each channel."""
    return np.real(states[:, mode.oscillators] @ shapes[mode.oscillators])


def state_of(mode: Mode, states: Array, shapes: Array) -> Array:
    """All of its oscillators, as multiples of the first one's shape."""
    own = shapes[mode.oscillators[0]]
    return states[:, mode.oscillators] @ (shapes[mode.oscillators] @ own.conj() / (np.vdot(own, own) + 1e-300))


def _shares_a_peak(bank: Bank, one: int, other: int, duration: float) -> bool:
    (omega, decay), (other_omega, other_decay) = bank.oscillators[[one, other]][:, [OMEGA, DECAY]]
    a, b = bank.shapes[[one, other]]
    alike = max(abs(a @ b), abs(a @ b.conj())) ** 2 > _ALIKE * np.vdot(a, a).real * np.vdot(b, b).real
    return bool(alike and abs(omega - other_omega) < max(abs(decay), abs(other_decay)) + 2 / duration)


def n_fillers(bank: Bank, duration: float) -> int:
    """The oscillators that only shape the background, or the peak of a narrower one."""
    own = bank.oscillators
    order = np.argsort(np.abs(own[:, DECAY]))
    return sum(
        own[k, DECAY] >= BROADEST * own[k, OMEGA] - 1 / duration
        or any(_shares_a_peak(bank, k, j, duration) for j in order[:i])
        for i, k in enumerate(order)
    )


def _is_seen(mode: Mode, duration: float, highest_omega: float) -> bool:
    """A frequency at either end of what the sampling can show is not told from a trend, or from its own alias."""
    room = min(mode.omega / _FEWEST_CYCLES, 2 * (highest_omega - mode.omega - abs(mode.decay)))
    return room * duration > 2 * np.pi


def _is_harmonic(mode: Mode, of: Mode, states: Array, shapes: Array, duration: float) -> bool:
    order = round(mode.omega / of.omega)
    slack = 3 * np.hypot(mode.omega_error, order * of.omega_error) + _DETUNED * (abs(mode.decay) + 2 / duration)
    if not (
        2 <= order <= _HIGHEST_ORDER
        and abs(mode.omega - order * of.omega) < slack
        and mode.share < _STRONGEST * of.share
    ):
        return False
    own, base = (state_of(each, states, shapes) for each in (mode, of))
    raised = np.abs(base) ** 2 * np.exp(1j * order * np.angle(base))
    return bool(abs(np.vdot(raised, own)) > _LOCKED * np.linalg.norm(raised) * np.linalg.norm(own))


def find_modes(bank: Bank, errors: Bank, states: Array, shapes: Array, limits: Limits, variance: float) -> list[Mode]:
    """Strongest first. `shapes` are in the channels whose summed variance is `variance`."""

    duration, highest_omega = limits

    def with_share(mode: Mode) -> Mode:
        return mode._replace(share=float(np.sum(np.mean(part_of(mode, states, shapes) ** 2, axis=0)) / variance))

    rates = np.hstack([bank.oscillators[:, [OMEGA, DECAY]], errors.oscillators[:, [OMEGA, DECAY]]])
    alone = [with_share(Mode(*row, 0.0, [k])) for k, row in enumerate(rates.tolist())]  # type: ignore[call-arg]
    modes: list[Mode] = []
    for each in sorted(alone, key=lambda mode: -mode.share):
        (k,) = each.oscillators
        owner = next((mode for mode in modes if _shares_a_peak(bank, mode.oscillators[0], k, duration)), None)
        if owner is not None and each.decay < 2 * BROADEST * each.omega:
            owner.oscillators.append(k)
        elif abs(each.decay) + 2 * each.decay_error < BROADEST * each.omega and _is_seen(each, duration, highest_omega):
            modes.append(each)
    marked: list[Mode] = []
    for mode in sorted(map(with_share, modes), key=lambda mode: mode.omega):
        base = next((other for other in marked if _is_harmonic(mode, other, states, shapes, duration)), None)
        marked.append(mode if base is None else mode._replace(fundamental=base.family))
    return sorted(marked, key=lambda mode: -mode.share)
