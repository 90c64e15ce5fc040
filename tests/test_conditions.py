"""Whether a rhythm differs between conditions or groups."""

import groups as simulated
import numpy as np
import pandas as pd
import pytest
from helpers import DATA, INPUTS, needs_recordings
from scipy import stats

from hopfsk import HopfNormalFormSSM, compare_rhythms, fit_each, read_recording
from hopfsk.exceptions import DataWarning

HOURS = simulated.DESIGNS["24 times, once"]
DAILY = HopfNormalFormSSM(time_column=0, period=(24, 24))


def screen(n_genes, hours=HOURS, **change):
    return simulated.screen(np.random.default_rng(0), hours, n_genes, **change)


def fits_of(path):
    recording = read_recording(path, layout="traces")
    return fit_each(DAILY, recording.with_times(), groups=recording.groups if path.parent == INPUTS else None)


@pytest.mark.parametrize("change", simulated.NO_CHANGE.values(), ids=simulated.NO_CHANGE)
@pytest.mark.parametrize("n_genes", [29, 30, 3000])
def test_a_difference_in_noise_or_level_is_none_in_rhythm(change, n_genes):
    hours = simulated.DESIGNS["6 times, twice"]
    assert np.mean([simulated.rejected(seed, hours, n_genes, change)[0] for seed in range(3000 // n_genes)]) < 0.07


@pytest.mark.parametrize("change", simulated.CHANGES.values(), ids=simulated.CHANGES)
def test_a_screen_has_the_power_of_a_cosinor_with_an_interaction(change):
    ours, theirs = simulated.rejected(0, simulated.DESIGNS["6 times, twice"], 5000, change)
    assert ours >= theirs > 0.3


def test_the_differences_are_covered():
    table = compare_rhythms(*screen(2000, size=1.5, shift=3, level=1, noise=2), period=24)
    for name, truth in {"half_range": 0.5, "peak_time": 3, "mean_level": 1}.items():
        known = table.dropna(subset=name)
        assert 0.92 < np.mean((known[f"{name}_lower"] < truth) & (truth < known[f"{name}_upper"])) < 0.98
    np.testing.assert_allclose(table["q_value"], stats.false_discovery_control(table["p_value"]))


def test_each_kind_of_change_is_named_against_any_reference():
    wave, late = np.cos(2 * np.pi * HOURS / 24), np.cos(2 * np.pi * (HOURS - 20) / 24)
    pairs = {"same": (wave, wave), "changed": (wave, late), "lost": (wave, 0 * wave), "gained": (0 * wave, wave)}
    X = pd.DataFrame({name: np.r_[b, a] for name, (a, b) in (pairs | {"arrhythmic": (0 * wave,) * 2}).items()}).T
    X += np.random.default_rng(1).normal(0, 0.2, X.shape)
    X.iloc[:, 3] = np.nan
    table = compare_rhythms(X, np.tile(HOURS, 2), np.repeat(["ko", "wt"], 24), period=(20, 28), reference="wt")
    assert list(table["change"]) == list(table["name"]) == list(X.index)
    assert table["peak_time"][1] == pytest.approx(-4, abs=0.7) and table["peak_time"][2:].isna().all()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X, t, c: (X.T, t, c), "Transpose"),
        (lambda X, t, c: (X, t, c[1:]), "one entry"),
        (lambda X, t, c: (X, t, ["a"] * len(c)), "one condition"),
        (lambda X, t, c: (X - np.inf, t, c), "infinity"),
        (lambda X, t, c: (X, 24 * t, c), "unit of the period"),
    ],
)
def test_bad_input_names_its_cause(spoil, message):
    with pytest.raises(ValueError, match=message):
        compare_rhythms(*spoil(*screen(3)), period=24)


def test_a_lost_rhythm_is_a_finding_and_has_no_shift():
    found = fits_of(INPUTS / "lost_rhythm.csv").compare().set_index("quantity")
    assert found["finding"]["half_range"] == "lost" and found["n"]["mean_level"] == 8
    assert found["difference"]["mean_level"] == pytest.approx(-5, abs=0.1)
    assert found.loc["peak_time", ["difference", "p_value"]].isna().all()


def test_a_group_is_rhythmic_though_its_members_are_not():
    (group,) = fits_of(INPUTS / "restless_animals.csv").by_group().itertuples()
    assert group.rhythmic and group.n_rhythmic < 4 and group.peak_time_lower < 14 < group.peak_time_upper


def test_groups_of_noise_are_seldom_rhythmic_and_weak_ones_mostly_are():
    false, shifted, lost, alone, together, _ = np.mean([simulated.one_cohort(seed) for seed in range(20)], axis=0)
    assert (false <= 0.15, shifted <= 0.05, lost > 0.8, alone < 0.3, together > 0.75) == (True,) * 5


def test_groups_are_compared_within_each_stratum():
    peaks = np.repeat([6, 9, 18, 18], 4)[:, None] + np.tile([-0.3, -0.1, 0.1, 0.3], 4)[:, None]
    X = 5 + np.cos(2 * np.pi * (HOURS - peaks) / 24) + np.random.default_rng(0).normal(0, 0.1, (16, 24))
    fits = fit_each(DAILY, [np.c_[HOURS, y] for y in X], groups=np.repeat(["wt", "mutant"] * 2, 4))
    found = fits.compare(within=np.repeat(["Per2", "Bmal1"], 8)).query("quantity == 'peak_time'").set_index("within")
    np.testing.assert_allclose(found["difference"], [3, 0], atol=0.3)
    assert found["q_value"]["Per2"] < 0.01 < found["q_value"]["Bmal1"]
    np.testing.assert_allclose(fits.table["peak_in_cycle"], peaks[:, 0], atol=0.4)
    np.testing.assert_allclose(fits.table["relative_amplitude"], 0.2, atol=0.02)
    with pytest.raises(ValueError, match="No stratum"):
        fits.compare(within=fits.table["group"].tolist())


@pytest.mark.parametrize("is_shared", [False, True])
def test_a_screen_warns_of_a_profile_that_all_its_traces_share(is_shared):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 24)) + is_shared * rng.uniform(0, 1.5, (300, 1)) * np.cos(2 * np.pi * HOURS / 24)
    X[:30] += 3 * np.cos(2 * np.pi * (HOURS / 24 - rng.random((30, 1))))
    assert bool(fit_each(DAILY, [np.c_[HOURS, y] for y in X]).warnings) == is_shared


@needs_recordings
def test_many_hits_of_the_liver_follow_a_shared_profile():
    with pytest.warns(DataWarning, match=r"[12]\d\d of the [23]\d\d rhythmic traces"):
        fits_of(DATA / "liver" / "genes.csv")


def test_a_lone_outlier_changes_nothing():
    X, hours, conditions = screen(100)
    spoilt = np.where(np.arange(48) == 30, 200.0, X)
    X[:, 30] = np.nan
    pd.testing.assert_frame_equal(*(compare_rhythms(each, hours, conditions, period=24) for each in (X, spoilt)))
