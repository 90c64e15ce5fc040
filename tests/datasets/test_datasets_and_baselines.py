import numpy as np
import pytest
from helpers import wrapped

from hopfsk import baselines, datasets, metrics


@pytest.mark.parametrize(("gamma", "omega", "floquet"), [(0.2, 0.997509, -0.200499), (1.0, 0.942956, -1.059377)])
def test_van_der_pol_has_its_known_constants(gamma, omega, floquet):
    cycle = datasets.van_der_pol(gamma).cycle
    assert [cycle.omega, cycle.floquet_exponent] == pytest.approx([omega, floquet], abs=2e-6)


def test_stuart_landau_matches_its_closed_form():
    oscillator = datasets.stuart_landau(alpha=0.4, omega=1.5, shear=0.7)
    cycle, radial = oscillator.cycle, oscillator.cycle.orbit
    assert [cycle.omega, cycle.floquet_exponent] == pytest.approx([1.5, -0.8])
    np.testing.assert_allclose(radial @ [1, 1j], np.exp(1j * cycle.phases), atol=1e-6)
    np.testing.assert_allclose(cycle.psf, radial @ [[0, 1], [-1, 0]] - 0.7 * radial, atol=1e-5)
    np.testing.assert_allclose(cycle.asf, -np.sqrt(2) * radial, atol=1e-5)
    data = oscillator.simulate(4, 20, dt=0.1, noise=0, process_noise=0.1, random_state=0)
    z = data.clean @ [1, 1j]
    np.testing.assert_allclose(wrapped(data.phase - np.angle(z) + 0.7 * np.log(abs(z))), 0, atol=1e-4)


@pytest.mark.parametrize("make", [datasets.fitzhugh_nagumo, datasets.brusselator, datasets.goodwin])
def test_sensitivities_predict_the_response_to_kicks(make):
    oscillator = make()
    cycle, rows = oscillator.cycle, [100, 600]
    kick = 1e-3 * np.random.default_rng(0).standard_normal(cycle.orbit.shape[1])
    up, down = (cycle.orbit[rows] + sign * kick for sign in (1, -1))
    shift = wrapped(oscillator.phase(up) - oscillator.phase(down)) / 2
    np.testing.assert_allclose(shift, cycle.psf[rows] @ kick, atol=0.02 * np.abs(cycle.psf @ kick).max())
    ends = oscillator.simulate(n_times=2, dt=cycle.period / 4, noise=0, starts=np.vstack([up, down])).clean[:, 1]
    amplitude = np.sum(cycle.asf[np.add(rows, 250)] * (ends[:2] - ends[2:]) / 2, axis=1)
    np.testing.assert_allclose(
        amplitude, np.exp(cycle.floquet_exponent * cycle.period / 4) * cycle.asf[rows] @ kick, rtol=0.01
    )


def test_a_field_without_a_cycle_is_refused():
    with pytest.raises(ValueError, match="did not settle"):
        _ = datasets.Oscillator(lambda s: [s[1], -s[0] - s[1]], (1, 0)).cycle


def test_process_noise_has_its_stated_size():
    still = datasets.Oscillator(lambda s: 0 * s, (0, 0), box=((0, 0), (0, 0)))
    data = still.simulate(2000, 2, dt=0.25, noise=0.5, process_noise=0.2, random_state=0)
    assert [data.clean[:, 1].std(), (data.observed - data.clean).std()] == pytest.approx([0.1, 0.5], rel=0.04)


def test_metrics_on_worked_examples():
    assert metrics.rmse([[0, 0], [0, 0]], [[3, 4], [3, 4]]) == 5
    assert metrics.phase_similarity([0, 0], [2 * np.pi, np.pi / 2]) == pytest.approx(0.5)
    curve = np.array([[1.0, 0], [-1, 2], [0, -2]])
    assert metrics.sensitivity_r2(curve, -2 * curve) == pytest.approx(-8)
    assert metrics.sensitivity_r2(curve, -2 * curve, free_scale=True) == pytest.approx(1)
    assert metrics.circular_std([-0.01, 0.01]) == pytest.approx(0.01, rel=1e-3)
    with pytest.raises(ValueError, match="shape"):
        metrics.rmse(np.zeros(3), np.zeros((3, 1)))


def test_comparison_methods_are_accurate_at_low_noise():
    data = datasets.van_der_pol(0.4).simulate(noise=0.01, random_state=0)
    cycle, emp = data.oscillator.cycle, baselines.EMP(data.dt).fit(data.observed)
    assert emp.omega_ == pytest.approx(cycle.omega, rel=0.003)
    assert emp.floquet_exponent_ == pytest.approx(cycle.floquet_exponent, rel=0.25)
    assert metrics.phase_similarity(data.phase, emp.transform(data.observed)[..., 0]) > 0.998
    gppi = baselines.GPPI(data.dt, random_state=0).fit(data.observed)
    dpr = baselines.DPR(data.dt, amplitude_ridge=0.01).fit(data.observed)
    for method, least in ((gppi, 0.99), (dpr, 0.885)):
        assert metrics.sensitivity_r2(cycle.psf, method.phase_sensitivity(cycle.phases)) > least
        assert metrics.phase_similarity(data.phase[0], method.predict(data.clean[0])) > 0.99
    assert metrics.sensitivity_r2(cycle.asf, dpr.amplitude_sensitivity(cycle.phases), free_scale=True) > 0.95


@pytest.mark.parametrize("causal", [False, True])
def test_hilbert_recovers_a_sine(causal):
    t = 0.05 * np.arange(2000)
    method = baselines.HilbertPhase(0.05, causal=causal, width=0.3)
    phase, envelope = method.fit_transform(3 + 2 * np.cos(2 * t)[:, None])[500:-500].T
    assert method.period_ == pytest.approx(np.pi, rel=0.005)
    np.testing.assert_allclose(wrapped(phase - 2 * t[500:-500]), 0, atol=0.04)
    np.testing.assert_allclose(envelope, 2, rtol=0.04)
