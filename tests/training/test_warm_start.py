import numpy as np
import pytest

from hopfsk import HopfNormalFormSSM, datasets


def test_warm_start_goes_on_from_the_last_fit(small, capsys):
    model = HopfNormalFormSSM(dt=0.1, degree=3, warm_start=True, verbose=1).fit(small.observed)
    first = model.log_likelihood_[-1]
    assert "degree 1: iteration 1" in capsys.readouterr().out
    model.fit(small.observed)
    assert "degree 1" not in capsys.readouterr().out
    assert model.log_likelihood_[-1] == pytest.approx(first, abs=5)
    assert model.set_params(degree=5).fit(small.observed).degree_ == 5


def other_data(gamma, seed):
    return datasets.van_der_pol(gamma).simulate(6, 200, dt=0.1, noise=0.05, random_state=seed).observed


# How the data change, and whether the last fit still describes them.
CHANGES = {
    "other units": (lambda X: 10 * X + 5, True),
    "tiny units": (lambda X: X * [1e-3, 1.0], True),
    "fewer trajectories": (lambda X: X[:3], True),
    "swapped channels": (lambda X: X[..., ::-1], False),
    "another period": (lambda X: X[:, ::2], False),
    "another oscillator": (lambda X: other_data(1.0, 1), False),
    "more noise": (lambda X: X + np.random.default_rng(0).normal(0, 0.3, X.shape), False),
    "a dead channel": (lambda X: X * [1, 0], False),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_warm_start_ends_where_a_cold_one_does(small, capsys, change):
    transform, resumes = CHANGES[change]
    model, X = HopfNormalFormSSM(0.1, degree=5, warm_start=True).fit(small.observed), transform(small.observed)
    model.set_params(verbose=1).fit(X)
    assert ("degree 1" not in capsys.readouterr().out) == resumes
    cold = HopfNormalFormSSM(0.1, degree=5).fit(X)
    assert model.omega_ == pytest.approx(cold.omega_, rel=1e-3)
    assert model.floquet_exponent_ == pytest.approx(cold.floquet_exponent_, rel=0.03)
