"""Stores on shared file systems, whose locks may be missing and whose lookups may be stale."""

import errno
import time
from signal import SIGCONT, SIGSTOP

import psutil
import pytest

from tests.integration.clusters.support.nodes import LOCAL_FLOCK, on_node
from tests.integration.clusters.support.probes import Probe, logged
from tests.integration.clusters.support.processes import wait_for
from tests.integration.clusters.support.runs import SAMPLE, STUDY, assert_unbroken, contents

CRAY_ENOTSUPP = 524
STUCK = Probe(at="block", pause=3600).variables
SHORT_LEASE = {"PLOM_DIST_FILE_LAG": "1"}


def holding(run, flock, env):
    holder = on_node(run, "node1", flock, *STUDY, env=env)
    wait_for(lambda: logged(run.folder, "round"), holder)
    return holder


def names(folder):
    return [path.name for path in folder.glob("*run.zarr*")]


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS, CRAY_ENOTSUPP])
def test_without_flock_a_run_warns_and_goes_on(run, tmp_path, number):
    assert on_node(run, "node1", number, *STUDY).succeeds().stderr.count("gives no locks") == 1
    assert_unbroken(STUDY, tmp_path)
    assert names(tmp_path) == ["run.zarr"]


@pytest.mark.parametrize(
    ("first", "second"),
    [(errno.ENOLCK, errno.ENOLCK), (LOCAL_FLOCK, LOCAL_FLOCK), (LOCAL_FLOCK, CRAY_ENOTSUPP)],
)
def test_a_live_run_keeps_another_node_out(run, tmp_path, first, second):
    holder = holding(run, first, STUCK | {"PLOM_DIST_FILE_LAG": "10"})
    before = contents(tmp_path / "run.zarr")
    message = on_node(run, "node2", second, *STUDY, "--seed", 8, "--overwrite").refusal()
    assert f"in use by another run (process {holder.pid} on 'node1" in message
    assert str(tmp_path / ".run.zarr.lease") in message
    assert contents(tmp_path / "run.zarr") == before


@pytest.mark.parametrize("node", ["node1", "node2"])
def test_a_killed_run_is_resumed_from_any_node(run, tmp_path, node):
    holding(run, errno.ENOSYS, STUCK | SHORT_LEASE).kill()
    resumed = on_node(run, node, errno.ENOSYS, *STUDY).succeeds()
    assert ("Waiting up to 1 s" in resumed.stderr) == (node == "node2")
    assert_unbroken(STUDY, tmp_path)
    assert names(tmp_path) == ["run.zarr"]


def test_a_suspended_run_yields_only_to_another_node_and_then_stops(run, tmp_path):
    probe = Probe(at="block", signal=SIGSTOP)
    holder = on_node(
        run, "node1", errno.ENOLCK, *STUDY, "--seed", 8, env=probe.variables | SHORT_LEASE
    )
    wait_for(lambda: psutil.Process(holder.pid).status() == psutil.STATUS_STOPPED, holder)
    assert "in use" in on_node(run, "node1", errno.ENOLCK, *STUDY, "--overwrite").refusal()
    on_node(run, "node2", errno.ENOLCK, *STUDY, "--overwrite").succeeds()
    holder.send(SIGCONT)
    assert "lost its lock" in holder.refusal()
    assert_unbroken(STUDY, tmp_path)


def test_a_lag_that_is_no_time_is_refused(run):
    assert "PLOM_DIST_FILE_LAG" in run.plom(*STUDY, env={"PLOM_DIST_FILE_LAG": "soon"}).refusal()


@pytest.mark.parametrize("late", ["run.zarr.partial", "run.zarr.partial/samples"])
def test_a_worker_waits_for_a_folder_that_it_does_not_see_yet(run, tmp_path, cluster, late):
    master = run.plom(*SAMPLE, "--scheduler", cluster.address)
    master.says("Waiting for workers")
    (tmp_path / late).rename(tmp_path / "unseen")
    cluster.add_worker(Probe())
    wait_for(lambda: logged(tmp_path, "block"), master)
    time.sleep(0.5)  # for its first lookups to fail
    (tmp_path / "unseen").rename(tmp_path / late)
    master.succeeds()
    assert_unbroken(SAMPLE, tmp_path)
