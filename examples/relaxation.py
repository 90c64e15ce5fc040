"""The sensitivity functions of a relaxation oscillator, from its fitted vector field."""

from hopfsk import VectorFieldSSM, datasets, metrics

oscillator = datasets.van_der_pol(3.0)
data = oscillator.simulate(20, 300, dt=0.05, noise=0.1, random_state=0)
cycle = oscillator.cycle
field = VectorFieldSSM(dt=data.dt).fit(data.observed)
print(field.summary())
print(f"True Floquet exponent: {cycle.floquet_exponent:.3f}")
print(f"R2 of the phase sensitivity: {metrics.sensitivity_r2(cycle.psf, field.phase_sensitivity(cycle.phases)):.4f}")
