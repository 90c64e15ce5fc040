"""What the judge says beside the period, and the script that fits its weights."""

import sys

import numpy as np
import pytest
from helpers import ROOT
from scipy.optimize import approx_fprime

from hopfsk import HopfNormalFormSSM, datasets, fit_each
from hopfsk._periods.scores import fitted_weights

TIMES = np.arange(600.0)


def noisy(values, sd=0.2):
    return (values + np.random.default_rng(0).normal(0, sd, len(values)))[:, None]


def test_a_plain_rhythm_is_sure_and_noise_is_not():
    traces = [noisy(np.cos(TIMES / 4)), noisy(0 * TIMES)]
    fits = fit_each(HopfNormalFormSSM(), traces)
    rhythm, noise = fits.models
    assert rhythm.confidence_ > 0.95 and noise.confidence_ < 0.2
    assert rhythm.candidates_[0, 0] == rhythm.period_ and rhythm.candidates_[:, 1].sum() <= 1 + 1e-9
    assert list(fits.table["confidence"]) == [model.summary().to_dict()["confidence"] for model in fits.models]


def test_aliases_that_fit_equally_well_are_all_listed_and_none_is_given():
    rng = np.random.default_rng(0)
    nights = np.sort(rng.choice(300, 60, replace=False)) + rng.uniform(-0.002, 0.002, 60)
    values = noisy(np.cos(2 * np.pi * nights / 0.7))
    model = HopfNormalFormSSM(time_column=0).fit(np.column_stack([nights, values]))
    frequencies = 1 / model.candidates_[:2, 0]
    assert model.summary().period.value is None
    np.testing.assert_allclose(np.abs(frequencies - np.rint(frequencies)), 1 / 0.7 - 1, atol=0.005)


@pytest.mark.parametrize("observation", ["polynomial", "waveform"])
@pytest.mark.parametrize("band", [(26.0, 40.0), (11.0, 24.3), (70.0, 90.0)])
def test_the_period_never_leaves_its_range(observation, band):
    model = HopfNormalFormSSM(0.3, period=tuple(0.3 * np.array(band)), observation=observation)
    period = model.fit(noisy(np.cos(TIMES / 4))).period_
    assert model.period[0] <= period <= model.period[1]


@pytest.mark.parametrize("kind", datasets.NOISE_KINDS)
def test_no_noise_is_a_sure_rhythm_and_the_verdict_agrees_with_p(kind):
    model = HopfNormalFormSSM(time_column=0, degree=1).fit(
        [each[:2000] for each in datasets.random_recording(1, kind).tables]
    )
    summary = model.summary()
    assert model.p_value_ > 0.001 and summary.period.value is None
    assert ("no evidence" in str(summary).splitlines()[1]) == (model.p_value_ >= 0.05)


def test_a_rhythm_in_the_variance_peaks_where_it_is_loudest():
    rng, times = np.random.default_rng(0), np.arange(6000.0)
    X = ((0.1 + np.exp(6 * (np.cos(2 * np.pi * times / 200) - 1))) * rng.standard_normal(6000))[:, None]
    model = HopfNormalFormSSM().fit(X)
    assert model.summary().in_variance and model.period_ == pytest.approx(200, rel=0.005)
    assert np.abs((model.crossings(X) + 100) % 200 - 100).max() < 20


@pytest.mark.parametrize("kind", datasets.RHYTHM_KINDS)
def test_the_generator_repeats_and_knows_its_truth(kind):
    first, again = (datasets.random_recording(3, kind) for _ in range(2))
    np.testing.assert_array_equal(first.observed, again.observed)
    assert 0 < first.period < np.ptp(first.times) and np.all(np.diff(first.times) > 0)


def test_the_losses_have_the_slopes_that_they_claim(monkeypatch):
    monkeypatch.setattr(sys, "path", [str(ROOT / "benchmarks"), *sys.path])
    import fit_scores

    draws = [fit_scores.measure_periods("short_trace", seed) for seed in range(6)]
    field, weights = fit_scores.Field(draws), fitted_weights()
    of_evidence = fit_scores.evidence_loss(field, field.leaders(weights)[1], np.arange(6) < 4)
    losses = {name: of_evidence for name in weights if name.startswith("evidence:")}
    losses |= {name: fit_scores.choice_loss(field) for name in weights if name.startswith(("merit", "doubt"))}
    for section, loss in losses.items():
        sums = {name: weights[name] for name in losses if name.startswith("evidence") == section.startswith("evidence")}
        names = list(sums[section])

        def value(numbers, section=section, loss=loss, sums=sums, names=names):
            return loss(sums | {section: dict(zip(names, numbers, strict=True))})[0]

        slopes = [loss(sums)[1][section] @ field.terms[name] for name in names]
        np.testing.assert_allclose(
            slopes, approx_fprime(list(sums[section].values()), value, 1e-7), atol=1e-4, rtol=1e-4
        )


@pytest.mark.parametrize("seed", range(4))
def test_a_small_slow_tone_does_not_win_by_borrowing_an_irregular_rhythm(seed):
    rng = np.random.default_rng(seed)
    starts = np.cumsum(60 * np.exp(rng.normal(0, 0.15, 121)))
    times = np.arange(starts[0], starts[-1])
    period = np.diff(starts).mean()
    y = np.cos(2 * np.pi * np.interp(times, starts, np.arange(121))) + 0.5 * np.cos(2 * np.pi * times / period / 7.1)
    model = HopfNormalFormSSM().fit((y + rng.normal(0, 1.5, len(y)))[:, None])
    assert model.period_ == pytest.approx(period, rel=0.05)
