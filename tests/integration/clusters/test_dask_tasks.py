"""Runs that start inside Dask tasks, and what a run shows its scheduler."""

from distributed import Client

import plom_dist as plom
from tests.integration.clusters.support.processes import HANG_SECONDS, wait_for
from tests.integration.clusters.support.runs import STUDY, assert_same_curve, example_model


def test_studies_in_more_tasks_than_there_are_threads(cluster):
    def two_studies(seed):
        model = plom.fit(plom.example_data(seed=seed))
        return [plom.study(model, m=m, realizations=20, seed=seed) for m in (5, 10)]

    expected = [two_studies(seed) for seed in range(3)]
    cluster.add_workers(2)
    with Client(cluster.address) as client:
        for future, curves in zip(client.map(two_studies, range(3)), expected, strict=True):
            for found, curve in zip(future.result(HANG_SECONDS), curves, strict=True):
                assert_same_curve(found, curve)


def test_the_scheduler_sees_a_run_s_backlog_until_it_ends(run, cluster):
    def workers_wanted():
        return client.sync(client.scheduler.adaptive_target)

    master = run.plom(*STUDY, "--realizations", 10**6, "--scheduler", cluster.address)
    with Client(cluster.address) as client:
        wait_for(lambda: workers_wanted() >= 100, master)
        master.kill()
        wait_for(lambda: workers_wanted() == 0)

        cluster.add_workers(1)
        plom.study(example_model(), m=range(1, 41), realizations=4, seed=7)  # several rounds
        wait_for(lambda: workers_wanted() == 0)
