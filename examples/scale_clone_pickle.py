"""A scaler in front of one trajectory; then clone and pickle."""

import pickle

from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from hopfsk import HopfNormalFormSSM, datasets

trajectory = datasets.van_der_pol(0.4).simulate(1, 400, dt=0.1, starts=[0.2, 0], random_state=0).observed[0]
pipe = make_pipeline(StandardScaler(), HopfNormalFormSSM(dt=0.1)).fit(trajectory)

# A pickle opens only with the same library versions; hopfsk.save lasts.
for name, model in {
    "fitted": pipe,
    "cloned": clone(pipe).fit(trajectory),
    "unpickled": pickle.loads(pickle.dumps(pipe)),
}.items():
    print(f"{name}: period {model[-1].period_:.4f}")
