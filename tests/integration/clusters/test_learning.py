"""`learn` gives one Model, wherever its chains run."""

import json
import sys

import pytest

import plom_dist as plom
from tests import oracle
from tests.integration.clusters.support.processes import mpich
from tests.integration.clusters.support.realize import local_cluster


@pytest.fixture(scope="module")
def expected():
    return plom.to_dict(plom.learn(oracle.curved_data(40), workers=1))


def test_on_a_dask_cluster(expected, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    with local_cluster():
        assert plom.to_dict(plom.learn(oracle.curved_data(40))) == expected


def test_on_mpi_ranks(run, tmp_path, expected):
    oracle.curved_data(40).to_csv(tmp_path / "data.csv", index=False)
    command = (sys.executable, "-m", "plom_dist", "fit", "data.csv", "--learn", "--json")
    assert json.loads(run.start(*mpich(3), *command).succeeds().stdout) == expected
