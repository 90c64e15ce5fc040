"""A scaler, PCA and GroupKFold on a plain 2-D array, whose rows `groups` divides into trajectories."""

import numpy as np
import sklearn
from sklearn.decomposition import PCA
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import hopfsk

rng = np.random.default_rng(0)
states = hopfsk.datasets.van_der_pol(0.4).simulate(6, 150, dt=0.15, noise=0, random_state=0).clean
X = states.reshape(-1, 2) @ rng.normal(size=(2, 5)) + rng.normal(0, 0.05, (900, 5))  # five sensors
groups = np.repeat(np.arange(6), 150)

sklearn.set_config(enable_metadata_routing=True)
pipe = make_pipeline(StandardScaler(), PCA(2), hopfsk.HopfNormalFormSSM(dt=0.15, degree=3))
print(cross_validate(pipe, X, cv=GroupKFold(3), params={"groups": groups})["test_score"].round(2))

psf, asf = hopfsk.sensitivity(pipe.fit(X, groups=groups), [0.0], units="input")
print("radians per unit kick to each sensor, at phase 0:", psf[0].round(2))
