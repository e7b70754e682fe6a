"""The job scripts for batch systems that are not at hand."""

import runpy
import shlex
import sys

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
