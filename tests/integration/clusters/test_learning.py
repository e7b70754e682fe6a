"""`learn` gives one Model, and that one the same rows, wherever its chains run."""

import json
import sys
import warnings

import numpy as np
import pytest

import plom_dist as plom
from tests.integration.clusters.support.processes import mpich
from tests.integration.clusters.support.realize import local_cluster
from tests.simulators import table

DATA = table("circuit", 40, 0)


def on_trends(model):
    """Rows whose inputs are moved to meet a response."""
    with warnings.catch_warnings(action="ignore", category=plom.PlomWarning):
        tested = plom.calibrate(model, mean={"y": 5.6})
        stats = plom.conditional(model, given={"y": 5.6}, realizations=4, seed=0)
        given = plom.draw(model, count=500, given={"y": 5.6}, seed=0)
        lazy = plom.sample(model, realizations=2, labelled=True, given={"y": 5.6}, seed=0).compute()
    return given, lazy, plom.draw(tested, count=200, seed=0), stats.mean_uncertainty


@pytest.fixture(scope="module")
def expected():
    model = plom.learn(DATA, workers=1)
    assert model.learned["trend"]
    rows = plom.sample(model, realizations=6, seed=0).compute()
    return plom.to_dict(model), rows, on_trends(model)


def test_on_a_dask_cluster(expected, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    with local_cluster():
        model = plom.learn(DATA)
        assert plom.to_dict(model) == expected[0]
        np.testing.assert_array_equal(plom.sample(model, realizations=6, seed=0), expected[1])
        assert all(x.equals(y) for x, y in zip(on_trends(model), expected[2], strict=True))


def test_on_mpi_ranks(run, tmp_path, expected):
    DATA.to_csv(tmp_path / "data.csv", index=False)
    command = (sys.executable, "-m", "plom_dist", "sample", "data.csv", "--learn", "--json")
    command += ("--realizations", "6", "--seed", "0", "--out", "x.zarr")
    assert json.loads(run.start(*mpich(3), *command).succeeds().stdout)["model"] == expected[0]
    np.testing.assert_array_equal(plom.load(tmp_path / "x.zarr").samples, expected[1])
