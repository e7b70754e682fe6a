"""The answers and the chaos are the same on threads, on a Dask cluster and under MPI."""

import json
import sys

import pytest

import plom_dist as plom
from tests.integration.clusters.support.processes import mpich
from tests.integration.clusters.support.realize import local_cluster
from tests.simulators import table

NEW = table("circuit", 25, 1)[["x1", "x2"]]
FUNCTION = "def gain(rows):\n    return rows.y / rows.x1\n"
COMMANDS = {
    "predict": ["--given", "new.csv", "--features", "y"],
    "estimate": ["--of", "P(y > 6)", "--of", "gain", "--function", "gain.py:gain"],
    "sensitivity": [],
    "optimize": ["--minimize", "x1", "--over", "x1", "--subject-to", "P(y > 6) <= 0.2"],
    "chaos": [],
}


def answers(model, **place):
    found = [
        plom.predict(model, given=NEW, features="y", **place),
        plom.estimate(
            model, of=["P(y > 6)", "gain"], function={"gain": lambda x: x.y / x.x1}, **place
        ),
        plom.sensitivity(model, **place),
        plom.optimize(model, minimize="x1", over="x1", subject_to="P(y > 6) <= 0.2", **place),
        plom.chaos(model, **place),
    ]
    return dict(zip(COMMANDS, map(plom.to_dict, found), strict=True))


@pytest.fixture(scope="module")
def expected():
    model = plom.fit(table("circuit", 50, 0))
    return model, answers(model, workers=1)


def test_on_a_dask_cluster(expected, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    with local_cluster():
        assert answers(expected[0]) == expected[1]


@pytest.mark.parametrize("name", COMMANDS)
def test_on_mpi_ranks(run, tmp_path, expected, name):
    plom.save(expected[0], tmp_path / "model.zarr")
    NEW.to_csv(tmp_path / "new.csv", index=False)
    (tmp_path / "gain.py").write_text(FUNCTION)
    command = (sys.executable, "-m", "plom_dist", name, "model.zarr", *COMMANDS[name], "--json")
    assert json.loads(run.start(*mpich(3), *command).succeeds().stdout) == expected[1][name]


@pytest.mark.parametrize("backend", ["dask", "mpi"])
def test_a_prediction_is_streamed_to_the_same_file(run, tmp_path, expected, backend):
    model, new, out = expected[0], tmp_path / "new.csv", tmp_path / "out.csv"
    table("circuit", 400, 1)[["x1", "x2"]].to_csv(new, index=False)  # for several tasks
    plom.save(plom.predict(model, given=new, features="y", workers=1), tmp_path / "saved.csv")
    if backend == "dask":
        with local_cluster():
            plom.predict(model, given=new, features="y", out=out)
    else:
        plom.save(model, tmp_path / "model.zarr")
        flags = ("predict", "model.zarr", *COMMANDS["predict"], "--out", out.name)
        text = run.start(*mpich(3), sys.executable, "-m", "plom_dist", *flags).succeeds().stdout
        assert "390 more rows" in text and text.endswith("of 400 rows.\nTable   out.csv\n")
    assert out.read_bytes() == (tmp_path / "saved.csv").read_bytes()
