"""Launchers that tell a rank little, and programs that do not expect a launcher."""

import json
import sys

import pytest

from tests.integration.clusters.support.processes import COMMAND, OPEN_MPI_LIBRARY, mpich, open_mpi
from tests.integration.clusters.support.runs import STUDY, assert_unbroken

NO_LIBRARY = {"MPI4PY_LIBMPI": "libmpi-that-is-not-installed.so"}
# What is left of Open MPI's variables is what any PMIx launcher sets.
PLAIN_PMIX = ("env", *(f"-uOMPI_COMM_WORLD_{name}" for name in ("RANK", "SIZE", "LOCAL_SIZE")))
COPIES = "each does all the work"


def pmi_port(ranks):
    mpiexec, *options = mpich(ranks)
    return (mpiexec, "-pmi-port", *options)


def pmix(ranks):
    return (*open_mpi(ranks), *PLAIN_PMIX)


@pytest.mark.parametrize(("launcher", "env"), [(pmi_port, {}), (pmix, OPEN_MPI_LIBRARY)])
def test_a_launcher_that_tells_no_size_runs_the_job_once(run, tmp_path, launcher, env):
    job = run.start(*launcher(2), *COMMAND, *STUDY, "--json", env=env).succeeds()
    assert json.loads(job.stdout)["seed"] == 7
    assert_unbroken(STUDY, tmp_path)


def test_a_lone_rank_that_is_told_no_size_needs_no_mpi(run):
    assert (
        "absent.csv"
        in run.plom("study", "absent.csv", env={"PMIX_RANK": "0"} | NO_LIBRARY).refusal()
    )


def test_ranks_that_are_told_no_size_report_a_missing_library_once(run):
    job = run.start(*pmi_port(2), *COMMAND, *STUDY, env=NO_LIBRARY)
    assert "finds no MPI library" in job.refusal()


@pytest.mark.parametrize("words", [["--version"], ["--help"], ["study", "--mpi", "-h"]])
def test_help_and_version_need_no_mpi(run, words):
    assert "plom-dist" in run.start(*mpich(2), *COMMAND, *words, env=NO_LIBRARY).succeeds().stdout


def test_a_value_that_looks_like_a_call_for_help_still_runs_once(run):
    job = run.start(*mpich(2), *COMMAND, "study", "absent.csv", "--columns", "-h")
    assert "absent.csv" in job.refusal()


def test_a_script_without_the_mpi_block_is_warned(run):
    """Rank 0 runs a study, rank 1 a lazy array, and rank 2 says that it means to be alone."""
    script = """if True:
        import os, plom_dist as plom
        model, rank = plom.fit(plom.example_data()), os.environ["PMI_RANK"]
        if rank == "0":
            plom.study(model, m=5, realizations=2, workers=1)
        elif rank == "1":
            plom.sample(model)
        else:
            with plom.mpi(when="never"):
                plom.sample(model)
    """
    mpiexec, *options = mpich(3)
    job = run.start(mpiexec, "-prepend-rank", *options, sys.executable, "-c", script).succeeds()
    assert sorted(line[:3] for line in job.stderr.splitlines() if COPIES in line) == ["[0]", "[1]"]
    assert "with plom.mpi():" in job.stderr


def test_a_worker_rank_starts_one_blas_thread(run, monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    script = """if True:
        import plom_dist as plom
        def threads():
            import numpy, threadpoolctl
            return {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
        with plom.mpi():
            import dask
            print(dask.delayed(threads)().compute())
    """
    assert run.start(*mpich(2), sys.executable, "-c", script).succeeds().stdout.strip() == "{1}"
