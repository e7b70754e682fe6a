"""What `learn` costs, and who pays: python -m benchmarks.folds [seconds|master|large|few ...]

It needs PLOM_DIST_DATA. `seconds` and `few` compare with release 1.1.0, and so need a clone.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
from distributed import Client
from scipy.stats import gmean

import plom_dist as plom
from benchmarks import learning, release
from benchmarks.parallel import MPIEXEC, local_cluster
from benchmarks.timing import best_times, print_header, print_row, timed
from tests.simulators import SIMULATORS, table

_TIMED = """
import sys, time, warnings, pandas as pd, plom_dist as plom
warnings.simplefilter("ignore")
small = plom.example_data(40).iloc[:, [0, 99, 209, 219]]
plom.learn(small, steps=1, workers=1)
for name in sys.argv[1:]:
    data = pd.read_parquet(name)
    {before}
    began = time.process_time()
    {timed}
    print(time.process_time() - began)
"""


def _side_by_side(tables: list[pd.DataFrame], **code: str) -> list[tuple[float, float]]:
    """For each table, the CPU seconds here and in release 1.1.0, after compiling."""
    with tempfile.TemporaryDirectory() as folder, release.checkout("1.1.0") as earlier:
        names = [f"{k}.parquet" for k in range(len(tables))]
        for name, data in zip(names, tables, strict=True):
            data.to_parquet(Path(folder, name))
        command = [sys.executable, "-c", _TIMED.format(**code), *names]
        found = (
            subprocess.check_output(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(x)})
            for x in (Path(__file__).parents[1], earlier)
        )
        return list(zip(*(map(float, x.split()) for x in found), strict=True))


def _cpu(run: Callable[[], object]) -> float:
    began = time.process_time()
    run()
    return time.process_time() - began


def seconds() -> None:
    tables = {name: table(name, 200, 0) for name in SIMULATORS}
    tables |= {name: x.sample(200, random_state=0) for name, (x, _) in learning.tables().items()}
    times = _side_by_side(list(tables.values()), before="", timed="plom.learn(data, workers=1)")
    print_header(["200 rows of", "CPU seconds", "In 1.1.0", "Times less"])
    for name, (ours, earlier) in zip(tables, times, strict=True):
        print_row(name, f"{ours:.1f}", f"{earlier:.1f}", f"{earlier / ours:.1f}")
    print(f"Geometric mean: {gmean([earlier / ours for ours, earlier in times]):.1f}")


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
    data = plom.example_data(20_000)
    draw = "plom.draw(model, count=100, m=len(data), seed=0, workers=1)"
    ((ours, earlier),) = _side_by_side([data], before="model = plom.fit(data)", timed=draw)
    print(f"100 rows of 20,000 at m = N: {ours:.2f} CPU seconds, and {earlier:.1f} in 1.1.0.")
    whole = partial(plom.draw, plom.fit(data), count=len(data), m=len(data), seed=0)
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
