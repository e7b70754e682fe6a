"""After an interruption, the same command on another back end gives an unbroken run's result."""

import os
import random
import time
from signal import SIGINT, SIGKILL, SIGTERM

import numpy as np
import pytest
import xarray as xr

import plom_dist as plom
from plom_dist.cli.main import main
from tests.integration.clusters.support.dask_cluster import DaskCluster
from tests.integration.clusters.support.probes import Probe, chains_run, logged
from tests.integration.clusters.support.processes import (
    OPEN_MPI_LIBRARY,
    PROBED_COMMAND,
    mpich,
    open_mpi,
    wait_for,
)
from tests.integration.clusters.support.runs import (
    CHAINS,
    COUPLED_STUDY,
    ORDERS,
    SAMPLE,
    STUDY,
    SWEPT_STUDY,
    TARGET_STUDY,
    assert_unbroken,
    committed_chains,
    unbroken_samples,
    unbroken_study,
)

COMMANDS = {"study": STUDY, "target": TARGET_STUDY, "sample": SAMPLE}
STATUS = {SIGINT: 130, SIGTERM: 143, SIGKILL: -SIGKILL}
GOES_ON = "Stopped. The same command goes on from here."

# A command, a kind of moment, and how many of those any run of it has at least.
MOMENTS = [
    ("study", "open.*building", 20),
    ("study", r"os.rename.*building', '[^']*/run.zarr'", 1),
    ("study", r"open.*/run.zarr/tally/\.tmp", 30),
    ("study", "os.rename.*/run.zarr/tally", 30),
    ("study", "os.rename.*/run.zarr/stderr", 30),
    ("target", "block", 30),
    ("target", "os.rename.*/run.zarr/d2", 30),
    ("sample", "open.*building", 20),
    ("sample", "os.rename.*partial/samples", 6),
    ("sample", "os.rename.*partial/moments", 6),
    ("sample", r"os.rename.*partial', '[^']*/run.zarr'", 1),
]


@pytest.fixture(scope="module")
def on_dask(module_run):
    cluster = DaskCluster(module_run)
    cluster.add_workers(2)
    return ("--scheduler", cluster.address)


def assert_honest(command, folder):
    """What an interrupted run leaves is either absent or opens, and claims nothing false."""
    store, partial = folder / "run.zarr", folder / "run.zarr.partial"
    if command != SAMPLE:
        if store.exists():
            assert xr.open_zarr(store).load().sizes["m"] == 200
            assert plom.load(store).sizes["m"] == len(ORDERS)
        return
    assert not store.exists()
    if partial.exists():
        with pytest.raises(plom.PlomError, match="unfinished"):
            plom.load(store)
        values = xr.open_zarr(partial).samples.values
        assert (np.isnan(values) | (values == unbroken_samples())).all()


def assert_resumes(run, command, *place):
    run.plom(*command, *place).succeeds()
    assert_unbroken(command, run.folder)
    assert [path.name for path in run.folder.glob("*run.zarr*")] == ["run.zarr"]
    assert not list(run.folder.rglob(".tmp-*"))


@pytest.mark.parametrize(("name", "at", "most"), MOMENTS)
def test_kill_9_at_a_chosen_step(run, tmp_path, on_dask, name, at, most):
    probe = Probe(at=at, nth=random.Random(name + at).randint(1, most), signal=SIGKILL)
    run.plom(*COMMANDS[name], "--workers", 2, env=probe.variables).ends_with(-SIGKILL)
    assert_honest(COMMANDS[name], tmp_path)
    assert_resumes(run, COMMANDS[name], *on_dask)


def test_kill_9_among_the_sweeps(run, tmp_path, on_dask):
    probe = Probe(at="os.rename.*/run.zarr/sweep_table", nth=4, signal=SIGKILL)
    run.plom(*SWEPT_STUDY, "--workers", 2, env=probe.variables).ends_with(-SIGKILL)
    found = plom.load(tmp_path / "run.zarr")
    assert 0 < found.chains_stationary.sum() < 48 * len(ORDERS)
    assert not found.attrs["finished"]
    assert_resumes(run, SWEPT_STUDY, *on_dask)


def test_a_coupled_study_and_its_subsets_go_on_from_dask_to_mpi(run, tmp_path, on_dask):
    for place, array in (((), "tally"), (on_dask, "subset_table")):
        probe = Probe(at=f"os.rename.*/run.zarr/{array}", nth=9, signal=SIGKILL)
        run.plom(*COUPLED_STUDY, *place, env=probe.variables).ends_with(-SIGKILL)
        assert not plom.load(tmp_path / "run.zarr").attrs["finished"]
    run.start(*mpich(3), *PROBED_COMMAND, *COUPLED_STUDY).succeeds()
    assert_unbroken(COUPLED_STUDY, tmp_path)


@pytest.mark.parametrize("name", ["study", "sample"])
def test_kill_9_of_a_dask_master_at_random_times(run, tmp_path, on_dask, name):
    command, rng = COMMANDS[name], random.Random(name)
    # Each master stalls in its second commit, so none can finish before it is killed.
    for attempt in range(2):
        log = f"{attempt}.log"
        probe = Probe(log=log, at="os.rename.*(zarr/tally|partial/moments)", nth=2, pause=3600)
        master = run.plom(*command, *on_dask, env=probe.variables)
        wait_for(lambda: list(tmp_path.glob("run.zarr*")), master)
        time.sleep(rng.uniform(0, 0.3))
        master.send(SIGKILL)
        master.ends_with(-SIGKILL)
        assert_honest(command, tmp_path)
    run.plom(*command, "--workers", 3).succeeds()
    assert_unbroken(command, tmp_path)


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.parametrize("signal", [SIGINT, SIGTERM], ids=["ctrl-c", "sigterm"])
def test_an_interruption_in_a_commit(run, tmp_path, on_dask, name, signal):
    command, nth = COMMANDS[name], random.Random(f"{name}{signal}").randint(2, 5)
    # Ctrl-C stops a master on Dask and SIGTERM one on threads. The other back end goes on.
    first, then = (on_dask, ()) if signal == SIGINT else ((), on_dask)
    probe = Probe(at="os.rename.*(zarr/tally|partial/moments)", nth=nth, signal=signal)
    stopped = run.plom(*command, *first, env=probe.variables).ends_with(STATUS[signal])
    assert stopped.stderr.endswith(GOES_ON + "\n")
    assert "Traceback" not in stopped.stderr
    assert_honest(command, tmp_path)
    if command != SAMPLE:
        assert committed_chains(tmp_path)
    run.plom(*command, *then).succeeds()
    assert_unbroken(command, tmp_path)


def test_a_signal_that_strikes_in_a_finalizer_is_not_lost(run):
    probe = Probe(at="os.rename.*zarr/tally", signal=SIGTERM, in_finalizer=True, pause=1.0)
    assert GOES_ON in run.plom(*STUDY, env=probe.variables).ends_with(143).stderr


def main_as_on_windows():
    """There os.kill ends a process at once, whatever its handlers."""
    os.kill = lambda _, number: os._exit(number)
    main()


def test_such_a_signal_is_also_followed_by_a_commit_on_windows(run, tmp_path):
    probe = Probe(at="os.rename.*zarr/tally", signal=SIGINT, in_finalizer=True, pause=1.0)
    master = run.fork(f"{__name__}:main_as_on_windows", *STUDY, env=probe.variables)
    assert GOES_ON in master.ends_with(130).stderr
    assert committed_chains(tmp_path)


@pytest.mark.parametrize("place", ["threads", "dask"])
def test_the_earliest_blocks_run_first_so_that_they_can_be_committed(run, tmp_path, request, place):
    flags = ("--workers", 1)
    if place == "dask":
        cluster = request.getfixturevalue("cluster")
        cluster.add_workers(1, Probe())
        flags = ("--scheduler", cluster.address)
    run.plom(
        "study",
        "--example",
        "--m",
        10,
        "--realizations",
        1000,
        *flags,
        env=Probe(small=False).variables,
    ).succeeds()
    firsts = [first for _, _, first, _ in logged(tmp_path, "block")]
    assert len(firsts) >= 4
    assert firsts == sorted(firsts)


def test_a_resume_computes_only_what_was_not_committed(run, tmp_path):
    probe = Probe(log="first.log", at="os.rename.*zarr/tally", nth=20, signal=SIGKILL)
    run.plom(*STUDY, env=probe.variables).ends_with(-SIGKILL)
    kept = committed_chains(tmp_path)
    assert len(kept) >= 19
    assert not plom.load(tmp_path / "run.zarr").attrs["finished"]
    run.plom(*STUDY, env=Probe().variables).succeeds()
    assert chains_run(tmp_path) == sorted({(m, k) for m in ORDERS for k in range(CHAINS)} - kept)


@pytest.mark.parametrize(
    ("launcher", "name", "signal"),
    [(mpich, "study", SIGTERM), (mpich, "sample", SIGINT), (open_mpi, "target", SIGTERM)],
)
def test_a_signal_to_mpiexec(run, tmp_path, on_dask, launcher, name, signal):
    command = COMMANDS[name]
    # From its third block on, the worker is too slow for the run to end.
    env = Probe(at="block", nth=3, pause=2.0 if name == "sample" else 0.5).variables
    env |= OPEN_MPI_LIBRARY if launcher is open_mpi else {}
    job = run.start(*launcher(2), *PROBED_COMMAND, *command, env=env)
    wait_for(lambda: len(logged(tmp_path, "block")) >= 2, job)
    job.send(signal)
    assert job.wait().status != 0
    if launcher is mpich:  # Open MPI allows a second, and then kills
        assert job.stderr.count(GOES_ON) == 1
    assert "Traceback" not in job.stderr
    assert_honest(command, tmp_path)
    assert_resumes(run, command, *on_dask)


def test_mpi_ranks_finish_what_threads_began_and_stop_at_the_same_point(run, tmp_path):
    probe = Probe(at="os.rename.*zarr/tally", nth=25, signal=SIGKILL)
    run.plom(*TARGET_STUDY, env=probe.variables).ends_with(-SIGKILL)
    run.start(*mpich(3), *PROBED_COMMAND, *TARGET_STUDY).succeeds()
    assert_unbroken(TARGET_STUDY, tmp_path)
    assert len(np.unique(unbroken_study(target_error=0.003).realizations)) > 1
