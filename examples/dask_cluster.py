"""The same fit on a Dask cluster. For a real one, pass its scheduler's address to Client."""

from distributed import Client
from joblib import parallel_config

from hopfsk import HopfNormalFormSSM, datasets

if __name__ == "__main__":
    trajectories = datasets.van_der_pol(0.2).simulate(60, 100, dt=0.15, noise=0.2, random_state=0).observed
    here = HopfNormalFormSSM(dt=0.15, degree=3).fit(trajectories)
    with (
        Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None),
        parallel_config(backend="dask"),
    ):
        there = HopfNormalFormSSM(dt=0.15, degree=3, n_jobs=-1).fit(trajectories)
    print(f"period here {here.period_:.10f}, on the cluster {there.period_:.10f}")
