"""Which of 2000 genes have a daily rhythm, from two days of samples in duplicate?"""

import numpy as np

from hopfsk import HopfNormalFormSSM, fit_each

rng = np.random.default_rng(0)
hours = np.repeat(np.arange(0, 48, 4.0), 2)
peaks = rng.uniform(0, 24, 2000)
is_rhythmic = np.arange(2000) < 200
genes = 2 * is_rhythmic[:, None] * np.cos(2 * np.pi * (hours - peaks[:, None]) / 24) + rng.normal(8, 1, (2000, 24))

daily = HopfNormalFormSSM(time_column=0, period=(24, 24))
table = fit_each(daily, [np.column_stack([hours, gene]) for gene in genes]).table

found = table["q_value"] < 0.05
errors = (table["peak_time"] - peaks + 12) % 24 - 12
print(f"{np.sum(found & is_rhythmic)} of 200 rhythmic genes were found, and {np.sum(found & ~is_rhythmic)} others.")
print(f"Their peak times are off by {errors[found & is_rhythmic].abs().median():.1f} h in the median.")
print(table.nsmallest(5, "p_value")[["name", "q_value", "peak_time", "half_range", "mean_level"]])
