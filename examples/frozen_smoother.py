"""Fit the smoother once, freeze it, and search only the GP on other trajectories."""

from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, KFold

import hopfsk

trajectories = hopfsk.datasets.van_der_pol(0.4).simulate(12, 120, dt=0.15, noise=0.1, random_state=0).observed
ssm = hopfsk.HopfNormalFormSSM(dt=0.15, degree=3, output="joint").fit(trajectories[:6])

pipe = hopfsk.make_hopf_pipeline(random_state=0).set_params(ssm=FrozenEstimator(ssm))
search = GridSearchCV(pipe, {"gp__max_samples": [10, 200]}, cv=KFold(2)).fit(trajectories[6:])
print(search.best_params_, f"held-out R2 {search.best_score_:.3f}")
print("phase sensitivity at phase 0:", hopfsk.sensitivity(search, [0.0])[0].round(2))
