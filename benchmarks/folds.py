"""What `learn` costs, and who pays: python -m benchmarks.folds [seconds|master|workers|large|few]

It needs PLOM_DIST_DATA.
"""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from unittest import mock

from distributed import Client

import plom_dist as plom
from benchmarks import learning
from benchmarks.parallel import MPIEXEC, local_cluster
from benchmarks.timing import best_times, cpu_seconds, print_header, print_row, timed
from plom_dist.parallel.local import LocalBackend
from tests.simulators import SIMULATORS, table


def seconds() -> None:
    tables = {name: table(name, 200, 0) for name in SIMULATORS}
    tables |= {name: x.sample(200, random_state=0) for name, (x, _) in learning.tables().items()}
    plom.learn(table("circuit", 40, 0), steps=1)
    print_header(["200 rows of", "CPU seconds"])
    for name, data in tables.items():
        print_row(name, f"{cpu_seconds(partial(plom.learn, data, workers=1)):.1f}")


def _thousand_rows(clock: Callable[[Callable[[], object]], float], **where: int) -> float:
    """The seconds that `learn` takes for 1,000 rows, after compiling."""
    plom.learn(table("circuit", 40, 0), steps=1, **where)
    return clock(partial(plom.learn, table("borehole", 1000, 0), **where))


def _on_two_ranks(clock: str) -> float:
    command = [MPIEXEC, "-n", "3", sys.executable, "-m", "benchmarks.folds", "ranks", clock]
    return float(subprocess.check_output(command))


def master() -> None:
    """Under Dask this process is the scheduler too."""
    whole = _thousand_rows(cpu_seconds, workers=1)
    with local_cluster(2) as cluster, Client(cluster):
        on_dask = _thousand_rows(cpu_seconds)
    on_ranks = _on_two_ranks("cpu")
    shares = f"{on_dask / whole:.0%} on Dask, and {on_ranks / whole:.0%} under MPI"
    print(f"Of the {whole:.1f} CPU seconds for 1,000 rows, the master has {shares}.")


def workers() -> None:
    """The times need two idle cores."""
    on_threads, on_ranks = _thousand_rows(timed, workers=2), _on_two_ranks("wall")
    print(
        f"1,000 rows take {on_threads:.1f} s on two threads, and {on_ranks:.1f} s on two working "
        f"ranks: {on_ranks / on_threads:.2f} times as long (target 1.25 at most)."
    )
    watched = mock.patch.object(
        LocalBackend, "start", autospec=True, side_effect=LocalBackend.start
    )
    with watched as start:
        plom.learn(table("borehole", 1000, 0), workers=32)
    most = max(len(call.args[1]) for call in start.call_args_list)
    print(f"32 workers are offered up to {most} tasks at once (target 20).")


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
    sections = {run.__name__: run for run in (seconds, master, workers, large, few)}
    if sys.argv[1:2] == ["ranks"]:
        with plom.mpi():
            print(_thousand_rows({"cpu": cpu_seconds, "wall": timed}[sys.argv[2]]))
    else:
        for section in sys.argv[1:] or sections:
            sections[section]()
            print(flush=True)
