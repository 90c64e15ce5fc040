"""Search the degree, a noise prior and a GP parameter, with KFold over a list of trajectories."""

from sklearn.model_selection import GridSearchCV, KFold

import hopfsk

trajectories = list(hopfsk.datasets.van_der_pol(0.4).simulate(8, 120, dt=0.15, noise=0.1, random_state=0).observed)
grid = {"ssm__degree": [1, 3], "ssm__process_noise_prior": [1e-3, 1.0], "gp__max_samples": [10, 100]}
pipe = hopfsk.make_hopf_pipeline(dt=0.15, baseline="constant", random_state=0)
search = GridSearchCV(pipe, grid, cv=KFold(2)).fit(trajectories)
print(search.best_params_, f"held-out R2 {search.best_score_:.3f}")
