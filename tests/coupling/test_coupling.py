"""Who drives whom, against networks whose links are known."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, needs_recordings
from sklearn.metrics import r2_score

from hopfsk import HopfNormalFormSSM, baselines, coupling_from_events, datasets, fit_coupling, plotting
from hopfsk.cli import main
from hopfsk.exceptions import DataWarning, NoOscillationWarning, UndeterminedWarning

CIRCLE = np.linspace(0, 2 * np.pi, 40, endpoint=False)


def phase_pair(rng, speeds, strength=0.0, n_cycles=200, jitter=0.02):
    """The events of two phases, where the first adds strength × sin(their difference) to the second's frequency."""
    step, omegas = 0.05, 2 * np.pi * np.array(speeds)
    kicks = 2 * np.pi * jitter * np.sqrt(step * omegas / (2 * np.pi)) * rng.standard_normal((int(n_cycles / step), 2))
    phases = np.cumsum(kicks + step * omegas, axis=0) + rng.uniform(0, 2 * np.pi, 2)
    gained = 0.0
    for row in phases if strength else ():
        row[1] += gained
        gained += step * strength * np.sin(row[0] - row[1])
    times = step * np.arange(len(phases))
    return [np.interp(2 * np.pi * np.arange(2, each[-1] // (2 * np.pi)), each, times) for each in phases.T]


def links_of(coupling):
    return coupling.table.query("q_value < 0.05")[["source", "target"]].to_numpy().tolist()


@pytest.fixture(scope="module")
def chain():
    links = 0.05 * np.eye(3, k=1)
    return datasets.coupled(datasets.van_der_pol(), links, [1, 1.1, 1.01], n_cycles=150, random_state=0)


@pytest.fixture(scope="module")
def found(chain):
    return fit_coupling(HopfNormalFormSSM(chain.dt), chain.observed, names=["a", "b", "c"], random_state=0)


def test_the_function_and_its_band_match_the_equation():
    coupling = coupling_from_events(phase_pair(np.random.default_rng(1), [1, 1.1], 0.25), random_state=0)
    band, truth = coupling.function(0, 1, CIRCLE), 0.25 * np.sin(CIRCLE)
    assert links_of(coupling) == [[0, 1]]
    assert r2_score(truth, band.estimate) > 0.95
    assert np.mean((band.lower < truth) & (truth < band.upper)) > 0.7
    assert coupling.table["strength"][0] == pytest.approx(0.25, rel=0.15)


def test_a_chain_of_traces_has_no_shortcut(chain, found):
    assert links_of(found) == [["a", "b"], ["b", "c"]]
    assert r2_score(chain.function(0, 1, CIRCLE), found.function("a", "b", CIRCLE).estimate) > 0.9
    assert "a acts on b" in repr(found) and "hidden driver" in found.warnings[-1]


@pytest.mark.parametrize("speeds", [(1, 1), (1, 1.1), (0.27, 1)])
def test_unlinked_pairs_are_seldom_linked(speeds):
    rng = np.random.default_rng(1)
    pairs = (phase_pair(rng, speeds, n_cycles=120) for _ in range(50))
    p_values = np.array([coupling_from_events(pair, random_state=0).table["p_value"] for pair in pairs])
    assert np.mean(p_values < 0.05) <= 0.1 and 0.35 < p_values.mean() < 0.7


def test_a_locked_pair_gets_its_direction_and_no_curve():
    coupling = coupling_from_events(phase_pair(np.random.default_rng(2), [1, 1.01], 0.5), random_state=0)
    assert links_of(coupling) == [[0, 1]] and coupling.table["locking"][0] > 0.9
    with pytest.warns(UndeterminedWarning, match="locked"):
        assert np.isnan(coupling.function(0, 1, CIRCLE).estimate).all()


def test_gaps_and_missed_events_only_cost_their_cycles():
    rng = np.random.default_rng(3)
    source, target = phase_pair(rng, [1, 1.1], 0.25)
    coupling = coupling_from_events([source[np.abs(source - 100) > 30], target[rng.random(len(target)) > 0.05]])
    assert coupling.table["p_value"][0] < 1e-4 and 110 < coupling.table["n_cycles"][0] < 155
    assert coupling.table["strength"][0] == pytest.approx(0.25, rel=0.25)


def test_the_result_depends_on_neither_the_workers_nor_the_clock():
    rng = np.random.default_rng(4)
    events = [each for _ in range(5) for each in phase_pair(rng, rng.uniform(0.9, 1.1, 2), 0.2, n_cycles=60)]
    dated = [np.datetime64("2024-01-01") + pd.to_timedelta(each, "s").to_numpy() for each in events]
    plain = coupling_from_events(events, random_state=0).table
    pd.testing.assert_frame_equal(coupling_from_events(dated, n_jobs=2, random_state=0).table, plain, rtol=1e-4)


def test_too_few_cycles_and_no_rhythm_are_said(chain):
    with pytest.warns(DataWarning, match="too few"):
        coupling_from_events([each[:20] for each in chain.events])
    noise = np.random.default_rng(0).normal(size=chain.observed[0].shape)
    with pytest.warns(NoOscillationWarning, match="'noise'"):
        coupling = fit_coupling(HopfNormalFormSSM(chain.dt), [chain.observed[0], noise], names=["a", "noise"])
    assert coupling.table["p_value"].isna().all()


@pytest.mark.parametrize(
    ("events", "names", "words"),
    [
        ([[1, 2]], None, "at least two"),
        ([[1], [2]], ["a", "a"], "name of its own"),
        ([[1], [np.inf]], None, "infinite"),
    ],
)
def test_bad_events(events, names, words):
    with pytest.raises(ValueError, match=words):
        coupling_from_events(events, names=names)


def test_the_circle_map_finds_a_plain_link():
    p_values = baselines.CircleMap().fit(phase_pair(np.random.default_rng(0), [1, 1.1], 0.25)).p_values_
    assert p_values[0, 1] < 1e-6 < p_values[1, 0]


def test_the_displays_show_the_table_and_the_function(found):
    strengths = plotting.LinkDisplay.from_coupling(found).strengths
    np.testing.assert_array_equal(~np.isnan(strengths), np.eye(3, k=1))
    curve = plotting.CouplingFunctionDisplay.from_coupling(found, "a", "b").ax_.lines[0]
    np.testing.assert_allclose(curve.get_ydata(), found.function("a", "b", curve.get_xdata()).estimate)


@pytest.mark.parametrize("form", ["traces", "events", "labelled events"])
def test_the_command(chain, tmp_path, capsys, form):
    columns = dict(zip("abc", chain.observed[..., 0] if form == "traces" else chain.events, strict=True))
    table = pd.DataFrame({name: pd.Series(values) for name, values in columns.items()})
    table = table.melt().dropna() if form == "labelled events" else table
    table.to_csv(path := tmp_path / "a.csv", index=False)
    flags = ["--dt", str(chain.dt)] if form == "traces" else ["--events"]
    assert main(["couple", str(path), *flags, "--json", "--out", str(tmp_path / "out")]) == 0
    printed = pd.DataFrame(json.loads(capsys.readouterr().out)["links"])
    assert printed.query("q_value < 0.05")["source"].tolist() == ["a", "b"]
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out" / "links.csv"), printed)
    curve = pd.read_csv(tmp_path / "out" / "functions.csv").query("source == 'a'")
    assert np.ptp(curve["estimate"]) / 2 == pytest.approx(0.05, rel=0.25)
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert report.index("b acts on c") < report.index("<h2>Data") < report.index("<h2>Links")


def test_the_reading_flags_act_on_events(chain, tmp_path, capsys):
    events = dict(zip("ab", chain.events, strict=False))
    longer = pd.DataFrame({"x": np.arange(2000) / 3, "y": np.arange(2000) / 7})
    padded = pd.DataFrame({name: pd.Series(times) for name, times in events.items()})
    padded = padded.reindex(range(len(padded) + 5)).fillna(-999)
    (path := tmp_path / "a.csv").write_text(longer.to_csv(index=False) + "\n" + padded.to_csv(index=False))
    flags = ["--table", "2", "--missing", "-999", "--from", "100", "--to", "600", "--period", "6"]
    assert main(["couple", str(path), "--events", *flags]) == 0
    told = capsys.readouterr().err
    for name, times in events.items():
        assert f"{name}: {np.sum((times >= 100) & (times <= 600))} events" in told
    assert "--period does nothing" in told


def test_the_command_refuses_one_rhythm_and_traces_as_events(chain, tmp_path, capsys):
    np.savetxt(path := tmp_path / "a.txt", chain.observed[0])
    for flags, words in (([], "at least two"), (["--events"], "does not rise")):
        assert main(["couple", str(path), *flags]) == 1
        assert words in capsys.readouterr().err


@needs_recordings
def test_partners_who_tap_together():
    taps = np.load(DATA / "coupling" / "taps.npz")
    n_found = dict.fromkeys("1234", 0)
    for name in (name[:-1] for name in taps if name.startswith("pair") and name.endswith("_a")):
        p_values = coupling_from_events([taps[name + "a"], taps[name + "b"]], random_state=0).table["p_value"]
        n_found[name[-2]] += np.sum(p_values < 0.05)
    assert n_found["1"] + n_found["3"] >= 24 and n_found["2"] + n_found["4"] <= 4


@needs_recordings
def test_breathing_acts_on_its_own_heart_and_a_strangers_does_not():
    person, stranger = np.load(DATA / "coupling" / "heart_and_breath.npz"), np.load(DATA / "recordings" / "airflow.npz")
    times = np.arange(0, person["beats"][-1], 0.02)
    heart = np.histogram(person["beats"], np.append(times, np.inf) - 0.01)[0] * 1.0
    for file, name, acts in ((person, "airflow", True), (stranger, "y", False)):
        breath = np.interp(times, file["dt"] * np.arange(len(file[name])), file[name])
        coupling = fit_coupling(HopfNormalFormSSM(0.02), [breath, heart], random_state=0)
        driven = HopfNormalFormSSM(0.02, input_columns=[1]).fit(np.column_stack([heart, breath]))
        assert (coupling.table["p_value"][0] < 0.05) == driven.summary().inputs[0].acts == acts
