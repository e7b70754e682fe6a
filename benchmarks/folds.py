"""What `learn` costs, and who pays: python -m benchmarks.folds [seconds|master|large|few ...]

It needs PLOM_DIST_DATA.
"""

import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial

from distributed import Client

import plom_dist as plom
from benchmarks import learning
from benchmarks.parallel import MPIEXEC, local_cluster
from benchmarks.timing import best_times, print_header, print_row, timed
from tests.simulators import SIMULATORS, table


def _cpu(run: Callable[[], object]) -> float:
    began = time.process_time()
    run()
    return time.process_time() - began


def seconds() -> None:
    tables = {name: table(name, 200, 0) for name in SIMULATORS}
    tables |= {name: x.sample(200, random_state=0) for name, (x, _) in learning.tables().items()}
    plom.learn(table("circuit", 40, 0), steps=1)
    print_header(["200 rows of", "CPU seconds"])
    for name, data in tables.items():
        print_row(name, f"{_cpu(partial(plom.learn, data, workers=1)):.1f}")


def _master_seconds(**where: int) -> float:
    """This process's CPU time for 1,000 rows, after compiling."""
    plom.learn(table("circuit", 40, 0), steps=1, **where)
    return _cpu(partial(plom.learn, table("borehole", 1000, 0), **where))


def master() -> None:
    """Under Dask this process is the scheduler too."""
    whole = _master_seconds(workers=1)
    with local_cluster(2) as cluster, Client(cluster):
        on_dask = _master_seconds()
    command = [MPIEXEC, "-n", "3", sys.executable, "-m", "benchmarks.folds", "ranks"]
    on_ranks = float(subprocess.check_output(command))
    shares = f"{on_dask / whole:.0%} on Dask, and {on_ranks / whole:.0%} under MPI"
    print(f"Of the {whole:.1f} CPU seconds for 1,000 rows, the master has {shares}.")


def large() -> None:
    print_header(["`learn` on all cores, seconds", "2,000 rows", "20,000 rows"])
    plom.learn(table("circuit", 40, 0), steps=1)
    sources = {"borehole": partial(table, "borehole", seed=0), "The example": plom.example_data}
    for name, make in sources.items():
        print_row(name, *(f"{timed(partial(plom.learn, make(n))):.0f}" for n in (2000, 20_000)))


def few() -> None:
    model = plom.fit(plom.example_data(20_000))
    whole = partial(plom.draw, model, count=model.n_samples, m=model.n_samples, seed=0)
    (some,) = best_times({"": partial(whole, count=100, workers=1)}, 1).values()
    print(f"100 rows of 20,000 at m = N: {some:.1f} s.")
    times = best_times({k: partial(whole, workers=k) for k in (1, 2)}, 1)
    print(f"Its whole chain: {times[1]:.1f} s on one thread, and {times[2]:.1f} s on two.")


if __name__ == "__main__":
    sections = {run.__name__: run for run in (seconds, master, large, few)}
    if sys.argv[1:] == ["ranks"]:
        with plom.mpi():
            print(_master_seconds())
    else:
        for section in sys.argv[1:] or sections:
            sections[section]()
            print(flush=True)
