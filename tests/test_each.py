"""Plates: the table of traces, groups, synchrony, and the measures in every summary."""

import json
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, needs_recordings
from joblib import parallel_config
from scipy import stats
from sklearn import config_context, get_config

import hopfsk
from hopfsk import HopfNormalFormSSM, fit_each, plotting
from hopfsk.cli import main

HOURS = np.arange(0, 120, 2.0)
GROUPS = ["control"] * 4 + ["mutant"] * 4


def well(rng, period=24.0, peak=6.0, size=1.0, level=5.0, noise=0.1):
    return level + size * np.cos(2 * np.pi * (HOURS - peak) / period) + rng.normal(0, noise, len(HOURS))


@pytest.fixture(scope="module")
def wells():
    """The control peaks on both sides of the start."""
    rng = np.random.default_rng(0)
    control = [well(rng, period, peak) for period, peak in zip((23.8, 24, 24.1, 24.2), (-1, -0.5, 0.5, 1), strict=True)]
    return control + [well(rng, period, 3 + period - 27, 2) for period in (26.7, 26.9, 27.1, 27.4)]


@pytest.fixture(scope="module")
def fits(wells):
    return fit_each(HopfNormalFormSSM(2.0), wells, groups=GROUPS)


def test_groups_are_compared_by_welchs_test_and_on_the_circle(fits):
    found, table = fits.compare().set_index("quantity"), fits.table
    for quantity, true in (("period", 3.0), ("half_range", 1.0)):
        test = stats.ttest_ind(table[quantity][4:], table[quantity][:4], equal_var=False)
        np.testing.assert_allclose(
            found.loc[quantity, ["lower", "upper", "p_value"]].astype(float), [*test.confidence_interval(), test.pvalue]
        )
        assert found["difference"][quantity] == pytest.approx(true, abs=0.15)
    assert table["peak_time"][:2].min() > 22
    assert found["difference"]["peak_time"] == pytest.approx(3, abs=0.3)
    assert found["lower"]["peak_time"] > 1
    np.testing.assert_allclose(fits.compare("mutant")["difference"], -found["difference"])
    with pytest.raises(ValueError, match="The groups are"):
        fits.compare("knockout")


def test_synchrony_is_kuramotos_order_parameter(fits):
    phases = 2 * np.pi * (HOURS[:, None] - [-1, -0.5, 0.5, 1]) / [23.8, 24, 24.1, 24.2]
    order = fits.synchrony()
    np.testing.assert_array_equal(order.index, HOURS)
    np.testing.assert_allclose(order["control"], np.abs(np.exp(1j * phases).mean(axis=1)), atol=0.02)


def test_bad_traces_get_a_reason_and_noise_is_no_discovery(wells):
    noise = np.random.default_rng(1).normal(size=60)
    traces = [wells[0], np.full(60, np.nan), np.ones(60), np.r_[np.inf, noise], noise]
    table = (result := fit_each(HopfNormalFormSSM(2.0), traces, names=list("abcde"))).table
    assert [model is None for model in result.models] == [False, True, True, True, False]
    assert all(word in text for word, text in zip(("NaN", "constant", "infinity"), table["error"][1:4], strict=True))
    assert table["q_value"][0] == pytest.approx(2 * table["p_value"][0], rel=1e-9, abs=0)
    assert table["q_value"][4] > 0.05 and table.loc[4, ["period", "peak_time", "half_range"]].isna().all()
    assert "Floquet" not in table["warnings"][0]
    with pytest.raises(ValueError, match="one entry for each of the 5"):
        fit_each(HopfNormalFormSSM(), traces, groups=["a"])
    with pytest.raises(ValueError, match="degree"):
        fit_each(HopfNormalFormSSM(degree=99), traces)


def test_a_long_table_of_dates_keeps_its_names_and_its_clock(wells):
    start = pd.Timestamp("2024-03-01 09:00")
    times = start + pd.to_timedelta(HOURS, unit="h")
    long = pd.concat(
        pd.DataFrame({"well": name, "t": times, "y": y}) for name, y in zip("DCBA", wells[4:], strict=True)
    )
    estimator = HopfNormalFormSSM(time_column="t", trajectory_column="well")
    result = fit_each(estimator, long, groups={"A": 1, "B": 1, "C": 2, "D": 2})
    assert (list(result.table["name"]), list(result.table["group"])) == (list("DCBA"), [2, 2, 1, 1])
    np.testing.assert_allclose((result.table["peak_time"] - start) / pd.Timedelta("1h"), [2.7, 2.9, 3.1, 3.4], atol=0.3)
    assert result.synchrony().index[0] == start


def test_workers_change_nothing(wells, fits):
    pd.testing.assert_series_equal(
        fit_each(HopfNormalFormSSM(2.0), wells * 2, n_jobs=2).table["period"][:8], fits.table["period"]
    )


@pytest.mark.parametrize("trend", [0.0, 0.03])
def test_peak_time_size_and_level_are_covered_on_the_datas_clock(trend):
    truths, errors = {"peak_time": 1018.0, "half_range": 0.7, "mean_level": 5.0}, []
    for seed in range(15):
        y = well(np.random.default_rng(seed), peak=18, size=0.7, noise=0.2) + trend * (HOURS - HOURS.mean())
        summary = HopfNormalFormSSM(time_column=0).fit(np.column_stack([1000 + HOURS, y])).summary()
        errors.append(
            [
                (getattr(summary, name).value - true) / getattr(summary, name).standard_error
                for name, true in truths.items()
            ]
        )
    sizes = np.sqrt(np.mean(np.square(errors), axis=0))
    assert np.all((sizes > 0.4) & (sizes < 1.5)), sizes


def test_the_period_is_followed_as_it_slows():
    periods = np.linspace(21, 28, 480)
    y = (np.cos(np.cumsum(2 * np.pi / periods)) + np.random.default_rng(0).normal(0, 0.2, 480))[:, None]
    band = HopfNormalFormSSM().fit(y).period_over_time(y)
    np.testing.assert_allclose(band.estimate[24:-28], periods[24:-28], rtol=0.04)
    assert np.mean((band.lower < periods) & (periods < band.upper)) > 0.9
    assert band.upper[0] < band.lower[-1]


def test_plots_use_the_datas_own_clock(wells):
    frame = pd.DataFrame({"year": 1700 + HOURS.astype(int), "y": wells[0]})
    model = HopfNormalFormSSM(time_column="year").fit(frame)
    for display in (plotting.FitDisplay, plotting.PhaseDisplay, plotting.PeriodDisplay):
        assert np.ravel(display.from_estimator(model, frame).ax_)[0].get_xlim()[0] > 1690


def test_the_command_line_takes_groups_from_names_or_a_file(wells, tmp_path, capsys):
    names = [f"{group} with a very long description of its genotype" for group in GROUPS]
    pd.DataFrame(np.column_stack([48 + HOURS, *wells]), columns=["time (h)", *names]).to_csv(
        tmp_path / "p.csv", index=False
    )
    command = ["fit", str(tmp_path / "p.csv"), "--layout", "traces", "--each"]
    assert main([*command, "--out", str(tmp_path / "out")]) == 0
    out, err = capsys.readouterr()
    assert max(map(len, out.splitlines())) <= 120 and "not determined" in out and "Fitting" not in err
    assert pd.read_csv(tmp_path / "out" / "comparison.csv")["difference"][0] == pytest.approx(3, abs=0.15)
    assert pd.read_csv(tmp_path / "out" / "traces.csv")["peak_time"][4] == pytest.approx(48 + 2.7, abs=0.3)
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert report.index("<h2>Synchrony") < report.index("<h2>Actograms") < report.index("<h2>Groups")

    (tmp_path / "groups.csv").write_text(f"well;group\n{names[0]};a\n{names[0]} (2);b\n")
    assert main([*command, "--json", "--groups", str(tmp_path / "groups.csv")]) == 0
    out, err = capsys.readouterr()
    assert [row["group"] for row in json.loads(out)] == ["a", "b", "a", "a"] + ["no group"] * 4
    assert "4 traces" in err


@needs_recordings
def test_genotypes_differ_and_neurons_lose_synchrony_while_uncoupled():
    plate = hopfsk.read_recording(DATA / "circadian" / "wt_prr_simpl.csv", layout="traces")
    found = fit_each(HopfNormalFormSSM(2.0), plate.trajectories[:16], groups=plate.groups[:16]).compare().iloc[0]
    assert 4 < found["lower"] < 6.5 < found["upper"]
    neurons = list(np.loadtxt(DATA / "scn" / "scn1.csv", delimiter=",").T[::12])
    order = fit_each(HopfNormalFormSSM(), neurons).synchrony()["all"]
    assert order[186:234].mean() + 0.15 < min(order[42:90].mean(), order[378:].mean())


def short_wells():
    hours, rng = np.arange(0, 48, 2.0), np.random.default_rng(0)
    periods = {"a": 22, "b": 22, "c": 22, "d": 26, "e": 26, "f": 26}
    return [
        pd.Series(np.cos(2 * np.pi * hours / p) + rng.normal(0, 0.05, 24), name=name) for name, p in periods.items()
    ]


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_groups_go_by_name_in_any_order(kind):
    groups = kind(dict(zip("fedcba", ["slow"] * 3 + ["fast"] * 3, strict=True)))
    fits = fit_each(HopfNormalFormSSM(2, period=(20, 28)), short_wells(), groups=groups)
    assert fits.compare("fast")["difference"][0] == pytest.approx(4, abs=0.4)


def test_groups_that_name_only_some_traces_are_refused():
    groups = pd.Series(["slow"] * 3 + ["fast"] * 3, list("fedcbz"))
    with pytest.raises(ValueError, match="missing entry for the trace 'a'"):
        fit_each(HopfNormalFormSSM(2, period=(20, 28)), short_wells(), groups=groups)


def test_the_multiprocessing_backend_gives_the_same_table():
    wells = [well.to_numpy() for well in 2 * short_wells()]
    with parallel_config("multiprocessing"):
        table = fit_each(HopfNormalFormSSM(2), wells, n_jobs=2).table
    pd.testing.assert_frame_equal(table, fit_each(HopfNormalFormSSM(2), wells).table)


@pytest.mark.parametrize("name", ["PeakTimeDisplay", "PeriodDisplay", "SynchronyDisplay"])
def test_a_legend_keeps_a_name_that_begins_with_an_underscore(name):
    fits = fit_each(HopfNormalFormSSM(2, period=(20, 28)), short_wells(), groups=["_fast"] * 3 + ["slow"] * 3)
    legend = getattr(plotting, name).from_fits(fits).ax_.get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["_fast", "slow"]


class Reporter(HopfNormalFormSSM):
    """Its error says where it ran."""

    def fit(self, X, y=None):
        warnings.warn("For the table.", hopfsk.exceptions.DataWarning, stacklevel=1)
        raise ValueError(f"{get_config()['working_memory']} {threading.current_thread() is threading.main_thread()}")


@pytest.mark.parametrize("n_traces", [8, 9])
def test_workers_get_the_configuration_and_leave_the_warnings_alone(n_traces):
    with warnings.catch_warnings(), parallel_config("threading", n_jobs=2), config_context(working_memory=77):
        warnings.simplefilter("error")
        before = list(warnings.filters)
        table = fit_each(Reporter(), [np.arange(9.0)] * n_traces).table
        assert warnings.filters == before
    assert list(table["error"]) == ["77 True"] + [f"77 {n_traces == 8}"] * (n_traces - 1)


def test_a_short_trace_is_the_same_in_a_batch_and_alone():
    rng, estimator = np.random.default_rng(0), HopfNormalFormSSM(1, period=(20, 28))
    traces = [np.cos(2 * np.pi * np.arange(n) / 24)[:, None] + rng.normal(0, 0.1, (n, 1)) for n in (50, 51)]
    periods = fit_each(estimator, traces).table["period"]
    np.testing.assert_allclose(periods, [estimator.fit(trace).period_ for trace in traces])
    np.testing.assert_allclose(periods, 24, rtol=0.04)


@pytest.mark.parametrize("n_clocks", [2, 3])
def test_synchrony_on_shared_and_on_resampled_times(n_clocks):
    times = [np.arange(0, 48, 2.0) + 0.1 * (i % n_clocks) for i in range(6)]
    rng = np.random.default_rng(0)
    traces = [np.c_[t, np.cos(2 * np.pi * t / 24 + i % 2) + rng.normal(0, 0.02, 24)] for i, t in enumerate(times)]
    order = fit_each(HopfNormalFormSSM(time_column=0, period=(24, 24)), traces).synchrony()["all"]
    assert len(order) == {2: 48, 3: 24}[n_clocks]
    np.testing.assert_allclose(order.loc[1:45], np.cos(0.5), atol=0.02)
