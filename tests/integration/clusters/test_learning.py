"""`learn` gives one Model, and that one the same rows, wherever its chains run."""

import json
import sys

import numpy as np
import pytest

import plom_dist as plom
from tests.integration.clusters.support.processes import mpich
from tests.integration.clusters.support.realize import local_cluster
from tests.simulators import table

DATA = table("circuit", 40, 0)


@pytest.fixture(scope="module")
def expected():
    model = plom.learn(DATA, workers=1)
    assert model.learned["trend"]
    return plom.to_dict(model), plom.sample(model, realizations=6, seed=0).compute()


def test_on_a_dask_cluster(expected, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    with local_cluster():
        model = plom.learn(DATA)
        assert plom.to_dict(model) == expected[0]
        np.testing.assert_array_equal(plom.sample(model, realizations=6, seed=0), expected[1])


def test_on_mpi_ranks(run, tmp_path, expected):
    DATA.to_csv(tmp_path / "data.csv", index=False)
    command = (sys.executable, "-m", "plom_dist", "sample", "data.csv", "--learn", "--json")
    command += ("--realizations", "6", "--seed", "0", "--out", "x.zarr")
    assert json.loads(run.start(*mpich(3), *command).succeeds().stdout)["model"] == expected[0]
    np.testing.assert_array_equal(plom.load(tmp_path / "x.zarr").samples, expected[1])
