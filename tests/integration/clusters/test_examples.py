"""The scripts in examples/ that run on a cluster."""

import re
import sys

import pytest

import plom_dist as plom
from tests.integration.clusters.support.processes import ROOT, mpich
from tests.integration.clusters.support.runs import assert_same_curve, example_model, unbroken_study


@pytest.fixture(scope="module")
def expected():
    return unbroken_study(m=(5, 10, 20), seed=0, realizations=200)


def test_dask_client(run, expected):
    printed = run.start(sys.executable, ROOT / "examples" / "dask_client.py").succeeds().stdout
    assert str(expected[["d2", "stderr"]].to_dataframe()) in printed
    depth = float(re.search(r"learned beams: (\S+) m", printed)[1])
    assert depth == pytest.approx(example_model().data[:, -1].mean(), rel=0.01)


def test_mpi_study(run, tmp_path, expected):
    job = run.start(*mpich(2), sys.executable, ROOT / "examples" / "mpi_study.py").succeeds()
    assert job.stdout == f"{expected[['d2', 'stderr']].to_dataframe()}\n"
    assert_same_curve(plom.load(tmp_path / "mpi_study.zarr"), expected)
