"""The paper's study of every m: python -m benchmarks.long_study FOLDER [CHAINS]

Coupled chains with control variates run each m to the error of CHAINS plain ones: by default the
paper's 320,000. It begins under MPI, is killed, and ends on Dask, with two workers each. It needs
PLOM_DIST_DATA, and leaves its store and its curve in FOLDER.
"""

import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import psutil
import zarr
from distributed import Client

import plom_dist as plom
from benchmarks.coupled import PAPER_CHAINS, independent_seconds, paper_model
from benchmarks.parallel import MPIEXEC, local_cluster
from benchmarks.steps import pyplom_chain
from benchmarks.timing import COMMAND, cpu_seconds, print_header, print_row

SHOWN = [1, 5, 9, 10, 11, 20, 50, 100, 199, 200]
KILLED_AT = 10  # times CHAINS over all m is about two thirds of the way
STEPS, PEER_STEPS = 30, 1000


def _children_seconds() -> float:
    """The CPU time of the living processes that this one started: the master's counts too."""
    return sum(sum(x.cpu_times()[:2]) for x in psutil.Process().children(recursive=True))


def _begin_under_mpi(saved: Path, out: Path, chains: int) -> float:
    """The CPU time until the kill."""
    flags = f"--coupled --control-variates --effective-realizations {chains} --seed 0"
    line = [MPIEXEC, "-n", "3", *COMMAND, "study", saved, "--out", out, *flags.split()]
    with subprocess.Popen(line) as job:
        done = 0
        while job.poll() is None and done < KILLED_AT * chains:
            time.sleep(2)
            done = out.exists() and zarr.open_array(out / "realizations", mode="r")[...].sum()
        seconds = _children_seconds()
        job.kill()
    print(f"Killed with {done:,} chains in the store, after {seconds:.0f} CPU seconds.", flush=True)
    return seconds


def main(folder: Path, chains: int = PAPER_CHAINS) -> None:
    model, out = paper_model(), folder / "run.zarr"
    plom.save(model, saved := folder / "model.zarr")
    seconds = _begin_under_mpi(saved, out, chains) - time.process_time()
    with local_cluster(2) as cluster, Client(cluster):
        goal = {"coupled": True, "control_variates": True, "effective_realizations": chains}
        whole = plom.study(model, **goal, out=out)
        hours = (seconds + _children_seconds() + time.process_time()) / 3600
    print(f"Finished after {hours:.2f} core-hours.", flush=True)
    plom.save(plom.figures.distance(whole), folder / "curve.png", overwrite=True)

    curve = whole.isel(steps=0)
    print_header(["m", "d²", "Error", "That of the step from m - 1", "Chains"])
    for m in SHOWN:
        names = ("d2", "stderr", "difference_stderr", "realizations")
        d2, error, step, count = (curve[x].sel(m=m).item() for x in names)
        print_row(m, f"{d2:.5f}", f"{error:.1e}", f"{step:.1e}", f"{count:,}")
    least = int(curve.effective_realizations.min())
    print(f"{int(curve.realizations.sum()):,} chains, and each m as good as {least:,} or more.")

    # The peer is timed at the Model's m, which favours it: larger ones cost more.
    few, more = (cpu_seconds(partial(pyplom_chain, model, x)) for x in (1, 1 + PEER_STEPS))
    peer = (more - few) / PEER_STEPS * STEPS * chains * whole.sizes["m"]
    print_header(["Core-hours: this run", "Plain chains", "Control variates", "pyplom"])
    print_row(f"{hours:.2f}", *(f"{x / 3600:.2f}" for x in (*independent_seconds(whole), peer)))


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
