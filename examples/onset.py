"""A wing is struck at five wind speeds. At which speed would it begin to flutter? The truth is 30."""

import numpy as np

from hopfsk import HopfOnset

rng = np.random.default_rng(0)
t = 0.01 * np.arange(1500)
speeds = [10, 14, 18, 22, 26]
recordings = [np.exp(0.03 * (v - 30) * t) * np.sin(2 * np.pi * 3 * t) + rng.normal(0, 0.03, len(t)) for v in speeds]

onset = HopfOnset(dt=0.01).fit(recordings, speeds)
print(onset.summary())
print(onset.growth_rate_at(28))
