import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import hopfsk
from hopfsk import ComplexGPRegressor, HopfNormalFormSSM

FIXTURES = ROOT / "tests" / "fixtures"


def round_trip(model, folder):
    hopfsk.save(model, folder / "model.hopfsk")
    return hopfsk.load(folder / "model.hopfsk")


@pytest.mark.parametrize(
    "parameters",
    [{"period": (4, 9)}, {"solver": "em", "discretization": "euler"}, {"baseline": "drift", "normal_form": "extended"}],
)
def test_smoother_round_trip(small, tmp_path, parameters):
    X = pd.DataFrame(small.observed[0][:, [0, 1, 0]], columns=["x", "v", "again"])
    model = HopfNormalFormSSM(0.1, degree=3, **parameters).set_output(transform="pandas").fit(X)
    loaded = round_trip(model, tmp_path)
    assert (loaded.get_params(), loaded.summary(), loaded.score(X)) == (
        model.get_params(),
        model.summary(),
        model.score(X),
    )
    pd.testing.assert_frame_equal(loaded.transform(X), model.transform(X), check_exact=True)
    for name in (name for name in vars(model) if name.endswith("_")):
        np.testing.assert_equal(getattr(loaded, name), getattr(model, name))


def test_pipeline_and_sparse_gp_round_trip(small, pipe, tmp_path):
    X = small.observed[0]
    for model in (pipe, ComplexGPRegressor(n_inducing=10, random_state=np.random.default_rng(0)).fit(X, X[:, 0] ** 2)):
        np.testing.assert_array_equal(
            round_trip(model, tmp_path).predict(X, return_std=True), model.predict(X, return_std=True)
        )


@pytest.mark.parametrize(
    ("name", "regime", "observation"),
    [
        ("cycle", "limit_cycle", "polynomial"),
        ("damped", "damped", "polynomial"),
        ("waveform", "limit_cycle", "waveform"),
    ],
)
def test_version_2_still_opens(name, regime, observation):
    with np.load(FIXTURES / "version2-expected.npz") as expected:
        model = hopfsk.load(FIXTURES / f"version2-{name}.hopfsk")
        np.testing.assert_allclose(model.denoise(expected[f"{name}_X"]), expected[name], atol=1e-5)
        assert (model.period_, model.p_value_) == pytest.approx(expected[f"{name}_numbers"])
    assert (model.regime_, model.observation_) == (regime, observation)


@pytest.mark.parametrize(
    ("name", "own_result"),
    [
        ("pooled", lambda model: model.periods_),
        ("forced", lambda model: model.phase_response(np.arange(7.0))),
        ("field", lambda model: model.phase_sensitivity(np.arange(7.0))),
    ],
)
def test_version_2_still_opens_with_pooling_inputs_or_a_field(name, own_result):
    with np.load(FIXTURES / "version2-expected-more.npz") as expected:
        model = hopfsk.load(FIXTURES / f"version2-{name}.hopfsk")
        np.testing.assert_allclose(model.denoise(expected[f"{name}_X"]), expected[name], atol=1e-5)
        np.testing.assert_allclose(own_result(model), expected[f"{name}_own"], atol=1e-5)


@pytest.mark.parametrize(
    ("name", "clock", "n_replicates"), [("changing", "changing", 0), ("bursts", "steady", 0), ("short", "steady", 24)]
)
def test_version_3_still_opens(name, clock, n_replicates):
    with np.load(FIXTURES / "version3-expected.npz") as expected:
        model, X = hopfsk.load(FIXTURES / f"version3-{name}.hopfsk"), expected[f"{name}_X"]
        np.testing.assert_allclose(model.denoise(X), expected[name], atol=1e-3)
        np.testing.assert_allclose(model.episodes(X), expected[f"{name}_episodes"])
        numbers = model.period_, model.standard_errors_["period"], model.p_value_, model.confidence_
        assert numbers == pytest.approx(expected[f"{name}_numbers"])
    assert (model.clock_, model.summary().n_replicates) == (clock, n_replicates)


@pytest.mark.parametrize("name", ["shaped", "plane", "field"])
def test_version_4_still_opens(name):
    with np.load(FIXTURES / "version4-expected.npz") as expected:
        model, X = hopfsk.load(FIXTURES / f"version4-{name}.hopfsk"), expected[f"{name}_X"]
        np.testing.assert_allclose(model.transform(X), expected[name], atol=1e-4)
        np.testing.assert_allclose(model.cycle_bands(np.arange(4.0))[1], expected[f"{name}_band"], atol=1e-4)
        assert model.score(X) == pytest.approx(expected[f"{name}_score"], abs=1e-4)


def test_version_4_still_opens_with_modes_or_an_onset():
    modes, onset = (hopfsk.load(FIXTURES / f"version4-{name}.hopfsk") for name in ("modes", "onset"))
    with np.load(FIXTURES / "version4-expected-more.npz") as expected:
        np.testing.assert_allclose(modes.transform(expected["modes_X"]), expected["modes"], atol=1e-5)
        rates = onset.growth_rate_at([12, 30])
        np.testing.assert_allclose(rates.estimate, expected["onset"][0], atol=1e-6)
        np.testing.assert_allclose(rates, expected["onset"], atol=0.01)  # the band is computed, and not stored
    assert modes.summary().modes[0].period.value == pytest.approx(7, abs=0.02)
    assert onset.summary().onset == pytest.approx(30, abs=0.5)


@pytest.mark.parametrize("file", ["version1-em.hopfsk", "version2-cycle.hopfsk"])
def test_older_models_have_a_steady_clock_and_no_confidence(file):
    model = hopfsk.load(FIXTURES / file)
    assert (model.clock_, model.summary().confidence, np.isnan(model.confidence_)) == ("steady", None, True)
    np.testing.assert_equal(model.candidates_, [[model.period_, np.nan]])


@pytest.mark.parametrize("name", ["pipeline", "drift", "em"])
def test_version_1_still_opens(name):
    with np.load(FIXTURES / "version1-expected.npz") as expected:
        model, X = hopfsk.load(FIXTURES / f"version1-{name}.hopfsk"), expected[f"{name}_X"]
        np.testing.assert_allclose(
            model.predict(X) if name == "pipeline" else model.denoise(X), expected[name], atol=1e-5
        )
        assert (model[0] if name == "pipeline" else model).summary().period.value == pytest.approx(
            expected[f"{name}_period"]
        )


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        document = json.loads(old.read("model.json"))
        change(document)
        for name in old.namelist():
            new.writestr(name, json.dumps(document) if name == "model.json" else old.read(name))
    return target


def test_bad_files_get_clear_errors(ssm, tmp_path):
    good, bad = FIXTURES / "version1-em.hopfsk", tmp_path / "bad"
    for content, message in (
        (good.read_bytes()[:-40], "truncated"),
        (b"", "not a hopfsk"),
        (pickle.dumps(ssm), "not a hopfsk"),
    ):
        bad.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            hopfsk.load(bad)
    with pytest.raises(ValueError, match="not a hopfsk"):
        hopfsk.load(FIXTURES / "version1-expected.npz")
    with pytest.raises(ValueError, match="newer.*Upgrade"):
        hopfsk.load(rewritten(good, bad, lambda document: document.update(version=5)))

    for change in ({"feature_names": 3}, {"channel_names": ["a"]}, {"n_features": 0}):
        with pytest.raises(ValueError, match="damaged"):
            hopfsk.load(rewritten(good, bad, lambda document, change=change: document["model"].update(change)))

    def swap_arrays(document):
        model = document["model"]["state"]["fields"]["fit"]["fields"]["model"]["fields"]
        model["noise"] = model["coef"]

    with pytest.raises(ValueError, match="noise is not valid"):
        hopfsk.load(rewritten(good, bad, swap_arrays))


@settings(max_examples=60)
@given(place=st.floats(0, 1, exclude_max=True), flip=st.integers(1, 255))
def test_a_flipped_byte_is_refused_or_harmless(tmp_path_factory, place, flip):
    good, path = FIXTURES / "version1-em.hopfsk", tmp_path_factory.getbasetemp() / "flipped"
    content = bytearray(good.read_bytes())
    content[int(place * len(content))] ^= flip
    path.write_bytes(content)
    try:
        np.testing.assert_array_equal(hopfsk.load(path).coef_, hopfsk.load(good).coef_)
    except ValueError as error:
        assert str(path) in str(error)


def test_a_failed_save_leaves_the_earlier_file(ssm, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    hopfsk.save(ssm, path := tmp_path / "model.hopfsk")
    before = path.read_bytes()
    monkeypatch.setattr(np, "save", interrupt)
    for model, error in (
        (ssm, KeyboardInterrupt),
        (HopfNormalFormSSM(), NotFittedError),
        (make_pipeline(StandardScaler(), ssm), TypeError),
    ):
        with pytest.raises(error):
            hopfsk.save(model, path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


@pytest.mark.parametrize("container", [lambda names: np.array(names, dtype=object), np.array])
def test_input_columns_in_any_container(tmp_path, container):
    data = hopfsk.datasets.forced(hopfsk.datasets.van_der_pol(), "noise", n_cycles=12, random_state=0)
    frame = pd.DataFrame(data.table, columns=["y", "light"])
    model = HopfNormalFormSSM(data.dt, degree=1, input_columns=container(["light"])).fit(frame)
    hopfsk.save(model, tmp_path / "a.hopfsk")
    np.testing.assert_array_equal(hopfsk.load(tmp_path / "a.hopfsk").transform(frame), model.transform(frame))
