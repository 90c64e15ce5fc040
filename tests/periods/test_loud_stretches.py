import numpy as np
import pytest
from scipy.signal import lfilter

from hopfsk import HopfNormalFormSSM


def ring_down(decay, n_decays, noise, delay=0.0, seed=1):
    """Its period is 1, and it falls by a factor of e in `decay` cycles."""
    t = np.arange(int(12 * decay * n_decays)) / 12 - delay * decay * n_decays
    wave = np.exp(-t.clip(0) / decay) * np.sin(2 * np.pi * t) * (t > 0)
    return (wave + np.random.default_rng(seed).normal(0, noise, len(t)))[:, None]


@pytest.mark.parametrize("n_decays", [15, 25, 300])
@pytest.mark.parametrize(("decay", "noise"), [(1, 0.01), (10, 0.1)])
def test_a_quiet_tail_hides_no_ring_down(decay, noise, n_decays):
    model = HopfNormalFormSSM(dt=1 / 12).fit(ring_down(decay, n_decays, noise))
    assert model.regime_ == "damped" and model.period_ == pytest.approx(1, rel=0.02)
    assert model.growth_rate_ == pytest.approx(-1 / decay, rel=0.15)


def test_the_blow_may_come_late_and_in_each_trajectory():
    X = [ring_down(5, 200, 0.02, delay, seed) * [1, -3] for seed, delay in enumerate([0.2, 0.6])]
    model = HopfNormalFormSSM(dt=1 / 12).fit([x + np.random.default_rng(9).normal(0, 0.02, x.shape) for x in X])
    assert model.regime_ != "none" and model.period_ == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("kind", ["white burst", "red burst", "relaxation", "bump"])
def test_a_loud_stretch_is_no_rhythm_by_itself(kind):
    t, n_found = np.arange(2000), 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        fading = np.exp(-t / rng.uniform(10, 60))
        loud = {
            "white burst": fading * rng.normal(size=len(t)),
            "red burst": fading * lfilter([0.5], [1, -0.85], rng.normal(size=len(t))),
            "relaxation": fading,
            "bump": np.exp(-(((t - 700) / rng.uniform(10, 60)) ** 2)),
        }[kind]
        n_found += HopfNormalFormSSM().fit((loud + rng.normal(0, 0.03, len(t)))[:, None]).regime_ != "none"
    assert n_found <= 1
