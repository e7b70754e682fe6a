"""A polynomial chaos against closed forms, classical polynomials and its simulator."""

import json
from functools import reduce
from operator import getitem

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special

import plom_dist as plom
from tests import simulators
from tests.allowed import allows
from tests.frozen import DATA, unpack

LAWS = {"a": "uniform(-1, 3)", "b": "normal(2, 0.5)"}


def polynomial(a, b):
    """1 + 2 L1(a) + L2(a) H1(b) / 2, in orthonormal Legendre and Hermite polynomials."""
    u, z = (a - 1) / 2, (b - 2) / 0.5
    return 1 + 2 * 3**0.5 * u + 5**0.5 * special.eval_legendre(2, u) * z / 2


def table(count=80, seed=0):
    a, b = np.random.default_rng(seed).uniform([-1, 0], [3, 4], (count, 2)).T
    return pd.DataFrame({"a": a, "b": b, "y": polynomial(a, b), "z": a + b})


@pytest.fixture(scope="module")
def expansion():
    return plom.chaos(plom.learn(table(), inputs=LAWS))


def test_a_polynomial_gets_its_own_terms(expansion):
    found = dict(
        zip(map(tuple, expansion.terms.values), expansion.coefficients.values, strict=True)
    )
    true = {(0, 0, 0): [1, 3], (1, 0, 0): [2, 2 / 3**0.5], (2, 1, 0): [0.5, 0], (0, 1, 0): [0, 0.5]}
    assert len(found) < 12
    for term in {*found, *true}:
        np.testing.assert_allclose(found[term], true.get(term, 0), atol=0.004)
    np.testing.assert_allclose(expansion.variance, [4.25, 4 / 3 + 0.25], rtol=0.003)
    y = expansion.sel(feature="y")
    np.testing.assert_allclose(
        [y.first_order, y.total], np.array([[4, 0], [4.25, 0.25]]) / 4.25, atol=0.002
    )
    assert plom.summarize(y).startswith("y has mean ")
    assert plom.to_dict(expansion.sortby("input", ascending=False)) == plom.to_dict(expansion)


@pytest.mark.parametrize("noise", [0, 1.5])
@pytest.mark.slow
def test_ishigami(noise):
    data = simulators.table("ishigami", 200, 11)
    data["y"] += noise * np.random.default_rng(11).standard_normal(200)
    model = plom.learn(data, inputs={"x1,x2,x3": f"uniform({-np.pi}, {np.pi})"})
    found = plom.chaos(model).sel(feature="y")
    first, total, variance = simulators.ISHIGAMI
    if noise:  # the noise's variance has a standard error of a tenth, and the trend's of 7%
        assert found.variance == pytest.approx(variance + noise**2, rel=0.2)
        assert found.unexplained * found.variance == pytest.approx(noise**2, rel=0.4)
    else:
        assert found.variance == pytest.approx(variance, rel=0.03) and found.error < 0.005
        np.testing.assert_allclose([found.first_order, found.total], [first, total], atol=0.01)


def test_dependent_inputs_are_one_germ_and_keep_their_variance():
    laws, rho = {"a": "normal(1, 0.5)", "b": "normal(2, 0.5)"}, 2 * np.sin(np.pi * 0.6 / 6)
    data = table(40).assign(y=lambda x: (x.a - 1) * (x.b - 2))
    found = plom.chaos(plom.learn(data, inputs=laws, correlation={("a", "b"): 0.6}))
    assert found.input.values.tolist() == ["a + b"]
    np.testing.assert_allclose(found["mean"], [rho / 4, 3], atol=0.003)
    np.testing.assert_allclose(found.variance, [(1 + rho**2) / 16, (1 + rho) / 2], rtol=0.01)
    at = plom.evaluate(found, given={"a": [0.5, 1.5], "b": 2.5})
    np.testing.assert_allclose(at.y, [-0.25, 0.25], atol=0.003)


@allows("far off the trend")
def test_a_jump_is_warned_of():
    data = table(60)[["a", "b"]].assign(y=lambda x: 0.1 * x.b + 3.0 * (x.a > 1.2))
    model = plom.learn(data, inputs={"a": "uniform(-1, 3)", "b": "uniform(0, 4)"})
    with pytest.warns(plom.PlomWarning, match="fit these responses badly.*'y'"):
        assert plom.chaos(model).error > 0.1


@allows("beyond the data")
@pytest.mark.parametrize(
    ("stores", "name"), [("format4", "spreads"), ("format4-declared", "declared")]
)
def test_labels_curves_and_idle_inputs_give_what_predict_does(tmp_path, stores, name):
    unpack(stores, tmp_path)
    model = plom.load(tmp_path / f"{name}.zarr")
    plom.save(found := plom.chaos(model), tmp_path / "chaos.json")
    responses = found.feature.values.tolist()
    given = plom.draw(model, count=50, seed=0).drop(columns=responses)
    plom.save(given, tmp_path / "given.csv")
    values = plom.evaluate(tmp_path / "chaos.json", given=tmp_path / "given.csv")
    misses = (values[responses] - plom.predict(model, given=given)[responses]).abs().mean()
    assert (misses < 0.01 * found.variance.values**0.5).all()


def test_the_noise_germ_gives_the_noise():
    data = table(200, 1)[["a", "b"]].assign(
        y=lambda x: x.a + np.random.default_rng(1).normal(0, 0.3, 200)
    )
    found, z = (
        plom.chaos(plom.learn(data, inputs=LAWS)),
        special.ndtri((np.arange(999) + 0.5) / 999),
    )
    mean = plom.evaluate(found, given={"a": 1, "b": 2}).iloc[0]
    drawn = plom.evaluate(found, given={"a": [1] * 999, "b": 2}, noise=z).y
    assert [drawn.mean(), drawn.std()] == pytest.approx([mean.y, mean.y_std], rel=0.02)
    assert (
        mean.y_std == pytest.approx(0.3, rel=0.25) and drawn.iloc[100:900].is_monotonic_increasing
    )


@pytest.mark.parametrize("name", ["chaos.json", "chaos.nc"])
def test_a_file_holds_it_all(expansion, tmp_path, name):
    plom.save(expansion, path := tmp_path / name)
    xr.testing.assert_allclose(opened := plom.load(path), expansion)
    assert plom.summarize(opened) == plom.summarize(expansion)
    new = table(9, 5)
    values = plom.evaluate(path, given=new)
    assert [*values] == ["a", "b", "y", "z", "y_", "y__std", "z_", "z__std"]
    np.testing.assert_allclose(values.y_, new.y, atol=0.03)
    with pytest.raises(plom.PlomError, match="exists"):
        plom.save(expansion, path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(plom.PlomError, match="is damaged"):
        plom.load(path)


@pytest.mark.parametrize("name", ["chaos-format1.json", "chaos-format1.nc"])
def test_the_files_of_release_1_3_0(name):
    new = table(9, 5)
    np.testing.assert_allclose(
        plom.evaluate(DATA / name, given=new[["a", "b"]]).y, new.y, atol=0.03
    )


def test_its_json_is_enough_for_anyone(expansion):
    saved, point = json.loads(json.dumps(plom.to_dict(expansion))), {"a": 0.3, "b": 2.4}

    def polynomial_of(germ, number):
        z = [(point.get(x["column"], 0) - x["centre"]) / x["scale"] for x in germ["variables"]]
        return np.prod(np.power(z, germ["powers"]), axis=1) @ germ["coefficients"][number]

    terms = [np.prod([*map(polynomial_of, saved["germs"], term)]) for term in saved["terms"]]
    assert np.dot(terms, saved["responses"]["y"]["coefficients"]) == pytest.approx(
        polynomial(**point), abs=0.01
    )


def test_mistakes_are_named(expansion, tmp_path):
    (later := tmp_path / "later.json").write_text('{"plom_dist_chaos": 2}')
    for which, options, cause in [
        (expansion, {"given": {"a": 1}}, "also needs 'b'"),
        (expansion, {"given": {"a": [1, np.nan], "b": 2}}, "'a'"),
        (expansion, {"given": {"a": 1, "b": 2}, "noise": [1, 2]}, "`noise` must be"),
        (expansion.isel(germ=[1, 2]), {"given": {"b": 2}}, "lost an input"),
        (expansion.isel(term=slice(2)), {"given": {"b": 2}}, "or a term"),
        (expansion.isel(term=slice(1, None)), {"given": {"b": 2}}, "or a term"),
        (expansion.sel(feature="y", drop=True), {"given": {"b": 2}}, "Select only"),
        (table(), {"given": {"b": 2}}, "Expected a polynomial chaos"),
        (later, {"given": {"b": 2}}, "later release"),
    ]:
        with pytest.raises(plom.PlomError, match=cause):
            plom.evaluate(which, **options)
    with pytest.raises(plom.PlomError, match=r"\.json or \.nc"):
        plom.save(expansion, tmp_path / "chaos.csv")


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("germs", 0, "powers", 1), [-1]),
        (("germs", 0, "coefficients", 1, 1), None),
        (("germs", 0, "variables", 0, "scale"), 0),
        (("germs", 0, "variables", 0, "centre"), "1"),
        (("germs", 2, "variables", 0, "column"), "z"),
        (("terms", 1, 0), 99),
        (("responses", "y", "coefficients", 1), None),
        (("notes",), None),
    ],
)
def test_a_file_that_was_edited_wrongly_is_refused(expansion, tmp_path, path, value):
    saved = plom.to_dict(expansion)
    reduce(getitem, path[:-1], saved)[path[-1]] = value
    (tmp_path / "chaos.json").write_text(json.dumps(saved))
    with pytest.raises(plom.PlomError, match="is damaged"):
        plom.load(tmp_path / "chaos.json")


def test_a_response_keeps_its_name_where_a_spread_would_take_it(expansion):
    values = plom.evaluate(expansion.assign_coords(feature=["y", "y_std"]), given={"a": 1, "b": 2})
    assert values.iloc[0, 2:].to_dict() == pytest.approx(
        {"y": 1, "y_std_": 0, "y_std": 3, "y_std_std": 0}, abs=0.01
    )


def test_a_level_that_the_points_miss_is_warned_of():
    data = table(40)[["a"]].assign(w=["ok", "rare"] * 20, y=lambda x: x.a + 100 * (x.w == "rare"))
    model = plom.learn(data, inputs={"a": LAWS["a"], "w": "levels(ok: 0.9997, rare: 0.0003)"})
    with pytest.warns(plom.PlomWarning, match="too rare.*w = 'rare'"):
        plom.chaos(model)


@pytest.mark.slow
def test_noise_that_a_calibration_narrowed_is_warned_of():
    data = table(60)[["a", "b", "z"]]
    data["z"] += np.random.default_rng(0).normal(0, 0.8, 60)
    model = plom.learn(data, inputs={"a": LAWS["a"], "b": "uniform(0, 4)"})
    with pytest.warns(plom.PlomWarning, match=r"fresh noise.*'z' \(.*, for 4\.\d+ ± 0\.0\d+\)"):
        plom.chaos(plom.calibrate(model, observed={"z": 4.5}, error=0.05))
