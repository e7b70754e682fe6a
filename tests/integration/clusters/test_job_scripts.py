"""The job scripts for batch systems that are not at hand."""

import os
import runpy
import shlex
import sys

import psutil
import pytest

from tests.integration.clusters.support.launch import AWKWARD, JOBQUEUE, LAUNCH
from tests.integration.clusters.support.processes import mpich
from tests.integration.clusters.support.runs import STUDY, assert_unbroken

DIRECTIVES = {
    "slurm": [
        "#SBATCH -p long",
        "#SBATCH -A p1",
        "#SBATCH --cpus-per-task=4",
        "#SBATCH -t 01:30:00",
    ],
    "pbs": ["#PBS -q long", "#PBS -A p1", "#PBS -l walltime=01:30:00"],
    "lsf": ["#BSUB -q long", '#BSUB -P "p1"', "#BSUB -n 4", "#BSUB -W 01:30"],
    "sge": ["#$ -q long", "#$ -P p1", "#$ -pe smp 4", "#$ -l h_rt=01:30:00"],
}
ONE_THREAD = {f"{library}_NUM_THREADS=1" for library in ("OMP", "OPENBLAS", "MKL")}


def jobqueue(run, *arguments):
    return run.fork(f"{__name__}:run_jobqueue", *JOBQUEUE[2:], *arguments)


def run_jobqueue():
    runpy.run_path(str(JOBQUEUE[1]), run_name="__main__")


@pytest.mark.parametrize("system", DIRECTIVES)
def test_jobqueue_writes_each_system_s_job_script(run, tmp_path, system):
    run.folder = tmp_path / AWKWARD
    run.folder.mkdir()
    size = ("--cores", 4, "--minutes", 90, "--queue", "long", "--account", "p1")
    lines = (
        jobqueue(run, "--system", system, *size, "--show").succeeds().stdout.strip().splitlines()
    )
    assert set(DIRECTIVES[system]) <= set(lines)
    assert {word for line in lines for word in line.split()} >= ONE_THREAD
    python, _, _, scheduler, *_ = shlex.split(lines[-1])
    assert python == sys.executable
    assert scheduler.startswith("tls://127.0.0.1:")

    prologue = "\n".join([*lines[:-1], "printenv DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY"])
    key = run.start("bash", "-ec", prologue).succeeds().stdout
    assert key.startswith(f"{run.folder}/.plom-dist-tls-")
    assert not list(run.folder.iterdir())


def test_jobqueue_leaves_tls_out_only_when_told(run):
    script = jobqueue(run, "--no-tls", "--show").succeeds().stdout
    assert " tcp://127.0.0.1:" in script
    assert "TLS" not in script


@pytest.mark.parametrize("option", ["--queue", "--account", "--interface"])
def test_jobqueue_keeps_shell_text_out_of_directives(run, option):
    assert "may hold only" in jobqueue(run, option, "a\ntouch ran", "--show").ends_with(2).stderr


def test_the_pbs_script_runs_with_the_variables_that_pbs_sets(run, tmp_path):
    mpich(1)  # its mpiexec is first on the path
    script = (LAUNCH / "pbs_mpi.sh").read_text()
    header = script[: script.index("\nset ")].splitlines()
    assert all(line.startswith("#") for line in header if line)  # PBS reads up to the first command
    assert sum(line.startswith("#PBS") for line in header) == script.count("#PBS") == 4

    [command] = [line for line in script.splitlines() if line.startswith("arguments=")]
    (tmp_path / "job.sh").write_text(script.replace(command, f"arguments=({shlex.join(STUDY)})"))
    (tmp_path / "nodes").write_text("localhost\n" * 2)
    (folder := tmp_path / AWKWARD).mkdir()
    env = {"PBS_O_WORKDIR": str(folder), "PBS_NODEFILE": str(tmp_path / "nodes")}
    job = run.start("bash", "job.sh", env=env | {"HYDRA_LAUNCHER": "fork", "HYDRA_IFACE": "lo"})
    assert job.succeeds().stdout.count("Saved") == 1
    assert_unbroken(STUDY, folder)


@pytest.mark.parametrize(
    ("given", "directive"), [("16000", "16G"), ("16GB", "15G"), ("16000000000", "15G")]
)
def test_jobqueue_takes_a_plain_memory_as_megabytes(run, given, directive):
    script = jobqueue(run, "--memory", given, "--show").succeeds().stdout
    assert f"#SBATCH --mem={directive}\n" in script


@pytest.mark.parametrize(
    ("system", "cores", "request_"),
    [
        ("sge", 16, "#$ -l mem_free=4096M\n"),  # for each core
        ("sge", 1, "#$ -l mem_free=65536M\n"),
        ("pbs", 16, ":mem=64GB\n"),
        ("lsf", 16, "#BSUB -M "),
    ],
)
@pytest.mark.quick
def test_jobqueue_asks_each_system_for_the_memory(run, system, cores, request_):
    job = jobqueue(run, "--system", system, "--cores", cores, "--memory", "64GiB", "--show")
    assert request_ in job.succeeds().stdout


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--memory", "16"], "too little"),
        (["--memory", "16kB"], "too little"),
        (["--memory", "lots"], "no size"),
        (["--memory", "GB"], "no size"),
        (["--scheduler-interface", "absent0"], "has no 'absent0'"),
        (["--interface", "absent0", "--no-tls"], "give --scheduler-interface"),
    ],
)
def test_jobqueue_names_a_value_that_cannot_work(run, words, cause):
    stderr = jobqueue(run, *words, "--show").ends_with(2).stderr
    assert cause in stderr
    assert "Traceback" not in stderr


def test_jobqueue_s_workers_may_have_a_network_that_this_node_lacks(run):
    job = jobqueue(run, "--interface", "absent0", "--scheduler-interface", "lo", "--show")
    assert " tls://127.0.0.1:" in job.succeeds().stdout
    assert "--interface absent0" in job.stdout

    if set(psutil.net_if_addrs()) != {"lo"}:
        pytest.skip("without a private network, the scheduler would listen beyond loopback")
    job = jobqueue(run, "--interface", "absent0", "--show").succeeds()
    assert "--interface absent0" in job.stdout
    assert "no address on absent0" in job.stderr


@pytest.mark.parametrize("script", ["slurm_mpi.sh", "slurm_paper_study.sh", "pbs_mpi.sh"])
def test_the_scripts_give_each_rank_one_blas_thread(run, tmp_path, script):
    """The launchers are stand-ins here, which start one rank. It prints its variables."""
    for name, body in {
        "srun": 'shift 2; "$@"',
        "mpiexec": 'shift 2; "$@"',
        "plom-dist": "env",
    }.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    env = {"PATH": f"{tmp_path}:{os.defpath}", "PBS_O_WORKDIR": ".", "PBS_NODEFILE": os.devnull}
    rank = run.start("bash", LAUNCH / script, env=env | {"OMP_NUM_THREADS": "64"}).succeeds()
    assert set(rank.stdout.splitlines()) >= ONE_THREAD
