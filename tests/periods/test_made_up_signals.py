"""Small files with the shapes of real recordings, each of which stands for a kind."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

from hopfsk import HopfNormalFormSSM, read_recording

INPUTS = ROOT / "tests" / "inputs"


def fit(name, **options):
    return HopfNormalFormSSM(time_column=0).fit(read_recording(INPUTS / name, **options).with_times())


@pytest.mark.parametrize(
    ("name", "options", "period", "tolerance"),
    [
        ("pulse.txt", {"rate": 100}, 1.0, 0.01),
        ("zero_floor.txt", {"dt": 1 / 6}, 24, 0.01),
        ("bouts.txt", {"dt": 1 / 60}, 24, 0.03),
        ("beat.txt", {"dt": 1}, 12.42, 0.001),
        ("flicker.csv", {"layout": "traces"}, None, 0),
        ("star_nightly.dat", {}, 3.8, 0.001),
        ("star_bursts.csv", {}, 0.11, 0.001),
        ("star_alias.csv", {}, 0.56, 0.001),
        ("acrophase.csv", {}, 24, 0.01),
        ("wrist_a.csv", {}, 1440, 0.02),
        ("wrist_b.csv", {}, 1440, 0.02),
        ("heart_sounds.txt", {"rate": 500}, 0.793, 0.02),
        ("short_ecg.csv", {}, 1.068, 0.02),
        ("gyro_norm.csv", {}, 1.06, 0.02),
    ],
)
def test_the_period(name, options, period, tolerance):
    assert fit(name, **options).summary().period.value == (period and pytest.approx(period, rel=tolerance))


def test_the_daily_tides_are_other_periods():
    model = fit("mixed_tide.csv")
    assert model.summary().period.value == pytest.approx(12.42, rel=0.002)
    assert np.any(np.abs(model.other_periods_ - 23.93) < 0.2)
    assert np.any(np.abs(model.other_periods_ - 25.82) < 0.2)


def test_an_instruments_tone_is_another_period():
    model = fit("eeg_tone.txt", rate=125)
    assert model.summary().period.value == pytest.approx(0.208, rel=0.05)
    assert model.other_periods_[0] == pytest.approx(0.04, rel=0.002)


def test_growth_on_to_a_cycle():
    model = HopfNormalFormSSM(time_column="time", trajectory_column="run").fit(pd.read_csv(INPUTS / "onset_runs.csv"))
    assert model.regime_ == "limit_cycle"
    assert model.summary().period.value == pytest.approx(9.378, rel=0.003)
    assert model.summary().floquet_exponent.value == pytest.approx(-0.07, rel=0.15)


def test_a_slowly_fading_pendulum_is_damped():
    model = fit("pendulum.csv")
    assert model.regime_ == "damped"
    assert model.summary().period.value == pytest.approx(1.425, rel=0.005)


def test_a_long_record_keeps_its_count_of_cycles():
    assert fit("long_beats.npz").summary().n_cycles == pytest.approx(2000, rel=0.02)
