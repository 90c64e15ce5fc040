"""What a model says of data that are unlike those it was fitted on, and where their rhythm is absent."""

import warnings

import numpy as np
import pandas as pd
import pytest

import hopfsk
from hopfsk import HopfNormalFormSSM, VectorFieldSSM
from hopfsk.cli import main
from hopfsk.exceptions import PoorFitWarning

TIMES = np.arange(600)
CHANGES = {
    "level": {"level": 3.0},
    "high gain": {"gain": 3.0},
    "low gain": {"gain": 0.3},
    "long period": {"period": 26},
    "twice the period": {"period": 40},
    "short period": {"period": 15},
    "noise": {"gain": 0.0},
}


def cosine(seed, period=20, gain=1.0, level=0.0):
    rng = np.random.default_rng(seed)
    return (level + gain * np.cos(2 * np.pi * (TIMES / period + rng.random())) + rng.normal(0, 0.2, 600))[:, None]


@pytest.fixture(scope="module", params=["polynomial", "waveform"])
def model(request):
    return HopfNormalFormSSM(observation=request.param, baseline="constant").fit(cosine(0))


@pytest.mark.parametrize("change", CHANGES)
def test_unlike_data_are_warned_of(model, change):
    with pytest.warns(PoorFitWarning, match="unlike those"):
        model.transform(cosine(1, **CHANGES[change]))


@pytest.mark.parametrize("method", ["smooth", "denoise", "filter", "cycles", "crossings", "period_over_time"])
def test_each_method_warns(model, method):
    with pytest.warns(PoorFitWarning, match="unlike those"):
        getattr(model, method)(cosine(1, period=28))


def test_the_warning_names_the_trajectories_and_spares_the_others(model):
    with pytest.warns(PoorFitWarning, match=r"Trajectories \[100\] are unlike"):
        model.transform([*map(cosine, range(1, 101)), cosine(101, level=3.0)])


def test_a_vector_field_warns_too(small):
    field = VectorFieldSSM(small.dt).fit(small.observed)
    with warnings.catch_warnings():
        warnings.simplefilter("error", PoorFitWarning)
        field.transform(small.oscillator.simulate(6, 200, dt=0.1, noise=0.05, random_state=1).observed)
    with pytest.warns(PoorFitWarning, match="unlike those"):
        field.transform(3 * small.observed)


def test_the_command_warns(model, tmp_path, capsys):
    hopfsk.save(model, tmp_path / "model.hopfsk")
    for gain, is_told in ((1.0, False), (0.0, True)):
        pd.DataFrame(cosine(1, gain=gain), columns=["y"]).to_csv(tmp_path / "new.csv", index=False)
        assert main(["transform", str(tmp_path / "model.hopfsk"), str(tmp_path / "new.csv")]) == 0
        assert ("unlike those" in capsys.readouterr().err) == is_told


def test_every_method_says_where_the_rhythm_is_absent(model):
    X = cosine(1, gain=np.abs(TIMES - 300) > 100)
    silent, loud = np.abs(TIMES - 320) < 50, (np.abs(TIMES - 300) > 170) & (TIMES > 40)
    for state in (model.smooth(X), model.filter(X), model.stream().update(X)):
        assert np.mean(state.phase_std[silent] > 1.5) > 0.9
        assert np.all(state.phase_std[loud] < 0.3)
    band = model.period_over_time(X)
    assert np.isinf(band.upper[silent]).all()
    assert np.all(band.upper[loud] - band.lower[loud] < 3)


def test_a_single_sample_has_no_period_to_differ(ssm, small):
    with warnings.catch_warnings():
        warnings.simplefilter("error", PoorFitWarning)
        ssm.transform([trajectory[-1:] for trajectory in small.observed])
