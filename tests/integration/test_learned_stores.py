"""Runs of `learn` that were stored by a release go on, with the rows that it would have given."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import plom_dist as plom
from plom_dist.cli.main import app
from tests.frozen import EACH_TREND, unpack

pytestmark = pytest.mark.slow


def run(line):
    return CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)


@pytest.fixture
def unpacked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: unpack(name, tmp_path)


@pytest.mark.parametrize(
    "name", ["stopped", "whitened", "constrained", "calibrated", "rules", "study"]
)
def test_a_run_of_1_1_0_goes_on_under_the_same_command(unpacked, name):
    line, expected = unpacked("format2-learned")[name]
    done = run(f"{line} --realizations 4 --out {name}.zarr")
    assert done.exit_code == 0, done.stderr
    found = plom.load(f"{name}.zarr")
    np.testing.assert_allclose(found.d2 if name == "study" else found.samples, expected, 1e-7, 1e-9)
    assert (
        json.loads(Path(f"{name}.zarr/zarr.json").read_text())["attributes"]["plom_dist_format"]
        == 2
    )


@pytest.mark.parametrize("other", ["--rows 1-39", "--responses area", "--steps 7"])
def test_another_request_is_another_run(unpacked, other):
    line, _ = unpacked("format2-learned")["stopped"]
    done = run(f"{line} {other} --realizations 4 --out stopped.zarr")
    assert done.exit_code == 2 and "another run" in done.stderr


def test_format_3(unpacked):
    expected = unpacked("format3")
    assert expected["learned"].items() <= plom.to_dict(plom.load("model.zarr"))["learned"].items()
    np.testing.assert_array_equal(plom.load("samples.zarr").samples, expected["samples"][:2])
    more = plom.sample(plom.load("model.zarr"), realizations=4, out="samples.zarr")
    np.testing.assert_allclose(more, expected["samples"], rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose(plom.load("study.zarr").d2, expected["d2"], rtol=1e-12)
    with pytest.warns(plom.PlomWarning, match="the chains alone"):
        asked = {"m": [3, 6], "realizations": 150, "control_variates": True, "out": "study.zarr"}
        more = plom.study(plom.load("model.zarr"), **asked)
    np.testing.assert_allclose(more.d2, expected["more d2"], rtol=1e-5)
    drawn = plom.sample(plom.load("calibrated.zarr"), realizations=1, seed=5)
    np.testing.assert_allclose(drawn, expected["calibrated"], rtol=1e-5, atol=1e-8)


@pytest.mark.filterwarnings("ignore:A calibrated Model's rows are drawn directly")
@pytest.mark.parametrize(("stores", "name"), EACH_TREND)
def test_each_form_of_trend_gives_its_rows_also_when_saved_again(unpacked, stores, name):
    expected = unpacked(stores)["rows"][name]
    plom.save(plom.load(f"{name}.zarr"), "again.zarr")
    asked = {"realizations": 1, "seed": 3, "dynamics": plom.Dynamics(precision="double")}
    for path in (f"{name}.zarr", "again.zarr"):
        (rows,) = plom.sample(plom.load(path), **asked)
        np.testing.assert_allclose(rows[:80], expected, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("name", ["plain", "named", "calibrated", "whitened"])
def test_a_run_of_1_2_0_goes_on_under_the_same_command(unpacked, name):
    line, expected = unpacked("format3-whitened" if name == "whitened" else "format3-trends")[
        "runs"
    ][name]
    done = run(f"{line} --realizations 4 --out {name}-run.zarr")
    assert done.exit_code == 0, done.stderr
    np.testing.assert_allclose(plom.load(f"{name}-run.zarr").samples, expected, 1e-5, 1e-8)


@pytest.mark.filterwarnings("ignore::plom_dist.PlomWarning")
def test_a_model_of_1_2_0_is_calibrated_through_its_trends(unpacked):
    unpacked("format3")
    model = plom.load("model.zarr")
    total = model.data[0, -1]  # a whole number of steps, plus a noisy response with a jump
    plom.save(plom.calibrate(model, observed={"sum": total}), "tested.zarr")
    for rows in (
        plom.draw(plom.load("tested.zarr"), count=200, seed=0),
        plom.draw(model, count=200, given={"sum": total}, seed=0),
    ):
        np.testing.assert_allclose(rows.tip + rows.length / 100, rows["sum"], atol=1e-5)
        assert (rows["sum"] == total).all()
