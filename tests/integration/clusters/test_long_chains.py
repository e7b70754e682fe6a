"""Chains that would run for hours are dropped once nobody waits for them."""

import sys
from signal import SIGINT

import pytest
from distributed import Client

import plom_dist as plom
from tests.integration.clusters.support.probes import Probe, logged
from tests.integration.clusters.support.processes import HANG_SECONDS, wait_for
from tests.integration.clusters.support.runs import example_model

ENDLESS = {"realizations": 1, "steps": 10**9, "seed": 0}
SCRIPT = f"""
import signal, sys
import plom_dist as plom
from plom_dist.chains.isde import kernel

def announced(*arguments, run=kernel.run_compiled):
    finished = run(*arguments)
    print("running", file=sys.stderr)
    return finished

signal.signal(signal.SIGINT, signal.default_int_handler)
kernel.run_compiled = announced
plom.sample(plom.fit(plom.example_data()), **{ENDLESS}).compute()
"""


def test_ctrl_c_ends_a_script_that_computes_a_lazy_array(run):
    script = run.start(sys.executable, "-c", SCRIPT)
    script.says("running")
    script.send(SIGINT)
    assert script.ends_with(-SIGINT).stderr.count("Traceback") == 1


@pytest.fixture
def client(cluster):
    """With one worker of one thread, which notes each block that it begins."""
    cluster.add_workers(1, Probe(small=False))
    with Client(cluster.address) as client:
        yield client


def test_ctrl_c_frees_the_workers_of_a_cluster(run, cluster, client, tmp_path):
    flags = ("--m", 10, "--realizations", 2, "--steps", ENDLESS["steps"])
    master = run.plom("study", "--example", *flags, "--scheduler", cluster.address)
    wait_for(lambda: logged(tmp_path, "block"), master)
    master.send(SIGINT)
    master.ends_with(130)
    assert client.submit(abs, -1).result(HANG_SECONDS) == 1


def test_a_cancelled_lazy_array_frees_its_worker_and_can_be_asked_for_again(client, tmp_path):
    array = plom.sample(example_model(), **ENDLESS)
    for begun in (1, 2):
        future = client.compute(array)
        wait_for(lambda begun=begun: len(logged(tmp_path, "block")) == begun)
        assert future.status == "pending"
        future.cancel()
        assert client.submit(abs, -begun).result(HANG_SECONDS) == begun
