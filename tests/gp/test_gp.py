import numpy as np
import pytest
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.model_selection import GridSearchCV

from hopfsk import ComplexGPRegressor


def truth(X):
    return np.exp(1j * X[:, 0]) * (1 + 0.1 * X[:, 1])


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = rng.uniform(-3, 3, (250, 2))
    return X, truth(X) + rng.normal(0, 0.1, (250, 2)) @ [1, 1j], rng.uniform(-3, 3, (30, 2))


@pytest.fixture(scope="module")
def gp(data):
    return ComplexGPRegressor().fit(*data[:2])


@pytest.mark.parametrize("n_parts", [1, 2])
def test_matches_scikit_learn(data, n_parts):
    X, y, points = data
    columns = np.column_stack([y.real, y.imag])[:, :n_parts]
    gp = ComplexGPRegressor().fit(X, y if n_parts == 2 else y.real)
    kernel = ConstantKernel(gp.signal_variance_ / n_parts) * RBF(gp.length_scale_)
    theirs = GaussianProcessRegressor(kernel, alpha=gp.noise_variance_ / n_parts, optimizer=None).fit(X, columns)
    mean, std = (result.reshape(30, -1) for result in theirs.predict(points, return_std=True))
    ours = gp.predict(points, return_std=True)
    np.testing.assert_allclose(ours[0], mean @ [1, 1j][:n_parts], atol=1e-8)
    np.testing.assert_allclose(ours[1], np.linalg.norm(std, axis=1), atol=1e-7)
    assert gp.log_marginal_likelihood() == pytest.approx(theirs.log_marginal_likelihood_value_)
    tuned = GaussianProcessRegressor(ConstantKernel() * RBF([1.0, 1.0]) + WhiteKernel()).fit(X, columns)
    assert gp.log_marginal_likelihood() > tuned.log_marginal_likelihood_value_ - 0.01


@pytest.mark.parametrize("n_inducing", [None, 15])
def test_gradients_match_finite_differences(data, n_inducing):
    gp = ComplexGPRegressor(n_inducing=n_inducing, random_state=0).fit(*data[:2])
    theta, points = np.log([0.8, 1.2, 2.5, 0.05]), data[2]
    gradient = gp.log_marginal_likelihood(theta, eval_gradient=True)[1]
    np.testing.assert_allclose(gradient, approx_fprime(theta, gp.log_marginal_likelihood, 1e-6), rtol=1e-3)
    assert gp.log_marginal_likelihood(eval_gradient=True)[0] == pytest.approx(gp.log_marginal_likelihood(), abs=1e-3)
    differences = [(gp.predict(points + step) - gp.predict(points - step)) / 2e-4 for step in 1e-4 * np.eye(2)]
    np.testing.assert_allclose(gp.predict_gradient(points), np.column_stack(differences), atol=1e-5)


def test_sparse_fit_is_a_bound_that_meets_the_exact_one(data, gp):
    few, many = (ComplexGPRegressor(n_inducing=m, random_state=0).fit(*data[:2]) for m in (6, 120))
    assert few.log_marginal_likelihood() < gp.log_marginal_likelihood() - 5
    assert many.log_marginal_likelihood() == pytest.approx(gp.log_marginal_likelihood(), abs=0.05)
    for ours, exact in zip(many.predict(data[2], return_std=True), gp.predict(data[2], return_std=True), strict=True):
        np.testing.assert_allclose(ours, exact, atol=2e-3)


def test_draws_have_the_posterior_moments(data, gp):
    draws, (mean, std) = gp.sample_y(data[2], 4000), gp.predict(data[2], return_std=True)
    assert np.all(np.abs(draws.mean(axis=1) - mean) < 0.06 * std)
    np.testing.assert_allclose(draws.std(axis=1), std, rtol=0.05)


def test_score_and_grid_search_on_complex_targets(data, gp):
    X, y, _ = data
    assert gp.score(X, y) == pytest.approx(1 - np.mean(np.abs(y - gp.predict(X)) ** 2) / np.var(y))
    search = GridSearchCV(ComplexGPRegressor(random_state=0), {"max_samples": [5, 100]}, cv=3).fit(X, y)
    assert search.best_params_ == {"max_samples": 100}


def test_joint_rows_and_containers(data, gp):
    X, y, points = data
    rows = np.column_stack([X, y.real, y.imag])
    joint = ComplexGPRegressor(target="joint").fit([rows[:100], rows[100:]])
    np.testing.assert_allclose(joint.predict(points), gp.predict(points))
    np.testing.assert_allclose(joint.predict(rows.reshape(5, 50, 4)), gp.predict(X).reshape(5, 50))
    assert joint.score(rows) == pytest.approx(gp.score(X, y))
    np.testing.assert_allclose(
        ComplexGPRegressor().fit([X[:100], X[100:]], [y[:100], y[100:]]).predict(X), gp.predict(X)
    )


@pytest.mark.parametrize("n_inducing", [None, 20])
def test_awkward_training_data(data, n_inducing):
    X, y, points = data
    gp = ComplexGPRegressor(n_inducing=n_inducing, random_state=0)
    np.testing.assert_allclose(
        gp.fit(np.repeat(X[:40], 4, axis=0), np.repeat(truth(X[:40]), 4)).predict(X[:40]), truth(X[:40]), atol=0.02
    )
    np.testing.assert_allclose(gp.fit(X[:50], np.full(50, 2 - 1j)).predict(points), 2 - 1j)
    np.testing.assert_allclose(gp.fit(X[:50], np.zeros(50)).predict(points), 0)
    np.testing.assert_allclose(gp.fit(np.ones((50, 2)), y[:50] + 3).predict([[1, 1]]), y[:50].mean() + 3, atol=0.02)
    np.testing.assert_allclose(gp.fit(X[:1], y[:1]).predict(X[:1]), y[:1], rtol=1e-3)
    np.testing.assert_allclose(gp.fit(X * 1e-9, y + 1e7).predict(points * 1e-9) - 1e7, truth(points), atol=0.2)


def test_errors_name_the_remedy(data):
    X, y, _ = data
    with pytest.raises(ValueError, match="make_hopf_pipeline"):
        ComplexGPRegressor().fit(X)
    with pytest.raises(ValueError, match="output='joint'"):
        ComplexGPRegressor(target="joint").fit(X)
    with pytest.raises(ValueError, match="n_inducing"):
        ComplexGPRegressor(max_samples=None).fit(np.tile(X, (400, 1)), np.tile(y, 400))
    with pytest.raises(ValueError, match="max_samples"):
        ComplexGPRegressor(max_samples=0).fit(X, y)
