"""Who drives whom among three noisy oscillators in a chain, and how well the first link's function is found."""

import numpy as np
from sklearn.metrics import r2_score

from hopfsk import HopfNormalFormSSM, datasets, fit_coupling

links = [[0, 0.04, 0], [0, 0, 0.04], [0, 0, 0]]
chain = datasets.coupled(datasets.van_der_pol(), links, speeds=[1, 1.1, 1.01], n_cycles=200, random_state=0)
coupling = fit_coupling(HopfNormalFormSSM(chain.dt), chain.observed, names=["a", "b", "c"], random_state=0)
print(coupling)

differences = np.linspace(0, 2 * np.pi, 50)
found = coupling.function("a", "b", differences).estimate
print(f"R2 against the true function of a on b: {r2_score(chain.function(0, 1, differences), found):.3f}")
