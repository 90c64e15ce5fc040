"""Which wells of a plate are rhythmic, and whether the mutant's period differs from the control's."""

import numpy as np

from hopfsk import HopfNormalFormSSM, fit_each

hours = np.arange(0, 120, 2.0)
rng = np.random.default_rng(0)
groups = ["control"] * 4 + ["mutant"] * 4
periods = rng.normal([24] * 4 + [27] * 4, 0.3)
wells = [5 + np.cos(2 * np.pi * (hours - 6) / period) + rng.normal(0, 0.3, 60) for period in periods]

fits = fit_each(HopfNormalFormSSM(dt=2), wells, groups=groups)
print(fits.table[["group", "q_value", "period", "peak_time", "half_range"]].round(3))
print(fits.compare().round(3))

pooled = HopfNormalFormSSM(dt=2, pooling="partial").fit(wells[:4])
print(f"The controls' period is {pooled.summary().period}, with a spread of {pooled.period_spread_:.2f} h.")
