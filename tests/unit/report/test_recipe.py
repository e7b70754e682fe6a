"""What the page offers for running a study again gives the same study."""

import shlex

import pytest
from typer.testing import CliRunner
from xarray.testing import assert_allclose

import plom_dist as plom
from plom_dist.cli.main import app
from plom_dist.studies import recipe
from plom_dist.studies.record import record_of

pytestmark = pytest.mark.slow


def unusual(data):
    model = plom.fit(data, scaling="standard", log=["it's $b"], pca_tol=1e-3, epsilon=7.5)
    dynamics = plom.Dynamics(2.0, dt=0.1, start="kde", precision="double")
    options = {"target_error": 0.05, "check_stationarity": True, "sizes": [20]}
    return plom.study(model, m="3-5,9", steps=[2, 4], dynamics=dynamics, seed=5, **options)


def extended(data):
    model = plom.fit(data)
    plom.study(model, m="3-5", realizations=4, seed=0, out="first.zarr")
    plom.study(model, m=4, realizations=9, out="first.zarr")
    return plom.load("first.zarr")


def constrained(data, seed=1):
    model = plom.constrain(plom.fit(data), m=5, steps=20, seed=seed)
    return plom.study(model, realizations=4, seed=1)


@pytest.fixture
def table(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data.rename(columns={"b": "it's $b"}).to_csv("data.csv", index=False)
    return plom.read_table("data.csv")


@pytest.mark.parametrize("make", [unusual, extended, constrained])
def test_the_python_calls_and_the_commands_give_the_same_study(table, make):
    curve = make(table)
    record, scope = record_of(curve), {}

    commands = recipe.commands(record).replace("\\\n", "").replace("DATA", "data.csv")
    for command in commands.splitlines():
        result = CliRunner().invoke(app, [*shlex.split(command)[1:], "--out", "again.zarr"])
        assert result.exit_code == 0, result.output
    assert_allclose(plom.load("again.zarr"), curve, rtol=1e-9)

    exec(recipe.python_calls(record).replace("DATA", "data.csv"), scope)
    assert_allclose(scope["curve"], curve, rtol=1e-9)


def test_no_command_is_offered_where_none_gives_the_same(table, unstarted):
    assert recipe.commands(record_of(constrained(table, seed=2))) is None
    record = record_of(unstarted(plom.fit(table, m=7)))
    assert recipe.commands(record) is None
    assert "plom.fit(data, m=7)" in recipe.python_calls(record)


def test_the_example_is_recognised(unstarted):
    record = record_of(unstarted(plom.fit(plom.example_data()), m=10))
    expected = "plom-dist study --example --m 10 --steps 30 --realizations 10 --seed 0"
    assert recipe.commands(record) == expected
    assert not recipe.is_example(plom.fit(plom.example_data(seed=1)))
