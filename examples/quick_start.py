"""Fit an ensemble, interpolate its state with the GP, and get the sensitivity functions."""

import numpy as np

import hopfsk

trajectories = hopfsk.datasets.van_der_pol(0.4).simulate(20, 1000, dt=0.01, noise=0.1, random_state=0).observed

pipe = hopfsk.make_hopf_pipeline(dt=0.01, random_state=0).fit(trajectories)
print(pipe[0].summary())
print("phase and amplitude at (1, 1):", hopfsk.phase_amplitude(pipe, [[1.0, 1.0]]))

psf, asf = hopfsk.sensitivity(pipe, np.linspace(0, 2 * np.pi, 4, endpoint=False))
print("phase sensitivity:", psf.round(2), sep="\n")
