"""Fit an ensemble, interpolate its state with the GP, and get the sensitivity functions."""

import numpy as np
from sklearn.pipeline import make_pipeline

import hopfsk
from hopfsk import ComplexGPRegressor, HopfNormalFormSSM

trajectories = hopfsk.datasets.van_der_pol(0.4).simulate(20, 1000, dt=0.01, noise=0.1, random_state=0).observed

pipe = make_pipeline(HopfNormalFormSSM(dt=0.01, output="joint"), ComplexGPRegressor(target="joint", random_state=0))
pipe.fit(trajectories)
print(pipe[0].summary())
print("phase at (1, 1):", np.angle(pipe[-1].predict([[1.0, 1.0]])) % (2 * np.pi))

psf, asf = hopfsk.sensitivity(pipe, np.linspace(0, 2 * np.pi, 4, endpoint=False))
print("phase sensitivity:", psf.round(2), sep="\n")
