"""Requests that are too large are refused at once, and a parameter waits for the next fit."""

import copy

import numpy as np
import pytest

from hopfsk import coupling_from_events


def test_a_huge_forecast_or_sample_is_refused(ssm, small):
    for call in (lambda n: ssm.forecast(small.observed[0], n), ssm.sample, ssm.stream().forecast):
        with pytest.raises(ValueError, match="above the limit of 5,000,000 steps"):
            call(10**10)
    with pytest.raises(ValueError, match="fewer trajectories"):
        ssm.sample(1000, 10**9)


def test_a_huge_network_is_refused():
    with pytest.raises(ValueError, match="the limit is 2000"):
        coupling_from_events([np.arange(40.0)] * 2001)


@pytest.mark.parametrize("change", [{"regime": "damped"}, {"observation": "waveform"}])
def test_set_params_changes_nothing_before_a_refit(ssm, change):
    changed = copy.deepcopy(ssm).set_params(**change)
    np.testing.assert_array_equal(changed.phase_sensitivity([0, 1]), ssm.phase_sensitivity([0, 1]))
    assert changed.summary().to_dict() == ssm.summary().to_dict()


def test_set_params_does_not_turn_a_warning_into_an_error(ssm):
    times = np.arange(300)
    X = np.exp(-times / 80)[:, None] * np.cos(times[:, None] / 3 + [0, 1])
    model = type(ssm)().fit(X + np.random.default_rng(0).normal(0, 0.01, X.shape))
    assert model.regime_ == "damped"
    assert np.isnan(model.set_params(regime="damped").phase_sensitivity([0.0])).all()
