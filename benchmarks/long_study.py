"""The paper's study of 23 m, with control variates: python -m benchmarks.long_study FOLDER

Each m runs to the error of 320,000 plain chains. It begins under MPI, is killed, and ends on Dask,
with two workers each. It needs PLOM_DIST_DATA, and leaves its store and its curve in FOLDER.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from distributed import Client

import plom_dist as plom
from benchmarks.parallel import MPIEXEC, local_cluster
from benchmarks.timing import COMMAND, print_header, print_row

ORDERS, PLAIN_CHAINS, TRIAL_CHAINS = [*range(1, 21), 50, 100, 200], 320_000, 1500
STEP = 2e-6  # targets are rounded down to this, so that several m share a run
MPI_SECONDS = 90


def main(folder: Path) -> None:
    path = Path(os.environ["PLOM_DIST_DATA"], "soize_benchmark1.mat")
    model = plom.fit(plom.read_table(path, samples_in="columns")[:200], epsilon=60)
    plom.save(model, saved := folder / "model.zarr")
    plain = plom.study(model, m=ORDERS, realizations=TRIAL_CHAINS, seed=1).isel(steps=0)
    errors = (plain.stderr * np.sqrt(TRIAL_CHAINS / PLAIN_CHAINS)).to_series()
    groups = errors.groupby(np.round(errors // STEP * STEP, 12)).groups
    (first, orders), out = max(groups.items(), key=lambda x: len(x[1])), folder / "run.zarr"

    began = time.perf_counter()
    flags = f"--m {','.join(map(str, orders))} --target-error {first} --control-variates --seed 0"
    line = [MPIEXEC, "-n", "3", *COMMAND, "study", saved, "--out", out, *flags.split()]
    with subprocess.Popen(line) as job:
        time.sleep(MPI_SECONDS)
        job.kill()
    print(f"Killed with {int(plom.load(out).realizations.sum()):,} chains in the store.")
    with local_cluster(2) as cluster, Client(cluster):
        for target, orders in groups.items():
            plom.study(model, m=list(orders), target_error=target, control_variates=True, out=out)
    minutes, whole = (time.perf_counter() - began) / 60, plom.load(out)
    plom.save(plom.figures.distance(whole), folder / "curve.png")

    curve = whole.isel(steps=0)
    print_header(["m", "d²", "Error", "That of the plain chains", "Chains"])
    for m in ORDERS:
        d2, error, count = (curve[x].sel(m=m).item() for x in ("d2", "stderr", "realizations"))
        print_row(m, f"{d2:.5f}", f"{error:.1e}", f"{errors[m]:.1e}", f"{count:,}")
    apart = abs(curve.d2 - plain.d2) / plain.stderr
    print(f"{minutes:.1f} minutes for {int(curve.realizations.sum()):,} chains.")
    print(f"At most {float(apart.max()):.1f} standard errors from the plain trial.")

    # A chain's cost is close to linear in m, up to N - 1.
    each = {
        m: plom.study(model, m=m, realizations=1, control_variates=True, dry_run=True).core_hours
        for m in (1, 10, 20, 50, 100, 199)
    }
    every = np.arange(1, 201)
    hours = np.interp(every, list(each), list(each.values()))
    counts = np.interp(every, ORDERS, curve.realizations)
    print(f"All 200 m: {hours @ counts:.1f} core-hours; plain, {hours.sum() * PLAIN_CHAINS:.1f}.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
