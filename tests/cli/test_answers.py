"""Files as scientists save them get their right answers, in words that suit the command line."""

import argparse
import ast
import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import INPUTS, ROOT

from hopfsk.cli import main
from hopfsk.cli._advice import as_flags

EACH, KNOWN = ["--layout", "traces", "--each"], ["--period", "24", "24"]


@pytest.fixture
def run(capsys):
    def run(command, file, *flags):
        assert main([command, str(INPUTS / file), "--jobs", "1", *map(str, flags)]) == 0
        return capsys.readouterr()

    return run


def table_of(run, file, *flags):
    return pd.DataFrame(json.loads(run("fit", file, *flags, "--json").out))


@pytest.mark.parametrize(
    ("file", "n_rhythmic", "n_traces", "peaks"),
    [
        ("two_sexes.csv", 20, 80, {"m": 6, "f": 18}),
        ("two_doses.csv", None, None, {"dose1": 6, "dose2": 18}),
        ("three_headers.csv", 16, 16, {"ctrl": 16, "drug": 20}),
        ("hyphen_hours.csv", 12, 12, {"all": 6}),
        ("dot_replicates.csv", 8, 8, {}),
        ("dot_replicates_samples.csv", 8, 8, {}),
        ("indexed_genes.csv", 10, 40, {"all": 6}),
        ("hash_corner.txt", 10, 10, {}),
        ("numeric_ids.csv", 10, 10, {}),
    ],
)
def test_a_screen_gives_its_answer(run, file, n_rhythmic, n_traces, peaks):
    table = table_of(run, file, *EACH, *KNOWN)
    assert (table["rhythmic"].sum(), len(table)) == (n_rhythmic or len(table), n_traces or len(table))
    found = table[table["rhythmic"]].groupby("group")["peak_time"].median()
    assert {group: found[group] for group in peaks} == pytest.approx(peaks, abs=0.5)


@pytest.mark.parametrize(
    ("file", "flags", "n_traces"),
    [("wrapped_zt.csv", ["--trajectory-column", "animal", "--each"], 12), ("plate_blocks.txt", EACH, 24)],
)
def test_a_plate_gives_its_periods(run, file, flags, n_traces):
    table = table_of(run, file, *flags)
    assert table["rhythmic"].sum() == len(table) == n_traces and table["period"].median() == pytest.approx(24, abs=0.2)


def test_the_peak_is_on_the_files_own_clock(run):
    assert json.loads(run("fit", "day_and_hour.csv", *KNOWN, "--json").out)["peak_time"] == pytest.approx(17, abs=0.4)


def test_intervals_between_beats(run):
    found = json.loads(run("fit", "beat_intervals.csv", "--intervals", "--json").out)
    assert found["period"] == pytest.approx(0.95, abs=0.005)
    assert "--intervals" in "".join(run("fit", "beat_intervals.csv"))


@pytest.mark.parametrize(("file", "link"), [("onsets_and_offsets.csv", ("a", "b")), ("numbered_units.csv", ("1", "2"))])
def test_a_table_of_events_gives_its_link(run, tmp_path, file, link):
    run("couple", file, "--events", "--out", tmp_path)
    links = pd.read_csv(tmp_path / "links.csv", dtype={"source": str, "target": str}).query("q_value < 0.05")
    assert list(zip(links["source"], links["target"], strict=True)) == [link]


def test_read_shows_the_times_the_groups_and_the_first_rows(run):
    out = run("read", "two_sexes.csv", *EACH, *KNOWN).out
    assert all(text in out for text in ("0, 4, 8, 12, 16, 20", "m (40), f (40)", "m gA0"))


def test_the_terminal_the_table_and_the_report_agree(run, tmp_path):
    out = run("fit", "two_sexes.csv", *EACH, *KNOWN, "--out", tmp_path).out
    report, traces = (tmp_path / "report.html").read_text("utf-8"), pd.read_csv(tmp_path / "traces.csv")
    assert traces.groupby("group")["rhythmic"].sum().tolist() == [10, 10]
    assert out.startswith("m: 10 of 40") and "m: 10 of 40" in report and "--period 24 24" in report
    assert not re.search("Floquet|regime", out) and any(tmp_path.glob("figures/*.svg"))
    changes = pd.read_csv(tmp_path / "conditions.csv").set_index("name")["change"]
    assert set(changes[[f"gA{i}" for i in range(10)]]) == {"changed"}


def test_groups_are_compared_within_the_last_word_of_their_names(tmp_path, capsys):
    hours, rng = np.arange(0, 48, 2), np.random.default_rng(0)
    peaks = pd.Series({"wt Per2": 6, "mutant Per2": 9, "wt Bmal1": 18, "mutant Bmal1": 18}).repeat(4)
    values = 5 + np.cos(2 * np.pi * (hours[:, None] - peaks.to_numpy()) / 24) + rng.normal(0, 0.1, (24, 16))
    pd.DataFrame(values, hours, peaks.index).to_csv(tmp_path / "in.csv", index_label="time (h)")
    assert main(["fit", str(tmp_path / "in.csv"), *EACH, *KNOWN, "--within"]) == 0
    out = capsys.readouterr().out
    assert re.search(r"mutant against wt in Per2: .*peak time \+(2\.9|3)", out) and "in Bmal1: no clear" in out


def test_a_day_in_seconds_is_shown_in_hours(tmp_path, capsys):
    seconds = np.arange(200) * 3600
    values = np.cos(2 * np.pi * seconds / 86400) + np.random.default_rng(0).normal(0, 0.1, 200)
    pd.DataFrame({"time (s)": seconds, "y": values}).to_csv(tmp_path / "in.csv", index=False)
    assert main(["fit", str(tmp_path / "in.csv")]) == 0
    out = capsys.readouterr().out
    assert float(re.search(r"\n  period +(\S+)", out)[1]) == pytest.approx(24, abs=0.1) and "are in h here" in out


def test_no_warning_keeps_the_words_of_python():
    tree = ast.parse((ROOT / "hopfsk" / "_report" / "concerns.py").read_text("utf-8"))
    texts = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant) and isinstance(node.value, str)]
    advice = [text for text in texts if re.search(r"\w='|period=|SSM", text)]
    assert len(advice) > 5
    assert not [text for text in advice if re.search(r"\w='|period=|SSM", as_flags(text, argparse.Namespace()))]


def test_advice_does_not_ask_for_what_was_given(tmp_path, capsys):
    np.savetxt(tmp_path / "noise.txt", np.random.default_rng(0).normal(size=300))
    for flags in ([], ["--period", "20", "28"]):
        assert main(["fit", str(tmp_path / "noise.txt"), *flags]) == 0
        assert ("SHORTEST" in capsys.readouterr().out) == (not flags)


def test_genes_are_compared_one_by_one_within_each_stratum(tmp_path, capsys):
    hours, rng = np.arange(0, 48, 4), np.random.default_rng(0)
    shifts = {"WT_M": 0, "KO_M": 8, "WT_F": 0, "KO_F": 0}
    columns = {
        f"{name}_ZT{t}": np.cos(2 * np.pi * (t - shift - 3 * np.arange(8)) / 24) + rng.normal(0, 0.1, 8)
        for name, shift in shifts.items()
        for t in hours
    }
    pd.DataFrame(columns).rename("g{}".format).to_csv(tmp_path / "in.csv", index_label="gene")
    assert main(["fit", str(tmp_path / "in.csv"), *EACH, *KNOWN, "--within"]) == 0
    out = capsys.readouterr().out
    assert "KO M against WT M: the rhythm differs in 8 of 8" in out and "WT F: the rhythm differs in 0 of 8" in out
