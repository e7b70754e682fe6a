"""The lazy array with the columns' names, and with given values."""

import logging

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import plom_dist as plom
from plom_dist.chains.isde.sampler import Isde
from plom_dist.conditioning.given_law import GivenLaw
from tests.allowed import allows

COUNT, SLOPE, NOISE = 200, 2.0, 0.3


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x, wood = rng.normal(size=COUNT), rng.choice(["fir", "oak"], COUNT)
    return pd.DataFrame({"x (m/s)": x, "y": SLOPE * x + rng.normal(0, NOISE, COUNT), "wood": wood})


@pytest.fixture(scope="module")
def model(data):
    return plom.fit(data, rules="auto", categories="wood", epsilon=20)


@allows("keep only")
@pytest.mark.parametrize("whitened", [False, True])
def test_it_is_the_plain_array_named_as_a_store_names_it(model, tmp_path, whitened):
    options = {"realizations": 3, "steps": 2, "seed": 1, "whitened": whitened}
    named = plom.sample(model, labelled=True, **options)
    assert isinstance(named.data, da.Array)
    assert_array_equal(named, plom.sample(model, **options))
    for out in (tmp_path / "x.parquet", tmp_path / "x.zarr"):
        xr.testing.assert_identical(plom.sample(model, labelled=True, out=out, **options), named)
    stored = plom.load(tmp_path / "x.zarr")
    xr.testing.assert_identical(stored.samples.assign_attrs(stored.attrs), named)
    assert named.attrs.get("labels of wood") == (None if whitened else ["fir", "oak"])


def test_it_warns_as_draw_does_from_a_bounded_number_of_chains(small_model, monkeypatch):
    with pytest.warns(plom.PlomWarning, match="keep only") as drawn:
        plom.draw(small_model, count=100 * 37, seed=0)
    chains, batches = [], Isde.batches
    monkeypatch.setattr(Isde, "batches", lambda *x: chains.extend(x[2].chains) or batches(*x))
    with pytest.warns(plom.PlomWarning) as lazy:
        named = plom.sample(small_model, realizations=10**6, labelled=True, seed=0)
    assert [str(x.message) for x in lazy] == [str(x.message) for x in drawn]
    assert named.shape == (10**6, 37, 3) and chains == list(range(100))


def test_a_chain_too_long_to_try_is_not_run_and_that_is_said(small_model, caplog):
    with caplog.at_level(logging.INFO, "plom_dist"):
        plom.sample(small_model, steps=10**9, labelled=True, seed=0)
    assert "too long to check" in caplog.text


def test_given_rows_are_those_of_draw_and_follow_the_true_law(model):
    given = {"x (m/s)": 0.5, "wood": "oak"}
    named = plom.sample(model, realizations=10**6, labelled=True, given=given, seed=2)
    assert named.shape == (10**6, COUNT, 3) and len(named.chunks[0]) > 1
    with dask.config.set(num_workers=5):
        x, y, wood = plom.sample(model, realizations=5, given=given, seed=2).compute().T
    assert (x == 0.5).all() and (wood == named.attrs["labels of wood"].index("oak")).all()
    drawn = plom.draw(model, count=5 * COUNT, given=given, seed=2)
    assert_array_equal(np.sort(y, axis=None), np.sort(drawn.y))
    # The errors are those of a fit to the table's rows, of which half have this label.
    assert abs(y.mean() - SLOPE * 0.5) < 4 * NOISE * (1.25 / (COUNT / 2)) ** 0.5
    assert abs(y.std() / NOISE - 1) < 4 / COUNT**0.5


def test_rows_that_break_a_rule_are_drawn_anew_whatever_the_chunks(model, monkeypatch):
    def with_a_cap(law, u, points):
        result = made(law, u, points)
        return result._replace(valid=result.rows[..., 1] < SLOPE * 0.5)

    def run(realizations, workers):
        asked = {"given": {"x (m/s)": 0.5}, "realizations": realizations, "workers": workers}
        return plom.sample(model, seed=0, **asked).compute()

    made = GivenLaw.made
    monkeypatch.setattr(GivenLaw, "made", with_a_cap)
    rows = run(4, 1)
    assert (rows[..., 1] < SLOPE * 0.5).all() and (rows[..., 0] == 0.5).all()
    assert len(np.unique(rows[..., 1])) == 4 * COUNT
    assert_array_equal(run(6, 6)[:4], rows)


@allows("keep only")
@pytest.mark.parametrize("given", [None, {"wood": "fir"}])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_xarray_writes_it(model, tmp_path, given):
    named = plom.sample(model, realizations=5, labelled=True, given=given, seed=0, workers=3)
    named.to_netcdf(tmp_path / "x.nc")
    named.to_zarr(tmp_path / "x.zarr")
    for opened in xr.load_dataarray(tmp_path / "x.nc"), xr.open_zarr(tmp_path / "x.zarr").samples:
        xr.testing.assert_equal(opened, named)
        assert list(opened.attrs["labels of wood"]) == ["fir", "oak"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"whitened": True}, "not go with `whitened`"),
        ({"out": "x.zarr"}, "not go with `out`"),
        ({"given": {"y": [0, 1]}}, "one value of 'y'"),
        ({"given": {"wood": "ash"}}, "no label 'ash'"),
        ({"realizations": 0}, "`realizations` must be positive"),
    ],
)
def test_what_given_refuses(model, options, words):
    with pytest.raises(plom.PlomError, match=words):
        plom.sample(model, **{"given": {"y": 0.0}} | options)
