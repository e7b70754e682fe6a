"""Runs a plom-dist command on Dask workers that are batch jobs of Slurm, PBS, LSF or SGE.

    pip install ".[jobqueue]"  # in the clone of plom-dist
    python jobqueue.py --system slurm --jobs 4 -- study runs.csv --out run.zarr

Run it on a node that can submit jobs, in a folder that the workers share. The scheduler and the
master stay on that node, a job that ends is replaced, and the jobs are cancelled at the end.
"""

import argparse
import asyncio
import logging
import math
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask
import dask_jobqueue
import psutil
from dask.utils import parse_bytes, parse_timedelta
from distributed import Security, Status

# EDIT: your site and the size of a job. Each of these is also an option.
SYSTEM = "slurm"
JOBS = 4
CORES = 16
MEMORY = "16GB"
MINUTES = 60
QUEUE = None
ACCOUNT = None
INTERFACE = None  # the workers' network, such as "ib0"
SCHEDULER_INTERFACE = None  # this node's, if it has another name

# EDIT: shell lines that a job runs first, such as "module load python".
SETUP: list[str] = []

# EDIT: further directives, such as "--constraint=icelake". SGE takes a job's cores from a
# parallel environment and its memory from a resource, whose names depend on the site.
DIRECTIVES: list[str] = []
SGE_ENVIRONMENT = "smp"
SGE_MEMORY = "mem_free"  # or "m_mem_free", "h_vmem", ...

CLUSTERS = {
    "slurm": dask_jobqueue.SLURMCluster,
    "pbs": dask_jobqueue.PBSCluster,
    "lsf": dask_jobqueue.LSFCluster,
    "sge": dask_jobqueue.SGECluster,
}
# Or each process's BLAS starts a thread for every core of its node.
ONE_BLAS_THREAD = "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1"
LEAST_MEMORY = 200 * 10**6  # bytes; a worker's libraries alone take more


def word(text: str) -> str:
    """A name that needs no quotes, since each system reads those in its own way."""
    if not re.fullmatch(r"\w[\w.,:@/+-]*", text):
        raise argparse.ArgumentTypeError(f"{text!r} may hold only letters, digits and _.,:@/+-")
    return text


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def memory(text: str) -> str:
    """Dask reads a plain number as bytes. Here it is megabytes, as for sbatch, unless huge."""
    size = f"{text}MiB" if text.isdecimal() and int(text) < LEAST_MEMORY else text
    try:
        float(size[:1])  # Dask would read a bare "GB" as 1GB
        enough = parse_bytes(size) >= LEAST_MEMORY
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(f"{text!r} is no size such as 16GB") from None
    if not enough:
        raise argparse.ArgumentTypeError(f"{size} is too little for a worker: give, say, 16GB")
    return size


def own_interfaces() -> list[str]:
    """This node's networks that Dask can listen on."""
    networks = psutil.net_if_addrs().items()
    return [name for name, found in networks if any(x.family == socket.AF_INET for x in found)]


def own_interface(text: str) -> str:
    if text not in (found := own_interfaces()):
        raise argparse.ArgumentTypeError(f"this node has no {text!r}, only {', '.join(found)}")
    return text


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--system", choices=CLUSTERS, default=SYSTEM)
    add("--jobs", type=positive, default=JOBS, help="how many to submit")
    add("--cores", type=positive, default=CORES, help="of each job")
    add("--memory", type=memory, default=str(MEMORY), help="of each job, as 16GB, or 16000 in MB")
    add("--minutes", type=positive, default=MINUTES, help="each job's time limit")
    add("--queue", type=word, default=QUEUE, help="or partition")
    add("--account", type=word, default=ACCOUNT, help="or project")
    add("--interface", type=word, default=INTERFACE, help="the workers' network, such as ib0")
    add(
        "--scheduler-interface",
        type=own_interface,
        default=SCHEDULER_INTERFACE,
        help="this node's network; by default the workers', if it has that",
    )
    add("--no-tls", action="store_true", help="anybody on that network can then run code as you")
    add("--show", action="store_true", help="print the job script, and submit nothing")
    add("command", nargs="*", help="after --, the arguments of plom-dist")
    options = parser.parse_args()
    if not (options.command or options.show):
        parser.error("give the command, such as: -- study runs.csv --out run.zarr")
    if options.interface and not options.scheduler_interface:
        # Login nodes often lack the compute nodes' network.
        lacking = f"this node has no address on {options.interface}"
        cure = "give --scheduler-interface, a network of this node that the workers reach"
        if options.interface in own_interfaces():
            options.scheduler_interface = options.interface
        elif options.no_tls:
            parser.error(f"{lacking}. With --no-tls, {cure}.")
        else:
            note = f"Note: {lacking}, so the scheduler listens on all its networks."
            print(f"{note} If no worker arrives, {cure}.", file=sys.stderr)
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


def sge_size(options: argparse.Namespace) -> list[str]:
    """dask-jobqueue asks SGE for neither memory nor cores. SGE counts the memory for each core."""
    megabytes = math.ceil(parse_bytes(options.memory) / options.cores / 2**20)
    cores = [f"-pe {SGE_ENVIRONMENT} {options.cores}"] if options.cores > 1 else []
    return [f"-l {SGE_MEMORY}={megabytes}M", *cores]


def make_cluster(
    options: argparse.Namespace, variables: dict[str, str]
) -> dask_jobqueue.JobQueueCluster:
    # dask-jobqueue pastes paths into the job script as they are, so they are quoted here.
    exports = [f"export {name}={shlex.quote(value)}" for name, value in variables.items()]
    clock = "{:02}:{:02}".format(*divmod(options.minutes, 60))
    return CLUSTERS[options.system](
        job_name="plom-dist",
        cores=options.cores,
        memory=options.memory,
        walltime=clock if options.system == "lsf" else f"{clock}:00",
        queue=options.queue,
        **{"account" if options.system in ("slurm", "pbs") else "project": options.account},
        job_extra_directives=DIRECTIVES + (sge_size(options) if options.system == "sge" else []),
        job_script_prologue=[ONE_BLAS_THREAD, *SETUP, *exports],
        python=shlex.quote(sys.executable),
        interface=options.interface,
        protocol="tcp://" if options.no_tls else "tls://",
        # Dask's web pages have no password, so they stay on their own node.
        scheduler_options={
            "interface": options.scheduler_interface,
            "dashboard": False,
            "dashboard_address": "127.0.0.1:0",
        },
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )


async def submit(cluster: dask_jobqueue.JobQueueCluster, jobs: int, ended: list[str]) -> None:
    """Submit `jobs` more, and cancel what is left of those that have `ended`.

    `scale` alone only logs a refusal, and the master would then wait for ever.
    """
    log = logging.getLogger("tornado.application")
    log.disabled = True
    cluster.scale(jobs=len(cluster.worker_spec) + jobs)  # first, so that no name is used again
    try:
        await cluster.scale_down(ended)
    except Exception:
        for job in cluster.workers.values():
            if job.job_id is None:
                job.status = Status.failed  # or the cluster cannot close
        raise
    log.disabled = False


async def replace_ended_jobs(cluster: dask_jobqueue.JobQueueCluster) -> None:
    """A job has ended when its workers have come and gone, as at its time limit.

    A job whose workers never came is not replaced, since its successor would fail as well.
    """
    # A worker that its nanny restarts is back within this time.
    grace = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
    last_seen: dict[str, float] = {}
    while cluster.status == Status.running:
        now = time.monotonic()
        # A job's workers have its name, with a number after it if there are several.
        names = {str(worker.name) for worker in cluster.scheduler.workers.values()}
        names |= {name.rpartition("-")[0] for name in names}
        last_seen |= dict.fromkeys(names & cluster.worker_spec.keys(), now)
        if ended := [job for job, seen in last_seen.items() if now - seen > grace]:
            last_seen = {job: seen for job, seen in last_seen.items() if job not in ended}
            print(f"Replacing {len(ended)} of the jobs, which ended.", file=sys.stderr)
            try:
                await submit(cluster, len(ended), ended)
            except (OSError, RuntimeError) as error:
                print(f"Warning: cannot submit just now. {error}", file=sys.stderr)
                refused = [name for name, job in cluster.workers.items() if job.job_id is None]
                last_seen |= dict.fromkeys(refused, time.monotonic())  # so they are tried again
        await asyncio.sleep(0.25)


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
                cluster.sync(submit, cluster, options.jobs, [])
            except (OSError, RuntimeError) as error:
                print(f"Error: cannot submit to {options.system}. {error}", file=sys.stderr)
                return 2
            cluster.loop.add_callback(replace_ended_jobs, cluster)
            return run_master(options.command, cluster.scheduler_address)


if __name__ == "__main__":
    sys.exit(main())
