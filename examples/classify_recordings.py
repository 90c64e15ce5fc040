"""Tell slow mutants from controls, with a row of features for each recording."""

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from hopfsk import HopfNormalFormSSM, RhythmFeatures

rng = np.random.default_rng(0)
hours = np.arange(96.0)
labels = np.array(["control", "mutant"] * 20)
periods = np.where(labels == "control", 24, 27) + rng.normal(0, 0.5, 40)
wells = [np.cos(2 * np.pi * hours / period) + rng.normal(0, 0.3, 96) for period in periods]

features = RhythmFeatures(HopfNormalFormSSM(dt=1.0, period=(18, 32)))
classifier = make_pipeline(features, StandardScaler(), LogisticRegression()).fit(wells[:30], labels[:30])
print(features.summary())
print(f"Accuracy on new wells: {classifier.score(wells[30:], labels[30:]):.2f}")
