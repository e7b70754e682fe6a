"""The command and scripts under MPI launchers: how they start, and how they fail."""

import json
import signal
import sys

import pytest

from tests.integration.clusters.support import messages
from tests.integration.clusters.support.probes import Probe, logged
from tests.integration.clusters.support.processes import (
    COMMAND,
    OPEN_MPI_LIBRARY,
    PROBED_COMMAND,
    mpich,
    open_mpi,
)
from tests.integration.clusters.support.runs import SAMPLE, STUDY, assert_unbroken

NO_LIBRARY = {"MPI4PY_LIBMPI": "libmpi-that-is-not-installed.so"}


def script(body):
    return (sys.executable, "-c", f"import plom_dist as plom\nwith plom.mpi():\n    {body}")


def test_rank_0_alone_prints_and_the_others_work(run, tmp_path):
    job = run.start(*mpich(3), *PROBED_COMMAND, *STUDY, "--json", env=Probe().variables).succeeds()
    assert json.loads(job.stdout)["seed"] == 7
    assert_unbroken(STUDY, tmp_path)
    [master] = {pid for (pid,) in logged(tmp_path, "round")}
    workers = {pid for pid, *_ in logged(tmp_path, "block")}
    assert len(workers) == 2
    assert master not in workers
    assert sorted(pid for pid, _ in logged(tmp_path, "model")) == sorted(workers)


def test_the_mpi_flag_joins_a_launcher_that_is_not_detected(run, tmp_path):
    hidden = ("env", "OMPI_COMM_WORLD_SIZE=1")
    job = run.start(
        *open_mpi(2), *hidden, *COMMAND, *SAMPLE, "--mpi", "--json", env=OPEN_MPI_LIBRARY
    )
    assert json.loads(job.succeeds().stdout)["realizations"] == 60
    assert_unbroken(SAMPLE, tmp_path)


@pytest.mark.parametrize(("launcher", "env"), [(mpich, {}), (open_mpi, OPEN_MPI_LIBRARY)])
def test_messages_of_any_size_move_at_once_and_an_idle_rank_sleeps(run, launcher, env):
    job = run.start(*launcher(2), sys.executable, "-m", messages.__name__, env=env).succeeds()
    seen = json.loads(job.stdout)
    # What is shared arrives and is broadcast, the item arrives, and the result leaves.
    large = [size for size in seen["megabytes"] if size]
    polls, longest = {x for x, _ in seen["sleeps"]}, max(x for _, x in seen["sleeps"])
    assert (large, polls, longest) == ([2, 2, 3, 5], {"recv"}, 0.001)


def test_no_mpi_runs_separate_copies(run):
    job = run.start(*mpich(2), *COMMAND, "study", "--example", "--m", 5, "--no-mpi").succeeds()
    assert job.stderr.count("Drew the seed") == 2


def test_bad_input_on_rank_0_ends_every_rank(run):
    assert "absent.csv" in run.start(*mpich(3), *COMMAND, "study", "absent.csv").refusal()


def test_an_error_on_the_workers_is_told_once(run, other_version):
    (other_version / "plom_dist/parallel/graph.py").unlink()  # so it cannot even read a task
    workers = (":", "-n", 2, "-env", "PYTHONPATH", other_version, *COMMAND, *STUDY)
    job = run.start(*mpich(1), *COMMAND, *STUDY, *workers)
    assert "A worker has plom-dist 0.0.0" in job.refusal()


def test_a_worker_that_dies_ends_the_job(run):
    probe = Probe(at="block", nth=3, signal=signal.SIGKILL)
    job = run.start(*mpich(2), *PROBED_COMMAND, *STUDY, env=probe.variables).wait()
    assert job.status != 0
    assert "Killed" in job.stdout + job.stderr


def test_an_error_in_a_script_ends_a_worker_that_is_stuck(run):
    # The division fails on one worker, while the other sleeps for an hour.
    tasks = "dask.delayed(time.sleep)(3600), dask.delayed(lambda: 1 / 0)()"
    job = run.start(*mpich(3), *script(f"import dask, time; dask.compute({tasks})")).ends_with(1)
    assert job.stderr.count("ZeroDivisionError") == 1


@pytest.mark.parametrize(("launcher", "env"), [(mpich, OPEN_MPI_LIBRARY), (open_mpi, {})])
def test_the_launcher_of_another_mpi_is_refused_once(run, tmp_path, launcher, env):
    open_mpi(1)  # both cases need it installed
    job = run.start(*launcher(2), *COMMAND, *STUDY, env=env)
    message = job.refusal()
    assert "is not the launcher's" in message
    assert "MPI4PY_LIBMPI" in message
    assert "Warning" not in job.stderr
    assert not list(tmp_path.iterdir())


def test_without_an_mpi_library_all_but_mpi_works(run, tmp_path):
    launched = run.start(*mpich(2), *COMMAND, *STUDY, env=NO_LIBRARY)
    assert "finds no MPI library" in run.plom(*STUDY, "--mpi", env=NO_LIBRARY).refusal()
    assert run.start(*script("print('ran')"), env=NO_LIBRARY).succeeds().stdout == "ran\n"
    run.plom(*STUDY, env=NO_LIBRARY).succeeds()
    assert_unbroken(STUDY, tmp_path)
    assert "finds no MPI library" in launched.refusal()
