"""The scripts in launch/, run to the end by a real one-node Slurm."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from signal import SIGTERM

import psutil
import pytest

import plom_dist as plom
from tests.integration.clusters.support.launch import AWKWARD, JOBQUEUE, LAUNCH
from tests.integration.clusters.support.processes import COMMAND, ROOT, mpich, require, wait_for
from tests.integration.clusters.support.runs import (
    STUDY,
    assert_same_curve,
    assert_unbroken,
    has_committed,
    unbroken_study,
)

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "srun")
SMALL_JOBS = ("--jobs", 2, "--cores", 1, "--memory", "2GB")
ENDLESS = (*STUDY, "--realizations", 10**7)


class Slurm:
    def __init__(self, server, folder):
        self.server, self.folder = server, folder
        self.env = {"SLURM_CONF": str(folder / "slurm.conf")}

    def ask(self, *command):
        return subprocess.check_output(command, env=os.environ | self.env, text=True).strip()

    def submit(self, run, script, *arguments):
        sbatch = ("sbatch", "--parsable", "--ntasks", 3, "--output", "job.out")
        return (
            run.start(*sbatch, LAUNCH / script, *arguments, env=self.env).succeeds().stdout.strip()
        )

    def wait_until_idle(self):
        wait_for(lambda: not self.ask("squeue", "--noheader"), self.server)

    def status(self, job):
        self.wait_until_idle()
        return int(re.search(r" ExitCode=(\d+):0", self.ask("scontrol", "show", "job", job))[1])


@pytest.fixture(scope="module")
def slurm(module_run):
    search = f"{os.environ['PATH']}:/usr/sbin"
    require(all(shutil.which(name, path=search) for name in PROGRAMS), "Slurm is not installed")
    require(os.geteuid() == 0, "the test's Slurm needs root")
    mpich(1)  # srun starts MPICH's ranks
    with tempfile.TemporaryDirectory(prefix="slurm-", dir="/tmp") as folder:
        server = module_run.start(ROOT / ".ci" / "slurm.sh", folder)
        wait_for(Path(folder, "ready").exists, server)
        yield Slurm(server, Path(folder))
        server.send(SIGTERM)
        server.succeeds()


@pytest.fixture
def awkward_run(run, tmp_path):
    """Runs processes in a folder whose name a careless script would expand."""
    run.folder = tmp_path / AWKWARD
    run.folder.mkdir()
    yield run
    assert not list(tmp_path.rglob("ran"))


def listening(*folders):
    """The addresses on which the processes that work in these folders listen."""
    pids = {p.pid for p in psutil.process_iter(["cwd"]) if p.info["cwd"] in map(str, folders)}
    sockets = psutil.net_connections("tcp")
    return {s.laddr.ip for s in sockets if s.pid in pids and s.status == psutil.CONN_LISTEN}


def logs_of_jobs(folder):
    return "".join(log.read_text() for log in folder.glob("slurm-*.out"))


def test_the_mpi_script_stops_at_sigterm_and_extends_its_store(slurm, awkward_run):
    folder, data = awkward_run.folder, f"{AWKWARD}.csv"
    plom.example_data().to_csv(folder / data, index=False)
    command = ("study", data, "--seed", 7, "--out", "run.zarr")

    job = slurm.submit(awkward_run, "slurm_mpi.sh", *command, "--m", 10, "--realizations", 10**7)
    wait_for(lambda: has_committed(folder), slurm.server)
    slurm.ask("scancel", "--signal=TERM", job)  # as --signal does before the time limit
    assert slurm.status(job) == 143
    assert (folder / "job.out").read_text().count("The same command goes on") == 1
    kept = plom.load(folder / "run.zarr")

    assert slurm.status(slurm.submit(awkward_run, "slurm_mpi.sh", *command, "--m", 5)) == 0
    found = plom.load(folder / "run.zarr")
    assert_same_curve(found.sel(m=[10]), kept)
    model = plom.fit(plom.read_table(folder / data))
    assert_same_curve(found.sel(m=[5]), plom.study(model, m=5, seed=7))


def test_the_script_of_the_paper_s_study(slurm, run, tmp_path):
    assert slurm.status(slurm.submit(run, "slurm_paper_study.sh", "--realizations", 2)) == 0
    assert (tmp_path / "job.out").read_text().count("Saved   paper.zarr") == 1
    expected = unbroken_study(m="all", seed=0, realizations=2)
    assert expected.sizes["m"] == 200
    assert_same_curve(plom.load(tmp_path / "paper.zarr"), expected)


def test_srun_without_a_process_manager_is_refused(slurm, run):
    job = run.start("srun", "--mpi=none", "--ntasks", 2, *COMMAND, *STUDY, env=slurm.env)
    assert "add --mpi=pmi2" in job.refusal()


def test_the_jobqueue_script_runs_over_tls(slurm, awkward_run):
    folder = awkward_run.folder
    awkward_run.start(*JOBQUEUE, *SMALL_JOBS, "--", *STUDY, env=slurm.env).succeeds()
    assert_unbroken(STUDY, folder)
    slurm.wait_until_idle()
    assert re.search(r"Registered to: +tls://127", logs_of_jobs(folder))
    assert not list(folder.glob(".plom-dist-tls-*"))


def test_stopping_the_jobqueue_script_cancels_its_jobs(slurm, run):
    launcher = run.start(*JOBQUEUE, *SMALL_JOBS, "--jobs", 1, "--", *ENDLESS, env=slurm.env)
    wait_for(lambda: logs_of_jobs(run.folder).count("Registered to"), launcher)
    wait_for((run.folder / "run.zarr").exists, launcher)
    assert listening(run.folder, slurm.folder) == {"127.0.0.1"}
    launcher.send(SIGTERM)
    assert "The same command goes on" in launcher.ends_with(143).stderr
    slurm.wait_until_idle()


def test_a_job_that_slurm_refuses_ends_the_jobqueue_script(slurm, run):
    launcher = run.start(*JOBQUEUE, *SMALL_JOBS, "--queue", "absent", "--", *STUDY, env=slurm.env)
    assert "cannot submit to slurm" in launcher.refusal()
    assert "invalid partition" in launcher.stderr
