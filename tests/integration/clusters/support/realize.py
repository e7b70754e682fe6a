"""A user's script: python -m ....realize threads|cluster|mpi saves its results in answers.npz."""

import os
import sys
from contextlib import contextmanager, nullcontext

import numpy as np

import plom_dist as plom
from tests.integration.clusters.support import probes
from tests.planted import planted, ring, skewed


def answers():
    """Models in turn, and again, also at orders that are large enough for threads."""
    first, second = (plom.fit(plom.example_data(seed=seed)) for seed in (0, 1))
    scale = 3.0
    found = {}
    for name, model in {"first": first, "second": second}.items():
        found[f"d2 {name}"] = plom.study(model, m=[10, 150, 200], realizations=40, seed=3).d2.values
    for m in (10, 160, 200):
        found[f"samples {m}"] = plom.sample(first, m=m, realizations=6, seed=3).compute()
    lazy = plom.sample(second, realizations=6, seed=3, whitened=True)
    found["lambda"] = lazy.map_blocks(lambda block: scale * block).compute()
    table = plom.example_data(80)[["deflection_100", "load_10", "depth"]]
    table = table.assign(wood=np.where(table.load_10 > 10, "oak", "fir"), rest=1 - table.depth)
    ruled = plom.fit(table.round({"load_10": 0}), rules="auto", categories="wood")
    found["ruled"] = plom.sample(ruled, realizations=6, seed=3).compute()
    given = {"wood": "oak", "depth": 0.36}
    found["given"] = plom.draw(ruled, count=300, given=given, seed=3).deflection_100.to_numpy()
    named = plom.sample(ruled, realizations=6, labelled=True, given=given, seed=3)
    found["lazy given"] = named.sel(feature=["load_10", "rest"]).to_numpy()
    stats = plom.conditional(ruled, given=given, function=lambda x: scale * x.rest, seed=3)
    found["summed"] = np.append(stats["mean"], stats.expectation)
    effort = {"stationary": True, "stationary_chains": 40, "sweeps": 20}
    swept = plom.study(ruled, m=[3, 80], realizations=2, seed=3, **effort)
    found["swept"] = np.append(swept.d2_stationary, swept.log_mass)
    tested = plom.calibrate(ruled, observed=table[["depth"]][:9], mean={"load_10": 10.5})
    found["calibrated"] = plom.draw(tested, count=500, seed=3).deflection_100.to_numpy()
    asked = {"m": [3, 80], "steps": [2, 9], "target_error": 1e-3, "realizations": 1100}
    found["d2 controlled"] = plom.study(ruled, **asked, control_variates=True, seed=3).d2.values
    table, groups = planted(0, 40, [ring, skewed])
    grouped = plom.fit(table, partition=groups)
    found["partition"] = plom.sample(grouped, realizations=6, seed=3).compute()
    found["d2 partition"] = plom.study(grouped, m=[3, 40], realizations=40, seed=3).d2.values
    return found


@contextmanager
def local_cluster():
    from distributed import Client, LocalCluster

    # The nanny would set each of these to 1.
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    env = dict.fromkeys(names, os.environ.get("OMP_NUM_THREADS", "1"))
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "env": env}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        yield


if __name__ == "__main__":
    probes.install_from_environment()
    with {"threads": nullcontext, "cluster": local_cluster, "mpi": plom.mpi}[sys.argv[1]]():
        np.savez("answers.npz", **answers())
        print("done")
