"""One item's failure ends no other, wherever the items run."""

import sys

from distributed import Client

from tests.integration.clusters.support import items
from tests.integration.clusters.support.processes import mpich


def test_on_threads(tmp_path):
    items.check_outcomes(tmp_path, workers=2)


def test_on_a_dask_cluster(cluster, tmp_path):
    cluster.add_workers(2)
    with Client(cluster.address):
        items.check_outcomes(tmp_path)


def test_on_mpi_ranks(run):
    run.start(*mpich(3), sys.executable, "-m", items.__name__).succeeds()
