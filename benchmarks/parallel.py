"""Two workers against one, on each back end. As a script, this is one timed run under MPI."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from distributed import Client, LocalCluster

import plom_dist as plom
from benchmarks.timing import best_of, print_header, print_row, timed
from plom_dist.chains.block import distances
from plom_dist.generators.base import geometry_of
from plom_dist.runs.planning import sampling_block

TRIES, CHAINS = 5, 6000
MPIEXEC = Path(sys.executable).with_name("mpiexec")


def local_cluster(workers: int, threads: int = 1) -> LocalCluster:
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=workers, threads_per_worker=threads, **loopback)


def under_mpi(ranks: int, module: str) -> float:
    """The number that `module` prints when it runs on that many ranks."""
    return float(subprocess.check_output([MPIEXEC, "-n", str(ranks), sys.executable, "-m", module]))


def study_seconds(**where: int) -> float:
    study = partial(plom.study, plom.fit(plom.example_data()), m=range(8, 13), seed=0, **where)
    study(realizations=20)
    return min(timed(partial(study, realizations=CHAINS // 5)) for _ in range(2))


def bare_seconds(threads: int) -> float:
    """As many chains with nothing around the kernel: what this machine's cores allow."""
    model = plom.fit(plom.example_data())
    block = sampling_block(model, realizations=CHAINS, m=10, steps=None, dynamics=None)
    run, parts = partial(distances, geometry_of(model, 10)), list(block.split(CHAINS // 20))
    with ThreadPoolExecutor(threads) as pool:
        return min(timed(lambda: list(pool.map(run, parts))) for _ in range(2))


def on_client(client: Client) -> float:
    with client.as_current():
        return study_seconds()


def main() -> None:
    with (
        local_cluster(1) as small,
        local_cluster(2) as large,
        Client(small, set_as_default=False) as one,
        Client(large, set_as_default=False) as two,
    ):
        rivals = {}
        for count, client in ((1, one), (2, two)):
            rivals["the bare kernel", count] = partial(bare_seconds, count)
            rivals["threads", count] = partial(study_seconds, workers=count)
            rivals["Dask workers", count] = partial(on_client, client)
            rivals["working MPI ranks", count] = partial(under_mpi, count + 1, __name__)
        times = best_of(rivals, TRIES)
    print_header(["Two against one", "Speed-up (target 1.8)", "One, against the bare kernel"])
    for name in ("the bare kernel", "threads", "Dask workers", "working MPI ranks"):
        extra = times[name, 1] / times["the bare kernel", 1] - 1
        print_row(name, f"{times[name, 1] / times[name, 2]:.2f}", f"{extra:+.1%}")


if __name__ == "__main__":
    with plom.mpi():
        print(study_seconds())
