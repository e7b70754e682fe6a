"""The scripts in examples/, and the manual's commands, that run on a cluster."""

import re
import shutil
import sys
from pathlib import Path

import nbformat
import pytest

import plom_dist as plom
from tests.integration.clusters.support.processes import ROOT, mpich
from tests.integration.clusters.support.runs import assert_same_curve, example_model, unbroken_study
from tests.manual import ON_A_CLUSTER, assert_shown, examples


@pytest.fixture(scope="module")
def expected():
    return unbroken_study(m=(5, 10, 20), seed=0, realizations=200)


@pytest.mark.quick
def test_dask_client(run, expected):
    printed = run.start(sys.executable, ROOT / "examples" / "dask_client.py").succeeds().stdout
    assert str(expected[["d2", "stderr"]].to_dataframe()) in printed
    depth = float(re.search(r"learned beams: (\S+) m", printed)[1])
    assert depth == pytest.approx(example_model().data[:, -1].mean(), rel=0.01)


@pytest.mark.quick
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


def test_the_readme_on_dask_and_under_mpi(run, tmp_path):
    """Its line for dask-jobqueue runs in test_slurm.py."""
    lines = [code for _, code, _ in examples(ROOT / "README.md")]
    (tmp_path / "script.py").write_text(next(x for x in lines if "Client" in x), encoding="utf-8")
    depth = float(run.start(sys.executable, "script.py").succeeds().stdout)
    assert depth == pytest.approx(example_model().data[:, -1].mean(), rel=0.01)
    assert (tmp_path / "d2.png").exists()
    _, _, ranks, *words = next(x for x in lines if x.startswith("mpirun")).split()
    assert "least at m = 10" in run.start(*mpich(ranks), *words).succeeds().stdout


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("convergence", ["PLoM model", "least at m = 10"]),
        ("decision", ["The best design is", "truly"]),
    ],
)
def test_a_notebook(run, tmp_path, name, shown):
    """Each ends with a cell that checks its result against the truth."""
    shutil.copy(ROOT / f"examples/{name}.ipynb", tmp_path)
    jupyter = Path(sys.executable).with_name("jupyter-execute")
    run.start(jupyter, "--inplace", f"{name}.ipynb").succeeds()
    cells = nbformat.read(tmp_path / f"{name}.ipynb", 4).cells
    outputs = [x for cell in cells for x in cell.get("outputs", ())]
    kinds = {kind for x in outputs for kind in x.get("data", ())}
    assert {"text/html", "image/png"} <= kinds and all(x in str(outputs) for x in shown)
