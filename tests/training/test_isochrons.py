"""Sensitivities from recordings that only noise moves, the choice of the normal form, and many channels."""

import warnings
from functools import cache

import numpy as np
import pytest
from helpers import as_columns, make_model, red_noise, wrapped

import hopfsk
from hopfsk import HopfNormalFormSSM, VectorFieldSSM, datasets, plotting
from hopfsk._data.series import Series
from hopfsk._field.basis import Field, dictionary
from hopfsk._field.path_smoother import FieldTape, forward, noise_gradients
from hopfsk._filters.simulate import PlanarEnsemble
from hopfsk.exceptions import UndeterminedWarning

DT = 0.25
PHASES = np.linspace(0, 2 * np.pi, 40, endpoint=False)
both = pytest.mark.parametrize("estimator", [HopfNormalFormSSM, VectorFieldSSM])


@cache
def steady(shear, tilt, n_times=6000):
    """Stuart-Landau with λ = −0.3. An outward push turns the angle by `tilt`. Also gives the asymptotic phase."""
    rng, z, h = np.random.default_rng(1), 1 + 0j, DT / 5
    states = np.empty(n_times, complex)
    for t, shocks in enumerate(0.06 * np.sqrt(h) * rng.standard_normal((n_times, 5, 2))):
        states[t] = z
        for out, along in shocks:
            z *= np.exp(h * (1j + 0.15 * (1 + 1j * shear) * (1 - abs(z) ** 2)))
            z += z / abs(z) * complex(out, along + tilt * out)
    return as_columns(states) + rng.normal(0, 0.03, (n_times, 2)), np.angle(states) - shear * np.log(np.abs(states))


def true_psf(shear):
    return as_columns((1j - shear) * np.exp(1j * PHASES))


@both
@pytest.mark.parametrize(("shear", "tilt"), [(1.0, 0.0), (0.0, 1.0)])
def test_the_isochrons_come_from_the_flow_and_not_from_the_noise(estimator, shear, tilt, tmp_path):
    X, phase = steady(shear, tilt)
    model = estimator(DT).fit(X)
    psf = model.cycle_bands(PHASES).phase_sensitivity
    assert np.linalg.norm(psf.estimate - true_psf(shear)) < 0.15 * np.linalg.norm(true_psf(shear))
    assert np.mean((psf.lower < true_psf(shear)) & (true_psf(shear) < psf.upper)) > 0.85
    # No record of this length can show the shear better than sqrt(2 / |λ| T), whether or not one was chosen.
    assert 0.8 < np.abs(psf.upper - psf.estimate).max() / 1.96 / np.sqrt(2 / (0.3 * DT * len(X))) < 5
    assert model.floquet_exponent_ == pytest.approx(-0.3, rel=0.2)
    state = model.smooth(X)
    misses = wrapped(state.phase - phase)
    assert np.mean(np.abs(misses) < 1.96 * state.phase_std) > 0.9
    assert not shear or misses.std() < 0.6 * wrapped(np.arctan2(X[:, 1], X[:, 0]) - phase).std()
    assert getattr(model, "normal_form_", None) in (None, "extended" if shear else "standard")

    hopfsk.save(model, tmp_path / "model.hopfsk")
    opened = hopfsk.load(tmp_path / "model.hopfsk")
    np.testing.assert_array_equal(opened.cycle_bands(PHASES).phase_sensitivity, psf)
    np.testing.assert_array_equal(opened.smooth(X).phase_std, state.phase_std)


def test_simulations_have_the_tilt_of_the_noise():
    x, y = HopfNormalFormSSM(DT).fit(steady(0.0, 1.0)[0]).sample(3000, random_state=0)[0].T
    steps = np.log((x + 1j * y)[4:] / (x + 1j * y)[:-4])
    assert np.corrcoef(steps.real, steps.imag)[0, 1] > 0.3


def test_a_shaped_noise_gathers_its_root_squared_in_the_turning_frame():
    shape = np.random.default_rng(0).normal(0, 0.2, (3, 13))
    model = make_model(0.3, 1e-9, np.eye(3)[1:], np.ones((2, 4)), 0.01, shape=shape)
    parts = model.parts()
    states = np.zeros((200_000, 2)) + [np.cos(0.9), np.sin(0.9)]
    ensemble = PlanarEnsemble(model, states, np.ones(len(states)))
    ensemble.move(np.random.default_rng(1).standard_normal(states.shape))
    frame = np.array([[np.cos(1.2), np.sin(1.2)], [-np.sin(1.2), np.cos(1.2)]])
    (root,) = parts.process.roots(np.array([1.2]))
    np.testing.assert_allclose(np.cov(frame @ ensemble.states.T), 0.01 * root @ root, atol=3e-4)
    np.testing.assert_allclose(parts.process.turned(0.5).roots(np.array([0.7]))[0], root)


def test_the_gradient_of_a_fields_likelihood_by_its_noise():
    rng = np.random.default_rng(0)
    values = np.cumsum(rng.normal(0, 0.1, (40, 2)), axis=0)
    values[7, 1] = np.nan
    series = Series(
        values, np.cumsum(rng.uniform(0.5, 1.5, 40)), np.array([0, 25, 40]), rng.integers(1, 4, (40, 2)) * 1.0
    )
    terms = dictionary(rng.normal(size=(200, 2)))
    field = Field(terms.take(terms.groups < 2), rng.normal(0, 0.1, (2, 6)), np.array([[-9.0] * 2, [9.0] * 2]), 0.5)
    roots = rng.normal(0, 0.1, (2, 40, 2, 2))
    process, change = roots @ roots.transpose(0, 1, 3, 2)
    observation, tape = np.array([0.02, 0.03]), FieldTape.of(series)

    def log_likelihood(h, k):
        forward(series, field, (process + h * change, observation + k * np.array([1, -2])), np.nan_to_num(values), tape)
        return tape.densities.sum()

    slopes = [(log_likelihood(*e) - log_likelihood(*-e)) / 2e-6 for e in 1e-6 * np.eye(2)]
    log_likelihood(0, 0)
    by_process, by_observation = noise_gradients(series, tape)
    assert slopes == pytest.approx([np.sum(by_process * change), by_observation @ [1, -2]], rel=1e-5)


def test_auto_frees_the_shear_and_the_exponent_only_where_transients_need_them():
    rng, t = np.random.default_rng(0), 0.1 * np.arange(300)
    starts = rng.uniform(0.3, 1.4, (8, 1))
    growth = 1 / (starts + (1 - starts) * np.exp(-0.3 * t))  # under an exponent of 1
    turning = starts * np.exp(1j * (t + rng.uniform(0, 7, (8, 1))))
    X = as_columns(turning * growth ** (1 - 1.5j)) + rng.normal(0, 0.01, (8, 300, 2))
    model = HopfNormalFormSSM(0.1).fit(X)
    assert model.normal_form_ == model.summary().normal_form == "extended"
    assert (model.shear_, model.radial_exponent_, model.floquet_exponent_) == pytest.approx((-1.5, 1, -0.3), rel=0.1)
    assert model.set_params(warm_start=True).fit(X).shear_ == pytest.approx(-1.5, rel=0.1)
    plain = datasets.stuart_landau(0.15, 1.0, 0.0).simulate(8, 300, 0.1, 0.01, random_state=0).observed
    assert HopfNormalFormSSM(0.1).fit(plain).normal_form_ == "standard"
    with warnings.catch_warnings(action="ignore"):
        assert HopfNormalFormSSM(0.1, normal_form="standard").fit(X).shear_ == 0


def hidden_variable():
    return datasets.goodwin().simulate(1, 5000, 0.3, 0.003, process_noise=0.02, random_state=0).observed[0, 200:, ::2]


@pytest.mark.parametrize(
    ("estimator", "make_data", "reason"),
    [
        (HopfNormalFormSSM(), lambda: np.random.default_rng(0).normal(size=(400, 2)), "do not determine"),
        (HopfNormalFormSSM(DT, solver="em", max_iter=5), lambda: steady(1.0, 0.0)[0][:2000], "do not determine"),
        (HopfNormalFormSSM(0.3), hidden_variable, "whole state"),
        (VectorFieldSSM(0.3), hidden_variable, "whole state"),
    ],
    ids=["no rhythm", "the paper's solver without transients", "hidden variable", "hidden from a field"],
)
def test_what_is_not_determined_looks_it(estimator, make_data, reason):
    with warnings.catch_warnings(action="ignore"):
        model = estimator.fit(make_data())
    assert model.summary().warnings
    for call in (
        model.phase_sensitivity,
        model.amplitude_sensitivity,
        lambda phases: hopfsk.sensitivity(model, phases),
    ):
        with pytest.warns(UndeterminedWarning, match=reason):
            call(PHASES)
    with pytest.warns(UndeterminedWarning, match=reason):
        _, *bands = model.cycle_bands(PHASES)
    assert all(np.isneginf(band.lower).all() and np.isposinf(band.upper).all() for band in bands)
    with pytest.warns(UndeterminedWarning):
        assert "not determined" in plotting.SensitivityDisplay.from_estimator(model).figure_.axes[0].get_title()


@pytest.mark.parametrize("kind", ["harmonics", "unrelated noise", "shared noise"])
def test_more_channels_give_no_worse_an_answer(kind, tmp_path):
    X, phase = (each[:4000] for each in steady(1.0, 0.0))
    rng = np.random.default_rng(0)
    x, y = X.T
    others = {
        "harmonics": np.column_stack([x, y, x * y, x * x - y * y, x**3]) @ rng.normal(size=(5, 30)),
        "unrelated noise": red_noise(rng, (len(X), 30), 1.0, 0.95),
        "shared noise": np.hstack([X, red_noise(rng, (len(X), 1), 1.0, 0.95)]) @ rng.normal(size=(3, 30)),
    }[kind]
    many = np.hstack([X, others + rng.normal(0, 0.1, others.shape)])
    few, model = (HopfNormalFormSSM(DT).fit(each) for each in (X, many))
    errors = [
        np.sqrt(np.mean(wrapped(fit.transform(each)[:, 0] - phase) ** 2)) for fit, each in ((few, X), (model, many))
    ]
    assert errors[1] < 1.3 * errors[0]
    assert model.summary().floquet_exponent.value == pytest.approx(-0.3, rel=0.2)
    if kind == "harmonics":  # which the plane itself does not hold
        assert np.std(model.denoise(many) - many, axis=0).max() < 0.4
    hopfsk.save(model, tmp_path / "model.hopfsk")
    np.testing.assert_array_equal(hopfsk.load(tmp_path / "model.hopfsk").transform(many), model.transform(many))
