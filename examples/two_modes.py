"""Two modes that beat: take them apart, then follow the weaker one alone."""

import numpy as np
from sklearn.pipeline import make_pipeline

from hopfsk import HopfNormalFormSSM, OscillatorModes

t = 0.05 * np.arange(2000)
y = np.exp(-0.02 * t) * np.cos(2 * np.pi * t / 1.6) + 0.6 * np.exp(-0.03 * t) * np.cos(2 * np.pi * t / 1.5)
X = (y + np.random.default_rng(0).normal(0, 0.05, len(t)))[:, None]

pipe = make_pipeline(OscillatorModes(dt=0.05, mode=1), HopfNormalFormSSM(dt=0.05)).fit(X)
print(pipe[0].summary())
print(pipe[-1].summary())
