"""`predict`, `estimate`, `sensitivity` and `optimize`, from a table to their files."""

import json
import runpy
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from plom_dist.cli.main import app

pytestmark = pytest.mark.slow


def run(line, code=0):
    done = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert done.exit_code == code, done.stderr
    return done


@pytest.fixture(autouse=True)
def runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    w, load = np.random.default_rng(0).uniform([1, 1], [3, 2], (40, 2)).T
    pd.DataFrame({"w": w, "load": load, "stress": load / w**2}).to_csv("runs.csv", index=False)
    Path("new.csv").write_text("load,w\n1.5,2\n1.2,1.5\n")


def test_a_table_gives_the_answers_of_its_learned_model():
    done = run("predict runs.csv --given new.csv --out predicted.csv")
    assert done.stdout.split()[:3] == ["row", "stress", "std"] and "Predicting" not in done.stdout
    np.testing.assert_allclose(pd.read_csv("predicted.csv").stress, [0.375, 1.2 / 2.25], rtol=1e-3)
    run("predict runs.csv --learn --given new.csv --out learned.csv")
    assert Path("learned.csv").read_text() == Path("predicted.csv").read_text()


def test_json_has_every_predicted_row_also_with_a_file():
    pd.DataFrame({"load": np.linspace(1.2, 1.8, 12), "w": 2}).to_csv("many.csv", index=False)
    found = json.loads(run("predict runs.csv --given many.csv --out all.csv --json").stdout)
    assert len(found["rows"]) == len(pd.read_csv("all.csv")) == 12 and "written" not in found


def test_each_from_a_saved_model():
    run("fit runs.csv --out model.zarr")
    found = json.loads(
        run("estimate model.zarr --of 'mean(stress)' --given w=2 --json --out e.xlsx").stdout
    )
    assert found["estimates"][0]["value"] == pytest.approx(0.375, abs=0.05)
    assert pd.read_excel("e.xlsx", engine="calamine").statement.tolist() == ["mean(stress)"]
    text = run("sensitivity model.zarr --figure s.png --out s.csv").stdout
    assert text.startswith("stress depends most on w") and text.endswith("Figure  s.png\n")
    line = "optimize model.zarr --minimize w --over w --subject-to 'stress <= 0.5' --given load=1.5"
    best = json.loads(run(f"{line} --within w=1.2: --figure o.svg --json").stdout)
    assert best["design"] == {"w": pytest.approx(3**0.5, rel=0.01)} and Path("o.svg").exists()
    run("conditional model.zarr --given w=1.5,2 --features stress --out c.csv")
    np.testing.assert_allclose(pd.read_csv("c.csv")["mean"], [1.5 / 2.25, 0.375], rtol=0.15)


def test_validate_saves_what_it_learned_and_calibrate_infers_an_input():
    scores = json.loads(run("validate runs.csv --learn --steps 1 --out m.zarr --json").stdout)
    assert json.loads(run("fit m.zarr --json").stdout)["learned"] == scores["model"]["learned"]
    known = "--mean w=2,stress=0.4 --std w=0,stress=0"
    text = run(f"calibrate m.zarr {known} --out c.zarr --report c.html").stdout
    caption, _, load = (line.split() for line in text.splitlines()[:3])
    assert caption[1:3] == ["inferred", "inputs,"] and load[0] == "load"
    assert float(load[2]) == pytest.approx(0.4 * 2**2, abs=0.15)
    assert "An inferred input" in Path("c.html").read_text() and Path("c.zarr").is_dir()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("calibrate runs.csv", "Say what was measured"),
        ("export runs.csv --out new.csv", "end its name in .py"),
        ("chaos runs.csv --out chaos.csv", ".json or .nc"),
        ("sensitivity runs.csv --append", "goes with --report"),
        ("validate runs.csv --out m.zarr", "what --learn chose"),
        (
            "predict runs.csv --given new.csv --out new.csv --overwrite",
            "reads or writes it already",
        ),
        ("predict runs.csv --given new.csv --out out.zarr", "a table's name ends in"),
        ("predict runs.csv --given w=2", "no file w=2"),
        ("sensitivity runs.csv --out new.csv", "--overwrite"),
        ("optimize runs.csv --over w", "and --minimize or --maximize"),
        ("estimate runs.csv --of 'mean(stres)'", "Did you mean 'stress'"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_lost(line, cause):
    assert cause in run(line, 2).stderr
    assert Path("new.csv").read_text().startswith("load,w\n")


def test_a_table_is_handed_over_as_a_file_of_python_and_as_a_chaos():
    true = [0.375, 1.2 / 2.25]
    assert run("export runs.csv --out beam.py").stdout.startswith("Wrote   beam.py")
    found = runpy.run_path("beam.py")["predict"](pd.read_csv("new.csv"))
    np.testing.assert_allclose(found["stress"], true, rtol=1e-3)
    assert run("chaos runs.csv --out chaos.nc").stdout.startswith("stress has mean 0.")
    run("evaluate chaos.nc --given new.csv --out values.csv")
    np.testing.assert_allclose(pd.read_csv("values.csv").stress, true, rtol=0.01)
