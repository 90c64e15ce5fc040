"""A pulse that starts late and then quickens from 60 to 150 beats a minute."""

import numpy as np

from hopfsk import HopfNormalFormSSM

times = np.arange(0, 90, 0.02)
beats_per_minute = np.interp(times, [30, 80], [60, 150])
phase = 2 * np.pi * np.cumsum(beats_per_minute / 60 * 0.02)
pulse = (times > 15) * np.exp(3 * (np.cos(phase) - 1))
X = (pulse + np.random.default_rng(0).normal(0, 0.05, len(times)))[:, None]

ssm = HopfNormalFormSSM(dt=0.02).fit(X)
print(ssm.summary())
print("The rhythm is present in", ssm.episodes(X).round(1))

rate = 60 / ssm.period_over_time(X).estimate
for second in (20, 55, 85):
    i = np.searchsorted(times, second)
    print(f"At {second} s: {rate[i]:.1f} beats a minute, against a true {beats_per_minute[i]:.1f}")
print(ssm.cycles(X).tail())
