"""The README's picture: four questions, each answered on a simulated recording."""

import numpy as np
from matplotlib.figure import Figure

from hopfsk import HopfNormalFormSSM, datasets, fit_each, plotting

rng = np.random.default_rng(0)
hours = np.arange(0, 120, 1.5)
figure = Figure(figsize=(10, 5.4), layout="constrained")
(fit, ring), (plate, response) = figure.subplots(2, 2)

y = (10 + 0.02 * hours + np.exp(np.cos(2 * np.pi * (hours - 8) / 24.6)) + rng.normal(0, 0.25, 80))[:, None]
ssm = HopfNormalFormSSM(dt=1.5).fit(y)
plotting.FitDisplay.from_estimator(ssm, y, time_unit="h", ax=fit).ax_.get_legend().remove()
fit.set(title=f"Period {ssm.summary().period}", ylabel="signal")

y = (np.exp(-hours / 45) * np.cos(2 * np.pi * hours / 14) + rng.normal(0, 0.06, 80))[:, None]
ssm = HopfNormalFormSSM(dt=1.5).fit(y)
plotting.FitDisplay.from_estimator(ssm, y, time_unit="h", ax=ring).ax_.get_legend().remove()
ring.set(title=f"Verdict: {ssm.regime_}, with a decay time of {-1 / ssm.alpha_:.0f} h", ylabel="signal")

wells = [np.cos(2 * np.pi * hours / period) + rng.normal(0, 0.4, 80) for period in rng.normal([24] * 8 + [26] * 8, 0.5)]
fits = fit_each(HopfNormalFormSSM(dt=1.5), wells, groups=["control"] * 8 + ["mutant"] * 8)
groups = plotting.GroupDisplay.from_fits(fits, ax=Figure().subplots())
found = fits.compare().iloc[0]
plotting.GroupDisplay(groups.groups, {"period (h)": groups.panels["period"]}).plot(plate)
plate.set_title(f"The mutant is {found['difference']:.1f} h slower ({found['lower']:.1f} to {found['upper']:.1f})")

data = datasets.forced(datasets.van_der_pol(1.0), n_cycles=40, noise=0.3, target=1, random_state=0)
phases = np.linspace(0, 2 * np.pi, 100)
label = f"Response to {np.count_nonzero(data.stimulus)} pulses"
bands = HopfNormalFormSSM(dt=data.dt, input_columns=[1]).fit(data.table).response_bands(phases)
plotting.ResponseDisplay(phases, bands._replace(amplitude_response=None), [label]).plot(response)
response.plot(phases, data.phase_response(phases), "k:", label="truth")
response.legend()

figure.savefig("questions.png", dpi=90)
print(*(ax.get_title() for ax in figure.axes), sep="\n")
