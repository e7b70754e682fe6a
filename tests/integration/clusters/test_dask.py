"""Runs on a Dask scheduler whose workers come and go."""

import signal

import numpy as np
import pytest
from distributed import Client, LocalCluster, Security

import plom_dist as plom
from tests.integration.clusters.support.dask_cluster import DaskCluster
from tests.integration.clusters.support.probes import Probe, chains_run, logged
from tests.integration.clusters.support.processes import wait_for
from tests.integration.clusters.support.runs import (
    CHAINS,
    ORDERS,
    SAMPLE,
    STUDY,
    assert_same_curve,
    assert_unbroken,
    committed_chains,
    example_model,
    has_committed,
    unbroken_samples,
    unbroken_study,
)

WAITING = "Waiting for workers"
SMALL_BLOCKS = Probe().variables
SLOW = Probe(at="block", nth=4, pause=3600)


def dying(at="block", nth=1):
    return Probe(at=at, nth=nth, signal=signal.SIGKILL)


def start(run, cluster, command=STUDY):
    return run.plom(*command, "--scheduler", cluster.address, env=SMALL_BLOCKS)


@pytest.fixture
def without_the_package(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bare")
    (folder / "sitecustomize.py").write_text("import sys\nsys.modules['plom_dist'] = None\n")
    return folder


def test_the_model_crosses_to_each_worker_once(run, tmp_path, cluster):
    workers = cluster.add_workers(2, Probe(at="block", pause=0.02))
    run.plom(*STUDY, "--scheduler", cluster.file, env=SMALL_BLOCKS).succeeds()
    assert_unbroken(STUDY, tmp_path)
    assert len(logged(tmp_path, "round")) > 3
    assert len(logged(tmp_path, "block")) > 30
    assert sorted(pid for pid, _ in logged(tmp_path, "model")) == sorted(w.pid for w in workers)


def test_the_model_stays_on_the_workers_while_a_run_pauses(run, tmp_path):
    # With a target, the run has no tasks out while it commits at a checkpoint.
    eager = {"DASK_DISTRIBUTED__SCHEDULER__ACTIVE_MEMORY_MANAGER__INTERVAL": "10ms"}
    cluster = DaskCluster(run, env=eager)
    workers = cluster.add_workers(2, Probe(at="block", pause=0.02))
    command = ("study", "--example", "--m", 5, "--seed", 7, "--target-error", 0.002)
    slow_commits = Probe(at="os.rename.*tally", pause=0.03).variables
    run.plom(
        *command, "--out", "run.zarr", "--scheduler", cluster.address, env=slow_commits
    ).succeeds()
    assert len(committed_chains(tmp_path)) > 100
    assert sorted(pid for pid, _ in logged(tmp_path, "model")) == sorted(w.pid for w in workers)


def test_tls_comes_from_the_configuration(run, tmp_path):
    security = Security.temporary()
    (tmp_path / "key.pem").write_text(security.tls_worker_key)
    (tmp_path / "cert.pem").write_text(security.tls_worker_cert)
    roles = ("scheduler", "worker", "client")
    (tmp_path / "tls.yaml").write_text(
        "distributed:\n comm:\n  require-encryption: true\n  tls:\n   ca-file: cert.pem\n"
        + "".join(f"   {role}: {{key: key.pem, cert: cert.pem}}\n" for role in roles)
    )
    env = {"DASK_CONFIG": str(tmp_path / "tls.yaml")}
    cluster = DaskCluster(run, protocol="tls", env=env)
    cluster.add_worker()
    assert cluster.address.startswith("tls://")
    run.plom(*STUDY, "--scheduler", cluster.address, env=env).succeeds()
    assert_unbroken(STUDY, tmp_path)
    assert "distributed.comm.tls" in run.plom(*STUDY, "--scheduler", cluster.address).refusal()


@pytest.mark.parametrize("command", [STUDY, SAMPLE], ids=["study", "sample"])
def test_a_run_waits_for_its_first_worker(run, tmp_path, cluster, command):
    master = start(run, cluster, command)
    master.says(WAITING)
    cluster.add_worker()
    master.succeeds()
    assert_unbroken(command, tmp_path)


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM], ids=["dies", "leaves"])
def test_a_late_worker_takes_over_from_one_that_goes(run, tmp_path, cluster, ending):
    [first] = cluster.add_workers(1, Probe(at="block", nth=4, pause=0.5))
    master = start(run, cluster)
    wait_for(lambda: len(logged(tmp_path, "block")) >= 3, master)
    cluster.add_workers(1, Probe(at="block", pause=0.02))
    first.send(ending)
    master.succeeds()
    assert_unbroken(STUDY, tmp_path)


@pytest.mark.parametrize("nth", [1, 4], ids=["without progress", "with progress"])
def test_all_workers_die_five_times_over(run, tmp_path, cluster, nth):
    master = start(run, cluster)
    master.says(WAITING)
    for _ in range(5):
        for worker in [cluster.add_worker(dying(nth=nth)) for _ in range(1 if nth == 1 else 2)]:
            worker.ends_with(-signal.SIGKILL)
    assert master.status is None
    cluster.add_worker()
    master.succeeds()
    assert_unbroken(STUDY, tmp_path)


def test_a_worker_dies_while_it_writes_a_chunk(run, tmp_path, cluster):
    [first] = cluster.add_workers(1, dying("os.rename.*samples", nth=2))
    master = start(run, cluster, SAMPLE)
    first.ends_with(-signal.SIGKILL)
    cluster.add_worker()
    master.succeeds()
    assert_unbroken(SAMPLE, tmp_path)
    assert not list(tmp_path.rglob(".tmp-*"))


def test_a_block_that_kills_every_worker_ends_the_run(run):
    cluster = DaskCluster(run, env={"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"})
    master = start(run, cluster, ("study", "--example", "--m", 5, "--realizations", 1))
    for _ in range(4):
        cluster.add_worker(dying()).ends_with(-signal.SIGKILL)
    assert "Workers keep dying" in master.refusal()


def test_one_client_runs_again_and_again(cluster):
    cluster.add_workers(2)
    with Client(cluster.address) as client:
        for _ in range(2):
            curve = plom.study(example_model(), m=ORDERS, realizations=CHAINS, seed=7)
            assert_same_curve(curve, unbroken_study(realizations=CHAINS))
            learned = plom.sample(example_model(), realizations=6, seed=7)
            assert np.array_equal(learned.compute(), unbroken_samples()[:6])
        wait_for(
            lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
        )


@pytest.mark.parametrize(
    "command",
    [
        ("sample", "--constrain", "--out", "learned.csv", "--overwrite"),
        ("conditional", "--given", "depth=0.38"),
    ],
    ids=["constrain", "conditional"],
)
def test_the_other_kinds_of_run_agree_with_threads(run, cluster, command):
    cluster.add_workers(2)
    small = ("--example", "--rows", "1-60", "--columns", "218-220", "--realizations", 20)
    outputs = [
        run.plom(*command, *small, "--seed", 7, *place).succeeds().stdout
        for place in [(), ("--scheduler", cluster.address)]
    ]
    assert "depth" in outputs[0]
    assert outputs[0] == outputs[1]


def test_an_adaptive_cluster_grows_from_nothing_and_shrinks_again():
    expected = unbroken_study(realizations=CHAINS)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=2, interval="100ms")
        curve = plom.study(example_model(), m=ORDERS, realizations=CHAINS, seed=7)
        wait_for(lambda: not client.nthreads())
    assert_same_curve(curve, expected)


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM], ids=["dies", "shuts down"])
def test_a_scheduler_that_goes_away_leaves_a_store_that_resumes(run, tmp_path, cluster, ending):
    cluster.add_workers(1, Probe(at="block", nth=12, pause=0.5))
    master = start(run, cluster)
    wait_for(lambda: len(logged(tmp_path, "block")) > 10 and has_committed(tmp_path), master)
    cluster.scheduler.send(ending)
    assert "scheduler went away" in master.refusal()
    run.plom(*STUDY).succeeds()
    assert_unbroken(STUDY, tmp_path)


def test_a_scheduler_that_is_gone_from_the_start(run, cluster):
    cluster.scheduler.kill()
    hasty = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "200ms"}
    assert "Cannot reach" in run.plom(*STUDY, "--scheduler", cluster.file, env=hasty).refusal()
    assert "no such file" in run.plom(*STUDY, "--scheduler", "absent.json").refusal()


@pytest.mark.parametrize(
    ("install", "words"),
    [("without_the_package", "lacks plom-dist"), ("other_version", "has plom-dist 0.0.0")],
)
def test_a_worker_with_the_wrong_install_is_named(run, tmp_path, request, cluster, install, words):
    late = start(run, cluster)
    late.says(WAITING)
    cluster.add_foreign_worker(request.getfixturevalue(install))
    assert words in late.refusal()

    cluster.add_workers(1, Probe())
    message = start(run, cluster).refusal()
    assert "The worker at tcp://127.0.0.1:" in message
    assert words in message
    with Client(cluster.address), pytest.raises(plom.PlomError, match=words):
        plom.sample(example_model())
    assert not chains_run(tmp_path)


def test_a_worker_without_the_package_joins_a_run_under_way(
    run, tmp_path, cluster, without_the_package
):
    cluster.add_workers(1, SLOW)
    master = start(run, cluster)
    wait_for(lambda: logged(tmp_path, "block"), master)
    cluster.add_foreign_worker(without_the_package)
    assert "lacks plom-dist" in master.refusal()
