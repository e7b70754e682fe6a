"""Steps, runs, logarithms and levels: where they are found, and that rows keep them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import plom_dist as plom
from tests.allowed import allows

CASES = Path(__file__).parents[2] / "data/cases"
COUNTS = np.random.default_rng(0).permutation(np.arange(1, 400))[:60]
OTHER = np.random.default_rng(1).normal(size=60)


@pytest.mark.parametrize(
    ("values", "step"),
    [
        (25.0 * COUNTS, 25),
        (np.round(0.05 * COUNTS, 2), 0.05),
        (-0.125 * COUNTS, 0.125),
        (1.0 * COUNTS, 1),
        (np.argsort(COUNTS) / 10, 0.1),
        (np.round(np.pi * COUNTS, 2), 0),  # only printed so
        (np.append(np.round(np.pi * COUNTS[1:], 2), 0.004), 0),  # nor is one even digit a step of 2
    ],
)
def test_a_step_is_found_and_kept_as_it_would_be_typed(values, step, tmp_path):
    model = plom.fit(pd.DataFrame({"x": values, "other": OTHER}), rules="auto")
    assert model.rules.step["x"] == step
    plom.save(model, tmp_path / "m.zarr")
    assert xr.open_zarr(tmp_path / "m.zarr").attrs["plom_dist_format"] == 2 + (step not in (0, 1))
    x = plom.sample(plom.load(tmp_path / "m.zarr"), realizations=9, seed=0).compute()[..., 0]
    typed = np.round(np.rint(x / (step or 0.001)) * (step or 0.001), 3)
    assert (x == typed).all() == bool(step)


def test_a_column_that_the_user_overrules_has_no_step():
    model = plom.fit(pd.DataFrame({"x": 25.0 * COUNTS, "other": OTHER}), rules={"x": "continuous"})
    assert model.rules.step["x"] == 0


@pytest.mark.parametrize("way", [1, -1])
def test_a_run_is_kept(way):
    model = plom.fit(plom.read_table(CASES / "fragility.csv").iloc[:, ::way], rules="auto")
    rows = plom.sample(model, realizations=50, m=80, seed=0).compute()[..., ::way]
    assert (np.diff(rows[..., 2:]) >= 0).all()
    assert "Ordered: 'p_0.3' ≤ … ≤ 'p_3'" in plom.summarize(model)


def test_columns_that_only_differ_in_size_are_no_run():
    data = np.random.default_rng(0).random((60, 4)) + 2 * np.arange(4)
    assert not plom.fit(data, rules="auto").rules.at_most.any()


@allows("originals carry")
def test_logarithms_of_a_negative_column_mirror_those_of_a_positive_one():
    data = pd.DataFrame({"load": OTHER, "loss": np.exp(OTHER + COUNTS / 400)})
    found = []
    for sign in (1, -1):
        model = plom.fit(sign * data, log="loss")
        stats = plom.conditional(model, given={"load": sign * 0.5}, realizations=400, seed=0)
        tested = plom.calibrate(model, observed={"loss": [sign * 0.5, sign * 4]}, error=0.3)
        means = tested.calibration["features"]["mean"]
        found.append([sign * stats["mean"].item(), stats.mean_uncertainty.item(), *(sign * means)])
        with pytest.raises(plom.PlomError, match="positive" if sign > 0 else "negative"):
            plom.conditional(model, given={"loss": -sign})
    np.testing.assert_allclose(*found, rtol=0.02, atol=0.02)


def test_a_zero_has_a_logarithm_only_with_rules():
    data = plom.read_table(CASES / "heavy_one_zero.csv")
    with pytest.raises(plom.PlomError, match="logarithm of 0"):
        plom.fit(data, log="loss")
    assert (
        plom.sample(plom.fit(data, log="loss", rules="auto"), seed=0)[..., 2].min().compute() >= 0
    )


@allows("originals carry")
def test_a_level_in_single_precision_is_meant_by_its_decimal():
    model = plom.fit(plom.read_table(CASES / "single_precision_levels.csv"), rules="auto")
    (level,) = [x for x in model.rules.levels["gap"] if 0 < abs(x - 0.2) < 1e-8]
    assert (plom.draw(model, count=50, given={"gap": 0.2}, seed=0).gap == level).all()
    typed, exact = (plom.conditional(model, given={"gap": x}, seed=0)["mean"] for x in (0.2, level))
    np.testing.assert_array_equal(typed, exact)
    for target in ({"observed": {"gap": 0.2}}, {"mean": {"gap": 0.2}, "std": {"gap": 0}}):
        assert (plom.draw(plom.calibrate(model, **target), count=50, seed=0).gap == level).all()
    with pytest.raises(plom.PlomError, match=r"cannot be 0\.2001"):
        plom.draw(model, count=5, given={"gap": 0.2001})
