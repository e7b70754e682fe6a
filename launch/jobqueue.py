"""Runs a plom-dist command on Dask workers that are batch jobs of Slurm, PBS, LSF or SGE.

    pip install ".[jobqueue]"  # in the clone of plom-dist
    python jobqueue.py --system slurm --jobs 4 -- study runs.csv --out run.zarr

Run it on a node that can submit jobs, in a folder that the workers share. The scheduler and the
master stay on that node, and the jobs are cancelled at the end.
"""

import argparse
import logging
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import dask
import dask_jobqueue
from distributed import Security, Status

# EDIT: your site and the size of a job. Each of these is also an option.
SYSTEM = "slurm"
JOBS = 4
CORES = 16
MEMORY = "16GB"
MINUTES = 60
QUEUE = None
ACCOUNT = None
INTERFACE = None  # the network between the nodes, such as "ib0"

# EDIT: shell lines that a job runs first, such as "module load python".
SETUP: list[str] = []

# EDIT: further directives, such as "--constraint=icelake". SGE takes a job's cores from a
# parallel environment, whose name depends on the site.
DIRECTIVES: list[str] = []
SGE_ENVIRONMENT = "smp"

CLUSTERS = {
    "slurm": dask_jobqueue.SLURMCluster,
    "pbs": dask_jobqueue.PBSCluster,
    "lsf": dask_jobqueue.LSFCluster,
    "sge": dask_jobqueue.SGECluster,
}


def word(text: str) -> str:
    """A name that needs no quotes, since each system reads those in its own way."""
    if not re.fullmatch(r"\w[\w.,:@/+-]*", text):
        raise argparse.ArgumentTypeError(f"{text!r} may hold only letters, digits and _.,:@/+-")
    return text


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--system", choices=CLUSTERS, default=SYSTEM)
    add("--jobs", type=positive, default=JOBS, help="how many to submit")
    add("--cores", type=positive, default=CORES, help="of each job")
    add("--memory", type=word, default=MEMORY, help="of each job")
    add("--minutes", type=positive, default=MINUTES, help="each job's time limit")
    add("--queue", type=word, default=QUEUE, help="or partition")
    add("--account", type=word, default=ACCOUNT, help="or project")
    add("--interface", type=word, default=INTERFACE, help="the network between the nodes")
    add("--no-tls", action="store_true", help="anybody on that network can then run code as you")
    add("--show", action="store_true", help="print the job script, and submit nothing")
    add("command", nargs="*", help="after --, the arguments of plom-dist")
    options = parser.parse_args()
    if not (options.command or options.show):
        parser.error("give the command, such as: -- study runs.csv --out run.zarr")
    return options


def tls_variables(folder: Path) -> dict[str, str]:
    """Write a key for this run alone, and return Dask's configuration for it."""
    security, key, certificate = Security.temporary(), folder / "key.pem", folder / "cert.pem"
    key.write_text(security.tls_worker_key)
    certificate.write_text(security.tls_worker_cert)
    settings = {"REQUIRE_ENCRYPTION": "True", "TLS__CA_FILE": str(certificate)}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        settings |= {f"TLS__{role}__KEY": str(key), f"TLS__{role}__CERT": str(certificate)}
    return {f"DASK_DISTRIBUTED__COMM__{name}": value for name, value in settings.items()}


def make_cluster(
    options: argparse.Namespace, variables: dict[str, str]
) -> dask_jobqueue.JobQueueCluster:
    # dask-jobqueue pastes paths into the job script as they are, so they are quoted here.
    exports = [f"export {name}={shlex.quote(value)}" for name, value in variables.items()]
    clock = "{:02}:{:02}".format(*divmod(options.minutes, 60))
    sge_cores = [f"-pe {SGE_ENVIRONMENT} {options.cores}"] if options.cores > 1 else []
    return CLUSTERS[options.system](
        job_name="plom-dist",
        cores=options.cores,
        memory=options.memory,
        walltime=clock if options.system == "lsf" else f"{clock}:00",
        queue=options.queue,
        **{"account" if options.system in ("slurm", "pbs") else "project": options.account},
        job_extra_directives=DIRECTIVES + (sge_cores if options.system == "sge" else []),
        job_script_prologue=SETUP + exports,
        python=shlex.quote(sys.executable),
        interface=options.interface,
        protocol="tcp://" if options.no_tls else "tls://",
        # Dask's web pages have no password, so they stay on their own node.
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )


async def submit(cluster: dask_jobqueue.JobQueueCluster, jobs: int) -> None:
    """`scale` alone only logs a refusal, and the master would then wait for ever."""
    log = logging.getLogger("tornado.application")
    log.disabled = True
    cluster.scale(jobs=jobs)
    try:
        await cluster
    except Exception:
        for job in cluster.workers.values():
            job.status = Status.failed  # or the cluster cannot close
        raise
    log.disabled = False


def run_master(command: list[str], scheduler: str) -> int:
    """Run plom-dist. An interruption is passed on, so that it commits before the jobs go."""
    arguments = [sys.executable, "-m", "plom_dist", *command, "--no-mpi", "--scheduler", scheduler]
    with subprocess.Popen(arguments) as master:
        for interruption in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(interruption, lambda *_: master.terminate())
    return master.returncode if master.returncode >= 0 else 128 - master.returncode


def main() -> int:
    options = parse_options()
    # Only its owner can read this folder.
    with tempfile.TemporaryDirectory(prefix=".plom-dist-tls-", dir=Path.cwd()) as folder:
        variables = {} if options.no_tls else tls_variables(Path(folder))
        os.environ.update(variables)
        dask.config.refresh()
        with make_cluster(options, variables) as cluster:
            if options.show:
                print(cluster.job_script())
                return 0
            try:
                cluster.sync(submit, cluster, options.jobs)
            except (OSError, RuntimeError) as error:
                print(f"Error: cannot submit to {options.system}. {error}", file=sys.stderr)
                return 2
            return run_master(options.command, cluster.scheduler_address)


if __name__ == "__main__":
    sys.exit(main())
