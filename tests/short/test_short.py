"""Short series: a known period, replicates, and tables of genes."""

import json
import runpy

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, ROOT, needs_recordings
from scipy import optimize, signal, stats

import hopfsk
from hopfsk import HopfNormalFormSSM, fit_each, read_recording
from hopfsk._short.design import averaged, design_for
from hopfsk._short.evidence import weigh
from hopfsk.cli import main
from hopfsk.exceptions import NoOscillationWarning

pytestmark = pytest.mark.filterwarnings("ignore::hopfsk.exceptions.HopfWarning")

TRIPLICATE = np.repeat(np.arange(0, 48, 4.0), 3)
HOURLY = np.arange(48.0)


def gene(hours, seed=0, size=2.0, period=24, noise=1.0, shape=np.cos):
    values = 10 + size * shape(2 * np.pi * (hours - 7) / period)
    return np.column_stack([hours, values + np.random.default_rng(seed).normal(0, noise, len(hours))])


def daily(period=(24, 24), **parameters):
    return HopfNormalFormSSM(time_column=0, period=period, **parameters)


def screen(hours, traces, period=(24, 24)):
    return fit_each(daily(period), [np.column_stack([hours, values]) for values in traces]).table


@pytest.mark.parametrize("period", [(24, 24), (20, 28)])
def test_estimates_and_errors_are_those_of_least_squares(period):
    hours, values = (X := gene(TRIPLICATE, noise=0.5)).T

    def curve(t, level, size, peak, period=24):
        return level + size * np.cos(2 * np.pi * (t - peak) / period)

    theirs, covariance = optimize.curve_fit(curve, hours, values, [10, 2, 7, 24][: 3 + (period[0] < period[1])])
    summary = daily(period).fit(X).summary()
    ours = [summary.mean_level, summary.half_range, summary.peak_time, summary.period][: len(theirs)]
    errors = np.sqrt(np.diag(covariance))
    assert np.all(np.abs([each.value for each in ours] - theirs) < 0.15 * errors)
    np.testing.assert_allclose([each.standard_error for each in ours], errors, rtol=0.2)


def test_the_restricted_likelihoods_match_a_plain_version_on_every_row():
    hours, values = gene(TRIPLICATE).T
    averages = averaged(hours, values[None])
    design = design_for(averages, (24.0, 24.0))
    columns = np.column_stack([np.ones(36), np.cos(np.pi * hours / 12), np.sin(np.pi * hours / 12)])
    same, line, plain = hours == hours[:, None], (hours - 22) / hours.std(), []
    for memory, slope, excess in design.noises:
        of_means = np.exp(-np.abs(hours - hours[:, None]) / (memory + 1e-9)) + slope**2 * np.outer(line, line)
        inverse = np.linalg.inv(np.eye(36) + (excess * of_means - same) / 3)
        gram = columns.T @ inverse @ columns
        left = values - columns @ np.linalg.solve(gram, columns.T @ inverse @ values)
        plain.append(np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(gram)[1] - 33 * np.log(left @ inverse @ left))
    ours = np.log(weigh(design, averages).weights[0, :, 0, 0] / design.priors)
    np.testing.assert_allclose(ours - ours[0], (np.array(plain) - plain[0]) / 2, atol=1e-3)


@pytest.mark.parametrize("hours", [HOURLY[::4], TRIPLICATE, HOURLY], ids=len)
def test_p_values_hold_on_white_noise_and_have_the_cosinors_power(hours):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((1500, len(hours)))
    assert 0.03 < np.mean(screen(hours, noise)["p_value"] < 0.05) < 0.07
    traces = noise + np.sqrt(16 / len(hours)) * np.cos(2 * np.pi * (hours / 24 + rng.random((1500, 1))))
    power = stats.ncf.sf(stats.f.isf(0.05, 2, len(hours) - 3), 2, len(hours) - 3, 8)
    assert np.mean(screen(hours, traces)["p_value"] < 0.05) > 0.9 * power


@pytest.mark.parametrize("kind", ["trend", "outlier", "red"])
def test_other_noise_raises_few_alarms_even_in_a_trace_alone(kind):
    noise = np.random.default_rng(1).standard_normal((1000, 48))
    traces = {"trend": noise + HOURLY / 8, "outlier": noise + 6 * np.resize(np.eye(48), noise.shape)}
    traces["red"] = signal.lfilter([1], [1, -0.5], noise)
    p_values = [screen(HOURLY, part)["p_value"] for part in np.split(traces[kind], 40)]
    assert np.mean(np.concatenate(p_values) < 0.05) < 0.1


def test_a_known_period_is_shown_as_given_and_gets_its_estimates_without_a_rhythm():
    with pytest.warns(NoOscillationWarning):
        model = daily().fit(gene(HOURLY, size=0))
    summary = model.summary()
    assert (model.period_, model.standard_errors_["period"], model.regime_) == (24, 0, "none")
    assert "24  (given)" in str(summary)
    assert summary.half_range.interval[0] < 0.1
    assert np.diff(summary.peak_time.interval) > 6


@pytest.mark.parametrize(
    "X",
    [
        gene(np.arange(0, 24, 4.0), noise=0.2),
        gene(np.arange(0, 26, 0.1), noise=2),
        gene(np.arange(0, 400, 1.0)),
        [gene(HOURLY[::4], seed) for seed in range(4)],
        np.column_stack([gene(HOURLY[::2]), gene(HOURLY[::2], 1)[:, 1]]),
    ],
    ids=["one cycle", "one dense cycle", "long", "trajectories", "channels"],
)
def test_a_known_period_serves_any_data(X):
    summary = daily().fit(X).summary()
    assert (summary.period.value, summary.p_value < 0.05) == (24, True)
    assert abs(summary.peak_time.value - 7) < min(3 * summary.peak_time.standard_error, 1.5)


def test_a_period_outside_the_range_is_not_given():
    assert daily((20, 28)).fit(gene(HOURLY, period=33, noise=0.1)).summary().period.value is None


def test_a_clean_peaked_wave_gets_its_shape_and_a_wild_value_is_ignored():
    X = gene(HOURLY, noise=0.05, shape=lambda phase: np.exp(1.5 * np.cos(phase)))
    X[20, 1] = 500
    model = daily((20, 28)).fit(X)
    assert model.summary().half_range.value == pytest.approx(2 * np.sinh(1.5), rel=0.02)
    assert (model.summary().n_ignored, model.period_) == (1, pytest.approx(24, abs=0.1))


@pytest.mark.parametrize("parameters", [{"clock": "changing"}, {"pooling": "partial"}])
def test_a_known_period_cannot_vary(parameters):
    with pytest.raises(ValueError, match="known period"):
        daily(**parameters).fit(gene(HOURLY))


@pytest.mark.parametrize("observation", ["polynomial", "waveform"])
def test_replicates_work_in_every_method_and_show_the_noise(observation):
    X = gene(np.repeat(np.arange(0, 240, 2.0), 3), noise=0.5)
    model = HopfNormalFormSSM(time_column=0, observation=observation).fit(X)
    assert (model.sampling_interval_, model.summary().n_replicates) == (2, 240)
    assert model.observation_noise_[0, 0] == pytest.approx(0.25, rel=0.2)
    phases = model.transform(X)[:, 0].reshape(-1, 3)
    assert np.abs(np.angle(np.exp(1j * (phases - 2 * np.pi * (X[::3, :1] - 7) / 24)))).max() < 0.3
    np.testing.assert_allclose(model.stream().update(X[:, 1:], X[:, 0]).means, model.filter(X).means, atol=1e-9)
    np.testing.assert_allclose(model.cycles(X)["length"], 24, atol=1)
    order = np.random.default_rng(0).permutation(len(X))
    np.testing.assert_allclose(model.denoise(X[order]), model.denoise(X)[order], atol=0.2)


def test_the_table_its_models_and_lone_fits_agree(tmp_path):
    traces = [gene(TRIPLICATE, seed) for seed in range(4)] + [gene(np.arange(200.0)), gene(HOURLY, size=0, noise=0)]
    traces[1][3, 1] = np.nan
    fits = fit_each(daily((20, 28)), traces)
    assert "models" not in vars(fits)
    assert fits.models[5] is None and "constant" in fits.table["error"][5]
    for X, model, row in zip(traces[:5], fits.models, fits.table.itertuples(), strict=False):
        hopfsk.save(model, tmp_path / "model")
        for each in (hopfsk.load(tmp_path / "model"), daily((20, 28)).fit(X)):
            assert (each.period_, each.p_value_) == pytest.approx((row.period, row.p_value))
        np.testing.assert_allclose(model.denoise(X)[3:], fits._views[row.Index].denoised[3:], atol=0.3)


@pytest.mark.parametrize("name", ["two_days", "replicates", "zt"])
def test_the_gene_files_give_their_peaks(name, capsys):
    file = ROOT / "tests" / "inputs" / f"genes_{name}.csv"
    assert main(["fit", str(file), "--layout", "traces", "--each", "--period", "20", "28", "--json"]) == 0
    rows = pd.DataFrame(json.loads(capsys.readouterr().out))
    errors = (rows["peak_time"] - rows["name"].str.split("peak").str[1].astype(float) + 12) % 24 - 12
    assert (rows["q_value"] < 0.05).all()
    assert errors.abs().median() < 0.7
    assert rows["half_range"].median() == pytest.approx(2, rel=0.1)


DUPLICATE = np.repeat(np.arange(0, 48, 4), 2)
HEADERS = {
    "numbers": [str(t) for t in DUPLICATE],
    "zeitgeber": [f"ZT{t:02}_rep{1 + i % 2}" for i, t in enumerate(DUPLICATE)],
    "circadian": [f"CT{t}_{i}_J" for i, t in enumerate(DUPLICATE)],
    "hours": [f"liver_{t}h_{'AB'[i % 2]}" for i, t in enumerate(DUPLICATE)],
    "days": [f"day{1 + t // 24}_ZT{t % 24}_{i % 2}" for i, t in enumerate(DUPLICATE)],
    "names of R": [f"X{t}{'.1' * (i % 2)}" for i, t in enumerate(DUPLICATE)],
    "names of pandas": [f"{t}{'.1' * (i % 2)}" for i, t in enumerate(DUPLICATE)],
}


def gene_table(labels):
    values = np.array([gene(DUPLICATE, seed)[:, 1].round(3) for seed in range(4)])
    return pd.DataFrame(values, pd.Index(["Per2", "Clock", "T", "Id2"], name="gene"), labels)


def by_time(times, values):
    return sorted(zip(times.tolist(), np.ravel(values).tolist(), strict=True))


@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_times_along_the_top_in_any_order(tmp_path, header, suffix):
    table = gene_table(HEADERS[header])
    shuffled = table.iloc[:, np.random.default_rng(0).permutation(24)].assign(length=[5, 7, 2, 9], kind="coding")
    (shuffled.to_csv if suffix == "csv" else shuffled.to_excel)(file := tmp_path / f"genes.{suffix}")
    recording = read_recording(file, layout="traces")
    assert (recording.names, recording.dt) == (list(table.index), 4)
    for times, values, row in zip(recording.times, recording.trajectories, table.to_numpy(), strict=True):
        assert by_time(times, values) == by_time(DUPLICATE, row)


def test_conditions_in_the_labels_are_not_replicates(tmp_path):
    table = gene_table([f"{('WT', 'KO')[i % 2]}_ZT{t}" for i, t in enumerate(DUPLICATE)])
    table.to_csv(tmp_path / "genes.csv", index_label=False)
    recording = read_recording(tmp_path / "genes.csv", layout="traces")
    np.testing.assert_array_equal(recording.trajectories[recording.names.index("KO Clock")][:, 0], table.iloc[1, 1::2])


@pytest.mark.parametrize("size", [0, 2, 20])
@pytest.mark.parametrize("arrangement", ["sorted", "blocks", "long"])
def test_replicates_down_the_rows_are_not_spread_out(tmp_path, size, arrangement):
    for seed in range(5):
        table = pd.DataFrame(gene(TRIPLICATE, seed, size), columns=["time", "value"])
        if arrangement == "blocks":
            table = table.iloc[np.argsort(np.arange(36) % 3, kind="stable")]
        if arrangement == "long":
            table = pd.concat([table.assign(gene=name) for name in ("a", "b")])
        table.to_csv(tmp_path / "gene.csv", index=False)
        np.testing.assert_array_equal(read_recording(tmp_path / "gene.csv").times[-1], TRIPLICATE)


def test_a_screen_prints_its_top_rows_and_draws_a_heat_map(tmp_path, capsys):
    genes = pd.DataFrame([gene(HOURLY, seed, 2 * (seed < 50))[:, 1] for seed in range(600)], columns=HOURLY)
    genes.rename("g{}".format).to_csv(file := tmp_path / "genes.csv", index_label="gene")
    flags = ["--layout", "traces", "--each", "--period", "24", "24"]
    assert main(["fit", str(file), *flags, "--out", str(tmp_path)]) == 0
    lines = capsys.readouterr().out.splitlines()
    genes = [int(line.split()[0][1:]) for line in lines if line.startswith("g")]
    assert len(lines) < 30 and "are rhythmic" in lines[0] and len(genes) == 20 and max(genes) < 50
    assert not any(word in line for line in lines for word in ("regime", "Floquet"))
    assert (tmp_path / "report.html").read_text().split("<h2>")[2].startswith("By peak time")
    assert (len(pd.read_csv(tmp_path / "traces.csv")), len(pd.read_csv(tmp_path / "samples.csv"))) == (600, 600 * 48)


@needs_recordings
def test_the_sure_genes_of_the_liver_are_found(capsys, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    runpy.run_path(str(ROOT / "benchmarks" / "short.py"))["liver"](type("Arguments", (), {"folder": DATA}))
    sure, apart, _, _, shuffled = capsys.readouterr().out.splitlines()[-1].strip("| ").split(" | ")
    assert (int(sure.split()[0]) >= 29, float(apart) < 1.5, int(shuffled) <= 10) == (True, True, True)


def test_a_regression_with_harmonics_can_be_saved_and_opened(tmp_path):
    phases = 2 * np.pi * np.arange(44) / 20
    X = (np.cos(phases) + 0.5 * np.sin(2 * phases) + np.random.default_rng(0).normal(0, 0.05, 44))[:, None]
    model = hopfsk.HopfNormalFormSSM(period=(16, 25)).fit(X)
    assert model.degree_ > 1
    hopfsk.save(model, tmp_path / "model.hopfsk")
    assert hopfsk.load(tmp_path / "model.hopfsk").summary() == model.summary()
