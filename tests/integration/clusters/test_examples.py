"""The scripts in examples/, and the manual's commands, that run on a cluster."""

import re
import sys

import pytest

import plom_dist as plom
from tests.integration.clusters.support.processes import ROOT, mpich
from tests.integration.clusters.support.runs import assert_same_curve, example_model, unbroken_study
from tests.manual import ON_A_CLUSTER, assert_shown, examples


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


def test_the_manuals_page(run, cluster, tmp_path):
    (_, under_mpi, shown), (_, on_dask, _) = examples(ON_A_CLUSTER)
    launcher, _, ranks, *words = under_mpi.split()
    assert launcher == "mpiexec"
    assert_shown(shown, run.start(*mpich(ranks), *words).succeeds().stdout)
    cluster.add_workers(1)
    run.plom(*on_dask.split()[1:]).succeeds()
    assert plom.load(tmp_path / "big.zarr").realizations.values.tolist() == [[400]] * 3
