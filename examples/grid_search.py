"""Search the degree, both noise priors and a GP parameter, with KFold over a list of trajectories."""

from sklearn.model_selection import GridSearchCV, KFold

import hopfsk
from hopfsk.metrics import log_likelihood_scorer

trajectories = list(hopfsk.datasets.van_der_pol(0.4).simulate(8, 120, dt=0.15, noise=0.1, random_state=0).observed)
grid = {
    "ssm__degree": [1, 3],
    "ssm__observation_noise_prior": [0.005, 0.1],
    "ssm__process_noise_prior": [1e-3, 0.1],
    "gp__max_samples": [50],
}
# The pipeline's own score is the GP's, which says nothing about the smoother.
pipe = hopfsk.make_hopf_pipeline(dt=0.15, baseline="constant", random_state=0)
search = GridSearchCV(pipe, grid, cv=KFold(2), scoring=log_likelihood_scorer).fit(trajectories)
print(search.best_params_, f"{search.best_score_:.3f}")
