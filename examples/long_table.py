"""Cross-validate by trajectory on a long table, and get DataFrames back."""

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold, cross_val_score

from hopfsk import HopfNormalFormSSM, datasets

recordings = datasets.van_der_pol(0.4).simulate(6, 150, dt=0.15, noise=0.1, random_state=0).observed
table = pd.DataFrame(recordings.reshape(-1, 2), columns=["position", "velocity"])
table = table.assign(cell=np.repeat(list("ABCDEF"), 150), time=np.tile(0.15 * np.arange(150), 6))

ssm = HopfNormalFormSSM(time_column="time", trajectory_column="cell", degree=3)
print(cross_val_score(ssm, table, groups=table["cell"], cv=GroupKFold(3)).round(2))
print(table.join(ssm.set_output(transform="pandas").fit_transform(table)).head())
