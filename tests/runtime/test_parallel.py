import os
import threading
import warnings

import numpy as np
import pytest
from helpers import as_columns, stochastic_hopf
from joblib import Parallel, delayed, parallel_config
from sklearn.model_selection import GridSearchCV, KFold

from hopfsk import HopfNormalFormSSM
from hopfsk._runtime.silence import ignoring
from hopfsk._runtime.workers import count_workers, workers
from hopfsk._training.arguments import PROGRESS


@pytest.fixture(scope="module")
def X():
    rng = np.random.default_rng(0)
    values = as_columns(stochastic_hopf(rng, 16, 600)) + rng.normal(0, 0.1, (16, 600, 2))
    return [trajectory[: 600 - 7 * i] for i, trajectory in enumerate(values)]


def fit(X, **parameters):
    return HopfNormalFormSSM(0.1, degree=1, baseline="constant", **parameters).fit(X)


def assert_same(model, expected, X):
    np.testing.assert_array_equal(model.coef_, expected.coef_)
    assert (model.omega_, model.floquet_exponent_) == (expected.omega_, expected.floquet_exponent_)
    np.testing.assert_array_equal(np.concatenate(model.transform(X)), np.concatenate(expected.transform(X)))


@pytest.fixture(scope="module")
def serial(X):
    return fit(X, n_jobs=1)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_backends_agree_exactly(X, serial, backend):
    with parallel_config(backend=backend):
        assert_same(fit(X, n_jobs=2), serial, X)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_a_fit_inside_a_worker_does_not_fan_out_again(backend):
    with parallel_config(backend=backend, n_jobs=2):
        assert (count_workers(None), Parallel()(delayed(count_workers)(None) for _ in range(2))) == (2, [1, 1])


def test_a_configured_number_of_jobs_needs_no_backend():
    with parallel_config(n_jobs=2):
        assert (count_workers(None), count_workers(1)) == (2, 1)
    assert count_workers(None) == 1


def test_threads_that_overlap_leave_the_warnings_as_they_were():
    before, has_entered, may_leave = list(warnings.filters), threading.Event(), threading.Event()

    def leave_last():
        with ignoring(UserWarning):
            has_entered.set()
            may_leave.wait()

    with ignoring(FutureWarning):
        (thread := threading.Thread(target=leave_last)).start()
        has_entered.wait()
    may_leave.set()
    thread.join()
    assert warnings.filters == before


def test_plain_em_does_not_depend_on_n_jobs(X):
    assert_same(fit(X, solver="em", n_jobs=3), fit(X, solver="em"), X)


def test_an_error_in_a_worker_thread_reaches_the_caller():
    with workers(2) as mapper:
        with pytest.raises(ZeroDivisionError):
            mapper(lambda chunk: 1 / chunk, [1, 0, 0, 2], [()] * 4)
        assert mapper(lambda chunk: 1 / chunk, [1, 2, 4], [()] * 3) == [1, 0.5, 0.25]


def test_an_interrupted_fit_leaves_the_last_one(X, serial, monkeypatch):
    def interrupt(message):
        raise KeyboardInterrupt

    model = fit(X, n_jobs=2)
    monkeypatch.setattr(PROGRESS, "debug", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.set_params(verbose=1).fit(X[:8])
    assert_same(model, serial, X)


def test_dask_cluster_agrees_gets_the_data_once_and_survives_a_death(X, serial, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "processes": True,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    search = GridSearchCV(HopfNormalFormSSM(0.1, baseline="constant"), {"degree": [1, 2]}, cv=KFold(2), refit=False)
    expected_scores = search.fit(X[:4]).cv_results_["mean_test_score"]
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster) as client,
        parallel_config(backend="dask"),
    ):
        # A fold that fanned out again would queue behind the other folds.
        assert Parallel(2)(delayed(count_workers)(n_jobs) for n_jobs in (None, None, 2)) == [1, 1, 2]
        assert count_workers(None) == 2
        sent, scatter, steps = [], client.scatter, []
        monkeypatch.setattr(
            client, "scatter", lambda data, **keywords: (sent.append(data), scatter(data, **keywords))[1]
        )
        model = fit(X, n_jobs=-1)
        # The binned data for the search, and all samples for the last steps.
        assert 0 < sum(len(chunk.values) for chunks in sent for chunk in chunks) <= 2 * sum(map(len, X))
        assert_same(model, serial, X)
        np.testing.assert_array_equal(
            search.set_params(n_jobs=-1).fit(X[:4]).cv_results_["mean_test_score"], expected_scores
        )

        victim = next(iter(client.run(os.getpid).values()))

        def kill_on_third_step(message):
            steps.append(message)
            if len(steps) == 3:
                os.kill(victim, 9)

        monkeypatch.setattr(PROGRESS, "debug", kill_on_third_step)
        assert_same(fit(X, n_jobs=-1, verbose=1), serial, X)
        assert victim not in client.run(os.getpid).values()


def test_a_long_waveform_is_the_same_on_two_threads():
    rng = np.random.default_rng(0)
    phases = np.cumsum(2 * np.pi / 100 + rng.normal(0, 0.04, 20_000))
    X = np.exp(30 * (np.cos(phases) - 1))[:, None] + rng.normal(0, 0.05, (20_000, 1))
    one, two = (HopfNormalFormSSM(n_jobs=n_jobs).fit(X) for n_jobs in (1, 2))
    assert one.summary().observation == "waveform" and one.period_ == two.period_
    np.testing.assert_array_equal(one.transform(X), two.transform(X))
