"""The scripts in launch/, run to the end by a real one-node Slurm."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from signal import SIGTERM

import psutil
import pytest

import plom_dist as plom
from tests.campaigns import filter_risk
from tests.integration.clusters.support import adaptive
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

    def jobs(self, states):
        return self.ask("squeue", "--noheader", "--format=%i", f"--states={states}").split()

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


def in_a_terminal(run, slurm, *arguments, typed=""):
    """Start `srun --pty` in a terminal, and type into that."""
    (run.folder / "typed").write_text(typed)
    terminal = (sys.executable, "-c", "import pty, sys; sys.exit(bool(pty.spawn(sys.argv[1:])))")
    srun = ("srun", "--mpi=pmi2", "--pty", *arguments)
    env = slurm.env | {"HISTFILE": os.devnull}
    return run.start("sh", "-c", 'exec "$@" <typed', "sh", *terminal, *srun, env=env)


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


def test_the_campaign_script_drives_ngspice(slurm, run, tmp_path):
    require(shutil.which("ngspice"), "needs ngspice")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    assert slurm.status(slurm.submit(run, "slurm_campaign.sh")) == 0
    runs = plom.read_table(tmp_path / "filter.csv")
    quality = (runs.L / runs.C) ** 0.5 / runs.R
    assert len(runs) == 30
    assert list(runs.peak) == pytest.approx(list(quality / (1 - 0.25 / quality**2) ** 0.5), 1e-4)
    found = re.search(r"interval (\S+) to (\S+?)[;)]", (tmp_path / "job.out").read_text())
    assert float(found[1]) <= filter_risk() <= float(found[2])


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


def test_commands_typed_in_an_interactive_shell(slurm, run, tmp_path):
    """They run alone, unless they are given a launcher of their own."""
    study = shlex.join(map(str, (*COMMAND, "study", "--example", "--m", 5, "--realizations", 2)))
    absent = shlex.join((*COMMAND, "study", "absent.csv"))
    block = "import plom_dist as plom\nwith plom.mpi() as joined: print(joined)"
    commands = {
        "version": shlex.join((*COMMAND, "--version")),
        "plain": study,
        "forced": f"{absent} --mpi",
        "script": shlex.join((sys.executable, "-c", block)),
        "srun": f"srun --overlap --mpi=pmi2 -n 2 {absent}",
        "mpiexec": f"{shlex.join(map(str, mpich(4)))} {absent}",
    }
    # A launcher would swallow what is typed after it, if it had the terminal.
    typed = "".join(f"{line} >{name} 2>&1 </dev/null\n" for name, line in commands.items())
    in_a_terminal(run, slurm, "-n", 4, "bash", "--norc", typed=f"{typed}exit 0\n").succeeds()

    said = {name: (tmp_path / name).read_text() for name in commands}
    assert said["version"] == f"plom-dist {plom.__version__}\n"
    assert said["plain"].count("Drew the seed") == 1
    assert "Error" not in said["plain"]
    assert "each does all the work" not in said["plain"]
    assert "interactive shell" in said["forced"]
    assert said["script"] == "False\n"
    assert [said[name].count("Error") for name in ("srun", "mpiexec")] == [1, 1]


def test_a_script_that_srun_gives_a_terminal_still_has_its_ranks(slurm, run, tmp_path):
    block = "import plom_dist as plom\nwith plom.mpi() as joined: print(joined)"
    wrapper = f"{shlex.join((sys.executable, '-c', block))} >>joined; true"
    in_a_terminal(run, slurm, "-n", 2, "bash", "-c", wrapper).succeeds()
    assert (tmp_path / "joined").read_text() == "True\n"


def test_an_adaptive_cluster_asks_for_all_its_jobs_while_they_queue(slurm, run):
    earlier = set(slurm.jobs("all"))
    env = slurm.env | {"PYTHONPATH": str(ROOT)}
    script = run.fork(f"{adaptive.__name__}:main", env=env)
    wait_for(lambda: len(slurm.jobs("pending")) == adaptive.JOBS, script)
    queued = slurm.jobs("pending")
    slurm.ask("scontrol", "release", ",".join(queued))
    wait_for(lambda: logs_of_jobs(run.folder).count("Registered to") == adaptive.JOBS, script)
    assert set(slurm.jobs("all")) - earlier == set(slurm.jobs("running")) == set(queued)
    script.kill()
    slurm.ask("scancel", *queued)
    slurm.wait_until_idle()


@pytest.mark.parametrize("cores", [1, 2], ids=["one worker", "several workers"])
def test_the_jobqueue_script_replaces_a_job_that_ends(slurm, run, cores):
    hasty = slurm.env | {"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "1s"}
    size = ("--jobs", 1, "--cores", cores, "--memory", 2000)
    launcher = run.start(*JOBQUEUE, *size, "--", *ENDLESS, env=hasty)
    wait_for(lambda: logs_of_jobs(run.folder).count("Registered to") == cores, launcher)
    wait_for(lambda: has_committed(run.folder), launcher)
    [first] = slurm.jobs("running")
    slurm.ask("scancel", first)  # the signals of a time limit, which is a minute at least
    wait_for(lambda: logs_of_jobs(run.folder).count("Registered to") == 2 * cores, launcher)
    wait_for(lambda: len(slurm.jobs("pending,running")) == 1, launcher)
    launcher.send(SIGTERM)
    assert launcher.ends_with(143).stderr.count("Replacing 1 of the jobs") == 1
    assert "Traceback" not in launcher.stderr
    slurm.wait_until_idle()
