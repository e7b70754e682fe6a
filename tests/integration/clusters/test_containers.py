"""Runs in containers, which share their node's name and cannot see each other's processes."""

import ctypes
import errno
import os
import pkgutil
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from plom_dist.cli.main import main
from plom_dist.stores.lock import locked
from tests.integration.clusters.support import nodes
from tests.integration.clusters.support.probes import Probe, logged
from tests.integration.clusters.support.processes import require, wait_for
from tests.integration.clusters.support.runs import STUDY, assert_unbroken

_CLONE_NEWPID, _CLONE_NEWNS = 0x20000000, 0x20000
STUCK = Probe(at="block", pause=3600).variables


def in_container(run, entry, *arguments, env=None):
    return run.fork(f"{__name__}:contain", entry, *arguments, env=env)


def contain():
    """Run an entry point as the first process of a new PID namespace."""
    assert ctypes.CDLL(None).unshare(_CLONE_NEWPID | _CLONE_NEWNS) == 0
    if child := os.fork():
        os._exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    subprocess.run("mount --make-rprivate / && mount -t proc proc /proc", shell=True, check=True)
    pkgutil.resolve_name(sys.argv.pop(1))()


@pytest.fixture(autouse=True)
def _namespaces():
    allowed = shutil.which("unshare") and not subprocess.run(["unshare", "-pf", "true"]).returncode
    require(allowed, "PID namespaces need Linux and root")


def test_a_run_killed_in_a_container_is_resumed_at_once_on_its_node(run, tmp_path):
    holder = in_container(run, "plom_dist.cli.main:main", *STUDY, env=STUCK)
    wait_for(lambda: logged(tmp_path, "round"), holder)
    assert "in use" in run.plom(*STUDY).refusal()
    psutil.Process(holder.pid).children()[0].kill()
    holder.wait()
    assert "Waiting" not in run.plom(*STUDY).succeeds().stderr
    assert_unbroken(STUDY, tmp_path)


def test_without_flock_a_live_run_in_a_container_keeps_its_node_out(run, tmp_path):
    lag = {"PLOM_DIST_FILE_LAG": "10"}
    node = ("node1", errno.ENOLCK, *STUDY)
    holder = in_container(run, f"{nodes.__name__}:enter", *node, env=STUCK | lag)
    wait_for(lambda: logged(tmp_path, "round"), holder)
    assert "(process 1 on 'node1')" in nodes.on_node(run, *node).refusal()


def suspend_a_holder_and_run():
    nodes.become("node1", errno.ENOLCK)
    if not (holder := os.fork()):
        with locked(Path("run.zarr")):
            os.kill(os.getpid(), signal.SIGSTOP)
    os.waitpid(holder, os.WUNTRACED)
    main()


def test_without_flock_a_suspended_run_in_the_same_container_keeps_its_lease(run):
    entry = f"{__name__}:suspend_a_holder_and_run"
    assert "in use" in in_container(run, entry, *STUDY, env={"PLOM_DIST_FILE_LAG": "1"}).refusal()
