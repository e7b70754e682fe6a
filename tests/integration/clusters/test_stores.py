"""Extending a store, being refused by one, and running out of room for one."""

import os
import subprocess
from contextlib import suppress
from signal import SIGCONT, SIGKILL, SIGSTOP

import numpy as np
import psutil
import pytest
from distributed import Client

import plom_dist as plom
from tests.integration.clusters.support.probes import Probe, chains_run, logged
from tests.integration.clusters.support.processes import COMMAND, Processes, wait_for
from tests.integration.clusters.support.runs import (
    CHAINS,
    REALIZATIONS,
    SAMPLE,
    STUDY,
    assert_unbroken,
    committed_chains,
    contents,
    unbroken_samples,
)

both_commands = pytest.mark.parametrize("command", [STUDY, SAMPLE], ids=["study", "sample"])
CHUNK = 11
SHORT_LAG = {"PLOM_DIST_FILE_LAG": "0.5"}


def test_extending_a_study_computes_only_what_is_new(run, tmp_path):
    fewer = ["5,200" if word == "5,10,200" else word for word in STUDY]
    run.plom(*fewer, "--realizations", 40).succeeds()
    run.plom(*STUDY, env=Probe().variables).succeeds()
    new = [(m, k) for m, first in [(5, 40), (10, 0), (200, 40)] for k in range(first, CHAINS)]
    assert chains_run(tmp_path) == new
    assert_unbroken(STUDY, tmp_path)

    before = contents(tmp_path / "run.zarr")
    run.plom(*STUDY, env=Probe().variables).succeeds()
    assert chains_run(tmp_path) == new
    assert contents(tmp_path / "run.zarr") == before


def test_extending_samples_computes_only_the_chunks_that_change(run, tmp_path):
    run.plom(*SAMPLE, "--realizations", 2 * CHUNK + 3).succeeds()
    run.plom(*SAMPLE, env=Probe().variables).succeeds()
    assert chains_run(tmp_path) == [(10, k) for k in range(2 * CHUNK, REALIZATIONS)]
    assert_unbroken(SAMPLE, tmp_path)


@pytest.mark.parametrize(
    "at",
    ["os.link", "os.rename.*partial/moments", r"os.rename.*partial', '[^']*/run.zarr'", "os.rmdir"],
)
def test_a_kill_while_samples_are_extended_loses_none(run, tmp_path, at):
    run.plom(*SAMPLE, "--realizations", 2 * CHUNK).succeeds()
    probe = Probe(log="first.log", at=at, signal=SIGKILL)
    run.plom(*SAMPLE, env=probe.variables).ends_with(-SIGKILL)
    with suppress(plom.PlomError):  # between two renames, the store goes by its other name
        found = plom.load(tmp_path / "run.zarr").samples.values
        assert np.array_equal(found, unbroken_samples()[: len(found)])
    run.plom(*SAMPLE, env=Probe().variables).succeeds()
    assert all(chain >= 2 * CHUNK for _, chain in chains_run(tmp_path))
    assert_unbroken(SAMPLE, tmp_path)
    assert [path.name for path in tmp_path.glob("*run.zarr*")] == ["run.zarr"]


def test_a_kill_while_an_unfinished_store_is_resized_loses_none(run, tmp_path):
    third_commit = Probe(log="first.log", at="os.rename.*partial/moments", nth=3, signal=SIGKILL)
    run.plom(*SAMPLE, "--realizations", 50, env=third_commit.variables).ends_with(-SIGKILL)
    with pytest.raises(plom.PlomError, match="unfinished: it has 22 of 50"):
        plom.load(tmp_path / "run.zarr.partial")
    swap = Probe(at=r"os.rename.*building', '[^']*/run.zarr.partial'", signal=SIGKILL)
    run.plom(*SAMPLE, env=swap.variables).ends_with(-SIGKILL)
    run.plom(*SAMPLE, env=Probe().variables).succeeds()
    assert chains_run(tmp_path) == [(10, k) for k in range(2 * CHUNK, REALIZATIONS)]
    assert_unbroken(SAMPLE, tmp_path)


def test_samples_that_only_look_whole_are_refused(run, tmp_path):
    store = tmp_path / "run.zarr"
    probe = Probe(at="os.rename.*partial/moments", nth=2, signal=SIGKILL)
    run.plom(*SAMPLE, env=probe.variables).ends_with(-SIGKILL)
    (tmp_path / "run.zarr.partial").rename(store)
    with pytest.raises(plom.PlomError, match="unfinished"):
        plom.load(store)
    assert "unfinished" in run.plom(*SAMPLE).refusal()

    run.plom(*SAMPLE, "--overwrite").succeeds()
    assert_unbroken(SAMPLE, tmp_path)
    (store / "samples" / "c.2.0.0").unlink()
    with pytest.raises(plom.PlomError, match="damaged"):
        plom.load(store)


def test_a_worker_that_outlives_its_run_cannot_spoil_the_next(run, tmp_path, cluster):
    [worker] = cluster.add_workers(1, Probe(at=r"open.*samples/\.tmp", signal=SIGSTOP))
    master = run.plom(*SAMPLE, "--seed", 8, "--scheduler", cluster.address, env=SHORT_LAG)
    wait_for(lambda: psutil.Process(worker.pid).status() == psutil.STATUS_STOPPED, master)
    master.kill()
    # The next run stops with every chunk written, but before its store gets its final name.
    last = Probe(at=r"os.rename.*partial', '[^']*/run.zarr'", signal=SIGKILL)
    run.plom(*SAMPLE, "--overwrite", env=last.variables).ends_with(-SIGKILL)
    worker.send(SIGCONT)
    with Client(cluster.address) as client:
        client.submit(int).result()  # its one thread is then done with the old block
    run.plom(*SAMPLE).succeeds()
    assert_unbroken(SAMPLE, tmp_path)


def test_a_worker_that_does_not_see_the_store_is_an_error(run, tmp_path, cluster):
    master = run.plom(*SAMPLE, "--scheduler", cluster.address, env=SHORT_LAG)
    master.says("Waiting for workers")
    (tmp_path / "run.zarr.partial").rename(tmp_path / "elsewhere")
    cluster.add_worker()
    assert "A worker does not see the store" in master.refusal()


@both_commands
def test_another_run_is_refused_and_the_store_is_untouched(run, tmp_path, command):
    run.plom(*command, "--realizations", 4).succeeds()
    before = contents(tmp_path)
    differences = {
        ("--seed", 8): "seed is 7 there and 8 here",
        ("--f0", 3): "f0 is 4.0 there and 3.0 here",
        ("--steps", 20): "steps is",
        ("--epsilon", 30): "epsilon is",
        ("--columns", "1-150"): "220 features there and 200 samples of 150 features here",
    }
    for flags, words in differences.items():
        assert words in run.plom(*command, *flags).refusal()
    other_kind = SAMPLE if command == STUDY else STUDY
    assert "run.zarr holds" in run.plom(*other_kind).refusal()
    assert contents(tmp_path) == before


@both_commands
def test_a_store_in_use_is_refused(run, tmp_path, command):
    holder = run.plom(*command, env=Probe(at="block", pause=3600).variables)
    wait_for(lambda: logged(tmp_path, "round"), holder)
    [store] = tmp_path.glob("run.zarr*")
    before = contents(store)
    assert "in use by another run" in run.plom(*command).refusal()
    assert "in use by another run" in run.plom(*command, "--seed", 8, "--overwrite").refusal()
    assert contents(store) == before
    holder.kill()
    run.plom(*command).succeeds()
    assert_unbroken(command, tmp_path)


@pytest.fixture
def small_disk(tmp_path):
    """Runs processes in a folder of 32 MB."""
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", disk]
    if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("cannot mount a tmpfs")
    processes = Processes(disk, tmp_path)
    yield processes
    processes.close()
    subprocess.run(["umount", "--lazy", disk], check=True)


def fill(disk, leaving=0):
    free = os.statvfs(disk)
    (disk / "ballast").write_bytes(bytes(free.f_bavail * free.f_frsize - leaving))


def test_a_disk_that_fills_under_a_study(small_disk, tmp_path):
    disk = small_disk.folder
    fill(disk, leaving=100_000)
    assert "No space left" in small_disk.plom(*STUDY).refusal()
    assert not (disk / "run.zarr").exists()
    (disk / "ballast").unlink()

    probe = Probe(log=str(tmp_path / "log"), at=r"open.*zarr/tally/\.tmp", nth=19, signal=SIGSTOP)
    master = small_disk.plom(*STUDY, env=probe.variables)
    wait_for(lambda: psutil.Process(master.pid).status() == psutil.STATUS_STOPPED, master)
    fill(disk)
    master.send(SIGCONT)
    assert "No space left" in master.refusal()
    assert committed_chains(disk)
    (disk / "ballast").unlink()
    small_disk.plom(*STUDY).succeeds()
    assert_unbroken(STUDY, disk)


def test_a_disk_that_fills_under_samples(small_disk):
    disk = small_disk.folder
    fill(disk, leaving=14_000_000)
    assert "No space left" in small_disk.plom(*SAMPLE, "--workers", 1).refusal()
    with pytest.raises(plom.PlomError, match="unfinished"):
        plom.load(disk / "run.zarr.partial")
    (disk / "ballast").unlink()
    small_disk.plom(*SAMPLE).succeeds()
    assert_unbroken(SAMPLE, disk)


def test_a_limit_on_the_size_of_files(run, tmp_path):
    limited = run.start("bash", "-c", 'ulimit -f 2000; exec "$@"', "bash", *COMMAND, *SAMPLE)
    assert "File too large" in limited.refusal()
    run.plom(*SAMPLE).succeeds()
    assert_unbroken(SAMPLE, tmp_path)
