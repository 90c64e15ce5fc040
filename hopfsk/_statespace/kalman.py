"""The steps of a linearised Kalman filter on a state made of independent pairs."""

import math

from .flow import Flowed
from .jit import Array, inlined
from .model import DRIFT, LEVEL_SLOT, RED, RED_SLOT, RED_TIME

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@inlined
def log_density(innovation: float, variance: float, clip: float) -> float:
    """A Gaussian with power-law tails beyond `clip` SDs. At 3.5 they add 4e-5 to its mass, which is ignored."""
    squared = innovation * innovation / variance
    if squared > clip * clip:
        squared = clip * clip * (1 + math.log(squared / (clip * clip)))
    return -0.5 * (math.log(variance) + squared) - _LOG_ROOT_TWO_PI


@inlined
def robust_variance(innovation: float, variance: float, clip: float) -> float:
    """The innovation variance, widened so that an outlier pulls no harder than `clip` SDs."""
    if innovation * innovation > clip * clip * variance:
        return abs(innovation) * math.sqrt(variance) / clip
    return variance


@inlined
def set_nuisance_moves(noise: Array, slots: Array, dt: float, moves: Array) -> None:
    """Fill a row of moves (transition by rows, then noise xx, xy, yy) for each pair after the first."""
    for pair in range(1, len(moves)):
        for j in range(7):
            moves[pair, j] = 1.0 if j == 0 or j == 3 else 0.0
    for c in range(len(slots)):
        red, level = slots[c, RED_SLOT], slots[c, LEVEL_SLOT]
        if red >= 0:
            memory = math.exp(-dt / noise[c, RED_TIME])
            moves[red // 2, 3 * (red % 2)] = memory
            moves[red // 2, 4 + 2 * (red % 2)] = noise[c, RED] * (1 - memory * memory)
        if level >= 0:
            gathered = noise[c, DRIFT] * dt
            moves[level // 2, 1] = dt
            moves[level // 2, 4] = gathered * dt * dt / 3
            moves[level // 2, 5] = gathered * dt / 2
            moves[level // 2, 6] = gathered


@inlined
def set_oscillator_move(flowed: Flowed, moves: Array) -> None:
    _, _, moves[0, 0], moves[0, 1], moves[0, 2], moves[0, 3], moves[0, 4], moves[0, 5], moves[0, 6] = flowed


@inlined
def sandwich(
    left: tuple[float, float, float, float],
    block: tuple[float, float, float, float],
    right: tuple[float, float, float, float],
) -> tuple[float, float, float, float]:
    """left @ block @ right.T for 2 x 2 matrices given by rows."""
    a, b = left[0] * block[0] + left[1] * block[2], left[0] * block[1] + left[1] * block[3]
    c, d = left[2] * block[0] + left[3] * block[2], left[2] * block[1] + left[3] * block[3]
    return (
        a * right[0] + b * right[1],
        a * right[2] + b * right[3],
        c * right[0] + d * right[1],
        c * right[2] + d * right[3],
    )


@inlined
def transition(moves: Array, pair: int) -> tuple[float, float, float, float]:
    return moves[pair, 0], moves[pair, 1], moves[pair, 2], moves[pair, 3]


@inlined
def get_block(matrix: Array, i: int, j: int) -> tuple[float, float, float, float]:
    return matrix[i, j], matrix[i, j + 1], matrix[i + 1, j], matrix[i + 1, j + 1]


@inlined
def set_block(matrix: Array, i: int, j: int, block: tuple[float, float, float, float]) -> None:
    """Write a block and its mirror image."""
    matrix[i, j], matrix[i, j + 1], matrix[i + 1, j], matrix[i + 1, j + 1] = block
    matrix[j, i], matrix[j + 1, i], matrix[j + 1, i + 1] = block[0], block[1], block[3]
    matrix[j, i + 1] = block[2] if i != j else block[1]


@inlined
def predict(mean: Array, cov: Array, moves: Array, n: int) -> None:
    """Move the covariance and the nuisance means. The caller moves the oscillator's mean."""
    for a in range(n // 2):
        i, move = 2 * a, transition(moves, a)
        if a > 0:
            mean[i], mean[i + 1] = move[0] * mean[i] + move[1] * mean[i + 1], move[3] * mean[i + 1]
        xx, xy, _, yy = sandwich(move, get_block(cov, i, i), move)
        set_block(cov, i, i, (xx + moves[a, 4], xy + moves[a, 5], xy + moves[a, 5], yy + moves[a, 6]))
        for b in range(a + 1, n // 2):
            set_block(cov, i, 2 * b, sandwich(move, get_block(cov, i, 2 * b), transition(moves, b)))


@inlined
def correct(mean: Array, cov: Array, cross: Array, innovation: float, precision: float, n: int) -> None:
    """Condition on one observation whose covariance with the state is cross."""
    for i in range(n):
        gain = cross[i] * precision
        mean[i] += gain * innovation
        for j in range(i + 1):
            cov[i, j] -= gain * cross[j]
            cov[j, i] = cov[i, j]


@inlined
def confine(mean: Array, reach: float) -> None:
    r2 = mean[0] * mean[0] + mean[1] * mean[1]
    if r2 > reach * reach:
        shrink = reach / math.sqrt(r2)
        mean[0] *= shrink
        mean[1] *= shrink
