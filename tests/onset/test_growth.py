import warnings

import numpy as np
import pandas as pd
import pytest
import stability
from helpers import DATA, needs_recordings
from onset_systems import DT, record
from scipy import integrate, stats

import hopfsk
from hopfsk import HopfNormalFormSSM, datasets
from hopfsk._data.series import Series
from hopfsk._growth import radius_filter
from hopfsk._growth.envelope import envelope_of
from hopfsk._growth.growth import measure_growth
from hopfsk.exceptions import PoorFitWarning

T = np.arange(3000) / 20


def fitted(sizes, noise=0.003, wave=None, **options):
    y = sizes * (np.cos(2 * np.pi * T) if wave is None else wave)
    return HopfNormalFormSSM(1 / 20, **options).fit((y + np.random.default_rng(0).normal(0, noise, len(T)))[:, None])


def flowed(rate, start):
    return integrate.odeint(lambda r, _: r * rate(r), start, T, rtol=1e-9, atol=1e-12)[:, 0]


def covers(model, rate):
    low, high = model.summary().growth_rate.interval
    return low < rate < high


def test_one_step_of_the_filter_has_rices_density():
    model = np.zeros((1, radius_filter.N_PARAMETERS))
    model[0, [radius_filter.RATE, radius_filter.NOISE]] = -0.2, 0.01
    for later in (0.05, 0.2, 0.4):
        sizes = radius_filter.Sizes(np.array([0.3, later]), np.ones(2), np.array([0.0, 1.0]), np.zeros(2))
        sd = np.sqrt(0.01 * (1 + np.exp(-0.4)))
        expected = stats.rice.logpdf(later, 0.3 * np.exp(-0.2) / sd, scale=sd)
        assert radius_filter.predict(model, sizes).log_densities[0, 1] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("sizes", "rate", "regime"),
    [
        (np.exp(-0.03 * T), -0.03, "damped"),
        (np.exp(-0.004 * T), -0.004, "damped"),
        (np.exp(-0.03 * T) * np.exp(-0.8 * np.maximum(T - 60, 0)), -0.03, "damped"),
        (np.exp(-0.02 * (T - 40)) / (1 + np.exp(-2 * (T - 40))), -0.02, "damped"),
        (np.exp(-0.05 * (T % 50)), -0.05, "damped"),
        (flowed(lambda r: 0.1 * (1 - r**2), 0.01), 0.1, "limit_cycle"),
        (flowed(lambda r: 0.1 * (1 - r), 0.001), 0.1, "limit_cycle"),
        (flowed(lambda r: 0.1 * (1 - r**4), 0.001), 0.1, "limit_cycle"),
        (flowed(lambda r: 0.3 * (1 - r**2), 1e-7) * np.exp(-np.maximum(T - 120, 0)), 0.3, "limit_cycle"),
    ],
    ids=["decay", "slow", "stopped", "soft attack", "blows", "cubic", "quadratic", "quintic", "a note"],
)
def test_a_transient_gives_its_rate(sizes, rate, regime):
    model = fitted(sizes)
    assert (model.regime_, model.growth_rate_) == (regime, pytest.approx(rate, rel=0.2))
    assert abs(model.growth_rate_ - rate) < 3 * model.standard_errors_["growth_rate"] < 0.9 * abs(rate)
    assert abs(model.alpha_ - rate) < 3 * model.standard_errors_["alpha"]


def test_a_rate_that_changes_with_the_amplitude_is_told():
    summary = fitted(flowed(lambda r: -0.02 - 0.08 * r**2, 1.0)).summary()
    assert summary.growth_rate.value == pytest.approx(-0.02, rel=0.1)
    assert summary.damping_ratio == pytest.approx(0.02 / (2 * np.pi), rel=0.1)
    assert summary.large_amplitude_rate < -0.05 and "rate changes" in str(summary)
    assert fitted(np.exp(-0.03 * T)).summary().large_amplitude_rate is None


def test_a_steady_tone_has_no_rate():
    model = fitted(1.0, noise=0.1)
    assert (model.regime_, model.standard_errors_["growth_rate"]) == ("limit_cycle", np.inf)
    assert model.summary().to_dict()["growth_rate"] is None


@pytest.mark.parametrize(("rate", "regime"), [(-0.15, "damped"), (0.0, "undecided"), (0.15, "limit_cycle")])
def test_noise_shows_the_rate_on_both_sides(rate, regime):
    X = record(np.random.default_rng(1), "van der Pol", rate, 1000)
    model = HopfNormalFormSSM(DT).fit(X)
    assert model.regime_ == regime and covers(model, rate)
    assert model.growth_rate_ == pytest.approx(rate, abs=0.05)
    rounded = HopfNormalFormSSM(DT).fit(X.astype(np.float32))
    assert rounded.growth_rate_ == pytest.approx(model.growth_rate_, abs=0.002)


def test_a_drifting_gain_draws_a_warning():
    X = record(np.random.default_rng(2), "van der Pol", 0.15, 600)
    with pytest.warns(PoorFitWarning, match="growth rate may be biased"):
        HopfNormalFormSSM(DT).fit(X * np.geomspace(1, 0.4, len(X))[:, None])


def test_a_bistable_rhythm_is_named_with_its_threshold():
    rng = np.random.default_rng(0)
    starts = 0.3, 0.4, 0.48, 0.6, 0.7, 1.1
    X = [record(rng, "subcritical", -0.2, 60, 0.02, 0.003, start) for start in starts]
    summary = HopfNormalFormSSM(DT).fit(X).summary()
    assert (summary.regime, summary.threshold) == ("limit_cycle", pytest.approx(0.526, rel=0.15))
    assert "bistable" in str(summary) and summary.growth_rate.value == pytest.approx(-0.2, rel=0.15)


def test_a_laser_like_chaos_is_no_cycle():
    def lorenz(s, _):
        return [10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - 8 / 3 * s[2]]

    x = integrate.odeint(lorenz, [1, 1, 20], 0.1 * np.arange(4200))[200:, :1]
    assert HopfNormalFormSSM().fit(x**2).regime_ != "limit_cycle"


def test_a_weak_mode_borrows_no_harmonics_from_a_louder_tone():
    rng = np.random.default_rng(0)
    X = record(rng, "van der Pol", -0.15)
    X = (
        X / X.std()
        + 5 * np.cos(2 * np.pi * 3.02 * DT * np.arange(len(X)) + np.cumsum(rng.normal(0, 0.05, len(X))))[:, None]
    )
    assert HopfNormalFormSSM(DT, period=(0.8, 1.25)).fit(X).regime_ != "limit_cycle"


@pytest.mark.parametrize(
    ("kind", "wrong"), [("plucked", "limit_cycle"), ("light_damping", "limit_cycle"), ("waning", "damped")]
)
def test_fading_rhythms_get_no_wrong_verdict(kind, wrong):
    regimes = [
        HopfNormalFormSSM(time_column=0).fit(datasets.random_recording(seed, kind, faults=False).tables).regime_
        for seed in range(4)
    ]
    assert regimes.count(wrong) <= 1


def test_the_rate_is_saved_and_tabled(tmp_path):
    X = [
        np.exp(rate * T) * np.cos(2 * np.pi * T) + np.random.default_rng(0).normal(0, 0.01, len(T))
        for rate in (-0.02, -0.04)
    ]
    fits = hopfsk.fit_each(HopfNormalFormSSM(1 / 20), X)
    np.testing.assert_allclose(
        fits.table[["growth_rate", "damping_ratio"]], np.outer([0.02, 0.04], [-1, 0.5 / np.pi]), rtol=0.05
    )
    assert (fits.table.growth_rate_lower < fits.table.growth_rate_upper).all()
    hopfsk.save(fits.models[0], tmp_path / "model")
    assert hopfsk.load(tmp_path / "model").summary() == fits.models[0].summary()


@needs_recordings
@pytest.mark.parametrize("name", ["wake_100", "bridge_mid_span", "wheel_torsion", "rlc_authors"])
def test_real_rates(name):
    index = pd.read_csv(DATA / "dynamics" / "index.csv")
    with warnings.catch_warnings():  # the benchmark silences them
        found = stability.judged(DATA, index[index.file == f"dynamics/{name}"].iloc[0])
    assert found["right"] and found["rounding"] < 1


@pytest.mark.parametrize("n_cycles", [11, 13, 1900, 3200, 20_000])
def test_a_decay_gives_its_rate_at_every_length(n_cycles):
    t = np.arange(16 * n_cycles)
    y = np.exp(-2 * t / len(t)) * np.cos(2 * np.pi * t / 16) + np.random.default_rng(0).normal(0, 0.02, len(t))
    growth, _ = measure_growth(envelope_of(Series(y[:, None], 1.0 * t, np.array([0, len(t)])), 16.0))
    assert growth.rate == pytest.approx(-2 / len(t), rel=0.05) and growth.lower < -2 / len(t) < growth.upper < 0
