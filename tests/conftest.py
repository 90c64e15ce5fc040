import os

# The tests run side by side, one to a core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

import pytest
from hypothesis import settings
from matplotlib import pyplot

import hopfsk
from hopfsk import datasets

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def small():
    """Six van der Pol transients of 200 samples, about three cycles each."""
    return datasets.van_der_pol(0.4).simulate(6, 200, dt=0.1, noise=0.05, random_state=0)


@pytest.fixture(scope="session")
def pipe(small):
    pipeline = hopfsk.make_hopf_pipeline(dt=small.dt, degree=5, random_state=0)
    return pipeline.set_params(gp__max_samples=300).fit(small.observed)


@pytest.fixture(scope="session")
def ssm(small):
    return hopfsk.HopfNormalFormSSM(dt=small.dt, degree=5).fit(small.observed)
