"""The phase response to pulses, from one noisy channel, and the periods of a sine wave that would lock the rhythm."""

import numpy as np

from hopfsk import HopfNormalFormSSM, datasets, metrics

data = datasets.forced(datasets.van_der_pol(1.0), "pulses", n_cycles=60, target=1, random_state=0)
ssm = HopfNormalFormSSM(dt=data.dt, input_columns=[1]).fit(data.table)
print(ssm.summary())

phases = np.linspace(0, 2 * np.pi, 100)
print(
    f"R2 against the true curve: {metrics.sensitivity_r2(data.phase_response(phases), ssm.phase_response(phases)):.3f}"
)

tongue = ssm.entrainment(ssm.period_ * np.linspace(0.85, 1.15, 61), [0.3])
locked = tongue.periods[tongue.ratio[0] == 1]
print(f"A sine wave of strength 0.3 locks it at periods from {locked.min():.2f} to {locked.max():.2f}.")
