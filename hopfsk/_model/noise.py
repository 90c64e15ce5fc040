"""What each channel holds beside the rhythm: white noise with outliers, red noise, a trend and a gain.

All but the white noise are further states of the filter, the "rest". Each channel has a block of them: its red
residual, then its level and slope, then its log gain. This file says how they start and move, in a table of
`rules` with a row for each, and the filters know no more of them than that table.
"""

import math
from typing import NamedTuple

from .._runtime.arrays import Array
from .._runtime.compiling import compiled, part, rarely
from .._runtime.lane_functions import any_above, if_above

# Columns of Noise.sizes: two variances, the red noise's correlation time, and the diffusion of the trend's slope.
NOISE_PARAMETERS = "white", "red", "red_time", "drift"
WHITE, RED, RED_TIME, DRIFT = range(4)

# Columns of the rules. In a step, a state becomes KEEP times itself plus FEED times the next state, plus noise of
# VARIANCE, which covaries WITH_NEXT. START is its first variance, and WEIGHT its share in its channel.
KEEP, VARIANCE, WITH_NEXT, START, FEED, WEIGHT = range(6)
N_RULES = 6

LOG_GAIN_SD = 0.3  # of the prior on what is left of a trajectory's gain, once it is divided by its rough size
_LEVEL_VARIANCE = 100.0  # in units of the rhythm's variance: all but flat
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Slots(NamedTuple):
    """The states of one channel. Those that it lacks are -1."""

    first: int
    end: int
    red: int
    level: int
    gain: int


@part
class Noise(NamedTuple):
    sizes: Array  # (n_channels, 4)
    red: bool = False
    slope_sd: float = 0.0  # prior of a trend's slope; zero for a constant baseline. A waveform's level has no slope
    gain_spread: float = 0.0  # SD of the log gain among trajectories
    clip: float = 3.5  # innovations beyond this many SDs are outliers
    gain_states: bool = True  # the likelihood has gains as parameters of each segment instead

    @property
    def drifts(self) -> bool:
        return self.slope_sd > 0

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("white",) + ("red", "red_time") * self.red + ("drift",) * self.drifts

    @property
    def n_states(self) -> int:
        return len(self.sizes) * self.slots(0).end

    @property
    def memories(self) -> Array:
        """The time over which each channel's noise stays correlated."""
        return self.red * self.sizes[:, RED_TIME]

    @property
    def variances(self) -> Array:
        """Of each channel around its rhythm and trend."""
        return self.sizes[:, WHITE] + self.red * self.sizes[:, RED]

    @compiled
    def slots(self, channel: int) -> Slots:
        n_red = 1 if self.red else 0
        n_trend = 2 if self.slope_sd > 0 else 0
        n_gains = 1 if n_trend and self.gain_states else 0
        first = channel * (n_red + n_trend + n_gains)
        level = first + n_red
        end = level + n_trend + n_gains
        return Slots(first, end, first if n_red else -1, level if n_trend else -1, level + 2 if n_gains else -1)

    @compiled
    def fill_rules(self, dt: float, rules: Array) -> None:
        """For a step of length dt. What is always zero is not written. A gain's weight is the filter's to set."""
        for c in range(len(self.sizes)):
            _, _, red, level, gain = self.slots(c)
            if red >= 0:
                memory = math.exp(-dt / self.sizes[c, RED_TIME])
                rules[red, KEEP], rules[red, START], rules[red, WEIGHT] = memory, self.sizes[c, RED], 1.0
                rules[red, VARIANCE] = self.sizes[c, RED] * (1 - memory * memory)
            if level >= 0:
                gathered = self.sizes[c, DRIFT] * dt
                slope = level + 1
                rules[level, KEEP], rules[level, START], rules[level, WEIGHT] = 1.0, _LEVEL_VARIANCE, 1.0
                rules[level, FEED], rules[level, VARIANCE] = dt, gathered * dt * dt / 3
                rules[level, WITH_NEXT] = gathered * dt / 2
                rules[slope, KEEP], rules[slope, START], rules[slope, VARIANCE] = 1.0, self.slope_sd**2, gathered
            if gain >= 0:
                rules[gain, KEEP], rules[gain, START] = 1.0, LOG_GAIN_SD**2

    @compiled
    def fill_rule_slopes(self, dt: float, rules: Array, columns: Array, out: Array) -> None:
        """Derivatives of log KEEP, VARIANCE, WITH_NEXT and START by each log size, in that size's column."""
        for c in range(len(self.sizes)):
            _, _, red, level, _ = self.slots(c)
            if red >= 0:
                size = columns[c, RED]
                time = columns[c, RED_TIME]
                by_time = dt / self.sizes[c, RED_TIME]
                out[red, VARIANCE, size], out[red, START, size] = rules[red, VARIANCE], rules[red, START]
                out[red, KEEP, time] = by_time
                out[red, VARIANCE, time] = 2 * by_time * (rules[red, VARIANCE] - rules[red, START])
            if level >= 0:
                drift = columns[c, DRIFT]
                out[level, VARIANCE, drift] = rules[level, VARIANCE]
                out[level, WITH_NEXT, drift] = rules[level, WITH_NEXT]
                out[level + 1, VARIANCE, drift] = rules[level + 1, VARIANCE]

    @compiled
    def spectrum(self, channel: int, cosine: float) -> tuple[float, float, float]:
        """The white and the red density at the frequency with this cosine, and the red one's slope by log time."""
        if not self.red:
            return self.sizes[channel, WHITE], 0.0, 0.0
        time = self.sizes[channel, RED_TIME]
        memory = math.exp(-1 / time)
        fresh = 1 - memory * memory
        resonance = 1 + memory * memory - 2 * memory * cosine
        red = self.sizes[channel, RED] * fresh / resonance
        by_memory = -2 * memory / fresh - 2 * (memory - cosine) / resonance
        return self.sizes[channel, WHITE], red, red * by_memory * memory / time

    @compiled
    def is_outlier(self, error: float, variance: float) -> float:
        """1 or 0."""
        return if_above(error * error, self.clip * self.clip * variance, 1.0, 0.0)

    @compiled
    def log_density(self, error: float, variance: float) -> float:
        """A Gaussian with power-law tails beyond `clip` SDs. At 3.5 they add 4e-5 to its mass, which is ignored."""
        squared = error * error / variance
        limit = self.clip * self.clip
        if squared > limit:
            squared = limit * (1 + math.log(squared / limit))
        return -0.5 * (math.log(variance) + squared) - _LOG_ROOT_TWO_PI

    @compiled
    def precision(self, error: float, variance: float) -> float:
        """Of an innovation, lowered so that an outlier pulls no harder than `clip` SDs."""
        limit = self.clip * self.clip * variance
        if any_above(error * error, limit):
            rarely()
            return if_above(error * error, limit, self.clip / math.sqrt(error * error * variance), 1 / variance)
        return 1 / variance
