"""Runs across two hosts give the answer of one thread."""

import shlex

import pytest

from tests.integration.clusters.support.hosts import CABLE, two_hosts
from tests.integration.clusters.support.probes import Probe, logged
from tests.integration.clusters.support.processes import PROBED_COMMAND, mpich, wait_for
from tests.integration.clusters.support.runs import SAMPLE, STUDY, assert_unbroken, example_model

NO_PAGES = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
# By default Dask bears a silent worker for five minutes.
IMPATIENT = {
    "DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "5s",
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "5s",
}
# Or MPICH finds that the hosts share their memory, and passes the cable by.
TCP_ONLY = {"UCX_TLS": "tcp,self", "UCX_NET_DEVICES": CABLE, "FI_PROVIDER": "tcp"}
STEADY = Probe(at="block", pause=0.02)


@pytest.fixture
def hosts():
    with two_hosts() as pair:
        yield pair


def start_on_dask(run, hosts, command, *, env=None, far=STEADY):
    """The master and the scheduler on the first host, and a worker on each."""
    near, options = hosts[0], ("--interface", CABLE, *NO_PAGES)
    address = f"tcp://{near.address}:8786"
    near.fork(run, "distributed.cli.dask_scheduler:main", *options, "--port", 8786, env=env)
    worker = (address, *options, "--nthreads", 1, "--no-nanny", "--local-directory", run.folder)
    workers = [
        host.fork(run, "distributed.cli.dask_worker:main", *worker, env=probe.variables)
        for host, probe in zip(hosts, (STEADY, far), strict=True)
    ]
    for started in workers:
        started.says("Registered to")
    arguments = (*command, "--scheduler", address)
    return near.fork(run, "plom_dist.cli.main:main", *arguments, env=Probe().variables), workers


def blocks_by_process(folder):
    return [pid for pid, *_ in logged(folder, "block")]


@pytest.mark.parametrize("command", [STUDY, SAMPLE], ids=["study", "sample"])
def test_dask_on_two_hosts(hosts, run, tmp_path, command):
    master, workers = start_on_dask(run, hosts, command)
    master.succeeds()
    assert_unbroken(command, tmp_path)
    assert set(blocks_by_process(tmp_path)) == {worker.pid for worker in workers}


def test_dask_when_a_host_s_link_is_cut(hosts, run, tmp_path):
    # The far worker's fourth block lasts until long after the cut.
    slow = Probe(at="block", nth=4, pause=3600)
    master, (_, far) = start_on_dask(run, hosts, STUDY, env=IMPATIENT, far=slow)
    wait_for(lambda: blocks_by_process(tmp_path).count(far.pid) >= 3, master)
    hosts[1].ip("link", "set", CABLE, "down")
    assert master.status is None
    master.succeeds()
    assert_unbroken(STUDY, tmp_path)


def test_mpi_on_two_hosts(hosts, run, tmp_path):
    near, far = hosts
    # Hydra calls this as it would ssh: with options, the host, and the words of a shell command.
    ssh = tmp_path / "ssh"
    ssh.write_text(
        '#!/bin/sh\nwhile [ "${1#-}" != "$1" ]; do shift; done\nshift\n'
        f'exec {shlex.join(far.prefix)} sh -c "$*"\n'
    )
    ssh.chmod(0o755)
    launcher = (mpich(1)[0], "-launcher", "ssh", "-launcher-exec", ssh, "-iface", CABLE)
    ranks = ("-hosts", f"{near.address}:2,{far.address}:1", "-n", 3)
    command = (*near.prefix, *launcher, *ranks, *PROBED_COMMAND, *STUDY)
    run.start(*command, env=STEADY.variables | TCP_ONLY).succeeds()
    assert_unbroken(STUDY, tmp_path)
    assert len(set(blocks_by_process(tmp_path))) == 2
    assert far.received_bytes() > example_model().data.nbytes / 10
