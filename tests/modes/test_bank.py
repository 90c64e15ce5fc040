"""The filter and the smoother of a bank, against one joint Gaussian."""

import numpy as np
import pytest
from scipy import linalg, stats

from hopfsk._data.series import Series
from hopfsk._modes import kalman
from hopfsk._modes.bank import FORCE, SHAPE, Bank
from hopfsk._modes.scoring import Data, Point

BANK = Bank(
    np.array(
        [
            [0.7, 0.05, 0.02, 0.06, 0.4, 1.5, 0.0, 0.0, 1.0, 0.3, 0.0, -0.6],
            [0.2, -0.01, 0.01, 0.0, 0.0, 0.5, 0.0, 0.0, 2.5, 1.0, 0.8, 0.0],
        ]
    ),
    np.array([[0.1, 0.02, 0.3, 0.4], [0.2, 0.01, 0.0, 0.1]]),
)
COUPLED = BANK._replace(oscillators=BANK.oscillators.copy())
COUPLED.oscillators[:, FORCE:SHAPE] = [[0.1, -0.2], [0.15, 0.05]]


def joint_gaussian(bank, times):
    """The covariance of all the states, by Van Loan's method, and the matrix that reads the channels."""
    drift = linalg.block_diag(*([[-d, -w], [w, -d]] for w, d in bank.oscillators[:, :2]), np.diag(-bank.channels[:, 2]))
    own = ([[a + b * t * t, b * t], [b * t, b]] for a, b, t in bank.oscillators[:, 2:5])
    force = np.r_[bank.oscillators[:, FORCE:SHAPE].ravel(), 0, 0]
    noise = linalg.block_diag(*own, np.diag(bank.channels[:, 1])) + np.outer(force, force)
    sources = [np.diag(np.r_[np.repeat(bank.oscillators[:, 5], 2), bank.channels[:, 3]])]
    for span in np.diff(times):
        block = linalg.expm(span * np.block([[-drift, noise], [0 * noise, drift.T]]))
        sources.append(block[6:, 6:].T @ block[:6, 6:])
    carry = np.block(
        [[linalg.expm(drift * (t - s)) * (i >= j) for j, s in enumerate(times)] for i, t in enumerate(times)]
    )
    reading = np.hstack([bank.shapes.conj().T.copy().view(float), np.eye(2)])
    return carry @ linalg.block_diag(*sources) @ carry.T, np.kron(np.eye(len(times)), reading)


# Between two oscillators the shared force counts as constant over a step, which is exact only for short ones.
@pytest.mark.parametrize(("bank", "longest", "tolerance"), [(BANK, 4.0, 1e-8), (COUPLED, 0.3, 1e-3)])
def test_the_filter_and_the_smoother_are_one_joint_gaussian(bank, longest, tolerance):
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.uniform(0, longest, 20) * (np.arange(20) != 7))
    values = np.where(rng.random((20, 2)) < 0.2, np.nan, rng.normal(size=(20, 2)))
    prior, reading = joint_gaussian(bank, times)
    seen = ~np.isnan(values.ravel())
    total = (reading @ prior @ reading.T + np.diag(np.tile(bank.channels[:, 0], 20)))[np.ix_(seen, seen)]
    expected = stats.multivariate_normal(cov=total).logpdf(values.ravel()[seen]) + seen.sum() * np.log(2 * np.pi) / 2
    series = Series(np.vstack([values, values]), np.r_[times, times], np.array([0, 20, 40]))
    assert Point(Data.of(series), bank).log_likelihood == pytest.approx(2 * expected, rel=tolerance)
    means = (prior @ reading[seen].T @ np.linalg.solve(total, values.ravel()[seen])).reshape(20, 6)
    states, levels = kalman.smoothed(series, bank)
    np.testing.assert_allclose(np.hstack([states.view(float), levels])[20:], means, atol=10 * tolerance)


def test_gains_that_have_settled_change_nothing():
    values = np.random.default_rng(0).normal(size=(3000, 2))
    values[1500:1510, 0] = np.nan
    series = Series(values, np.arange(3000.0) + 5 * (np.arange(3000) > 2200), np.array([0, 3000]))
    quick, plain = (kalman.innovations(series, COUPLED, COUPLED.vector[None], each) for each in (kalman.SETTLED, 0.0))
    assert not np.array_equal(quick, plain)
    np.testing.assert_allclose(quick, plain, atol=1e-7)


def test_a_normalised_bank_is_the_same_model():
    data = Data.of(Series(np.random.default_rng(0).normal(size=(50, 2)), np.arange(50.0), np.array([0, 50])))
    normalised = COUPLED.normalised()
    assert np.abs(normalised.shapes).max() == 1
    assert Point(data, normalised).log_likelihood == pytest.approx(Point(data, COUPLED).log_likelihood)
