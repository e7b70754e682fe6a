"""What limits scaling out: the master's cost for each task, and the start of a very large study.

As a script, this is one measurement of the cost under MPI.
"""

import subprocess
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
from distributed import Client

import plom_dist as plom
from benchmarks.parallel import MPIEXEC, local_cluster, under_mpi
from benchmarks.timing import COMMAND, print_header, print_row
from plom_dist.chains.block import Block, chain_seconds
from plom_dist.chains.geometry import Geometry
from plom_dist.generators.base import geometry_of
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds
from plom_dist.runs.planning import sampling_block
from plom_dist.studies.tally import Tally, segment_totals

PAPER_REALIZATIONS = 320_000
SLOTS = 1000


def no_work(geometry: Geometry, block: Block) -> np.ndarray:
    return np.ones((len(block.chains), 1))


def sleep_instead(geometry: Geometry, block: Block) -> np.ndarray:
    time.sleep(len(block.chains) * chain_seconds(geometry, block))
    return no_work(geometry, block)


def run_study(job: Job, realizations: int) -> tuple[int, float]:
    """The master's part in a study of all 200 m: the tasks, and the seconds that they stand for."""
    model = plom.fit(plom.example_data())
    block = sampling_block(model, realizations=realizations, m=None, steps=None, dynamics=None)
    tally = Tally.empty(starts=1, horizons=1).asking(tuple(range(1, 201)), realizations, None)
    tasks, seconds = 0, 0.0
    with Rounds(geometry_of(model, 199), job, workers=None, label="", progress=False) as rounds:
        for m in range(1, 201):
            rounds.add(replace(block, m=m))
        for done, segments in rounds:
            tally.absorb(0, done.m, segments)
            tasks, seconds = tasks + 1, seconds + rounds.seconds(done)
    return tasks, seconds


def task_milliseconds() -> float:
    """This process's CPU time for each task, on the active back end."""
    job = Job(shape=(1,), produce=no_work, reduce=segment_totals, extra_seconds=1.0)
    run_study(job, 1)
    began = time.process_time()
    tasks, _ = run_study(job, 25)
    return 1000 * (time.process_time() - began) / tasks


def paper_size_start(launcher: list[str], *flags: str) -> tuple[float, float]:
    """Seconds until the paper-size study has committed its first chains, and the master's MB."""
    with tempfile.TemporaryDirectory() as folder:
        out, began = Path(folder, "run.zarr"), time.perf_counter()
        options = ["study", "--example", "--realizations", str(PAPER_REALIZATIONS), "--out", out]
        process = psutil.Popen([*launcher, *COMMAND, *options, *flags], stderr=subprocess.DEVNULL)
        while process.poll() is None:
            time.sleep(0.2)
            with suppress(plom.PlomError):
                if plom.load(out).realizations.any():
                    break
        seconds, family = time.perf_counter() - began, [process, *process.children(recursive=True)]
        megabytes = max(member.memory_info().rss for member in family) / 2**20
        process.terminate()
        process.wait()
    return seconds, megabytes


def main() -> None:
    header = ["Back end", "Master's CPU a task, ms", "Paper-size study: first commit, s", "MB"]
    rows = {"threads": (task_milliseconds(), *paper_size_start([]))}
    with local_cluster(2) as cluster:
        with Client(cluster):
            cost = task_milliseconds()
        rows["Dask (client and scheduler)"] = (
            cost,
            *paper_size_start([], "--scheduler", cluster.scheduler_address),
        )
    rows["MPI"] = (under_mpi(3, __name__), *paper_size_start([MPIEXEC, "-n", "3"]))
    print_header(header)
    for name, (cost, seconds, megabytes) in rows.items():
        print_row(name, f"{cost:.2f}", f"{seconds:.1f}", f"{megabytes:.0f}")

    with local_cluster(4, SLOTS // 4) as cluster, Client(cluster):
        run_study(Job(shape=(1,), produce=no_work, reduce=segment_totals), 1)
        began, cpu = time.perf_counter(), time.process_time()
        job = Job(shape=(1,), produce=sleep_instead, reduce=segment_totals)
        tasks, seconds = run_study(job, PAPER_REALIZATIONS)
        wall, cpu = time.perf_counter() - began, time.process_time() - cpu
    print(
        f"\nThe paper-size study on {SLOTS:,} Dask threads that sleep instead of computing: "
        f"{tasks:,} tasks in {wall:.0f} s, the threads busy {seconds / SLOTS / wall:.0%} of it and "
        f"the master {cpu / wall:.0%}, in {psutil.Process().memory_info().rss / 2**20:.0f} MB."
    )


if __name__ == "__main__":
    with plom.mpi():
        print(task_milliseconds())
