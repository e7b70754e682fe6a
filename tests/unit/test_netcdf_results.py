"""Every result can be written with xarray's `to_netcdf`, and read back."""

import numpy as np
import pytest
import xarray as xr

import plom_dist as plom
from tests import oracle
from tests.allowed import allows

NAMES = ["speed (m/s)", " 温度/°C", "feature"]
CHECKS = {"check_stationarity": True, "sizes": [12], "target_error": 0.01}


def stored_samples(model):
    plom.sample(model, realizations=2, seed=0, out="x.zarr")
    return plom.load("x.zarr")


RESULTS = {
    "study": lambda model: plom.study(model, m=[3, 4], realizations=70, seed=0, **CHECKS),
    "coupled subsets": lambda model: plom.study(
        model, m=[3, 4], realizations=9, seed=0, coupled=True, sizes=12, subsets=2
    ),
    "short study": lambda model: plom.study(model, m=3, realizations=1, seed=2**63 - 1),
    "dry run": lambda model: plom.study(model, m=3, realizations=10**10, dry_run=True),
    "compare": lambda model: plom.compare(model, seed=0),
    "constrained": lambda model: plom.compare(model, constrain=True, seed=0),
    "written": lambda model: plom.write_samples(model, "x.csv", realizations=2, seed=0),
    "samples": stored_samples,
    "point": lambda model: plom.conditional(model, given={1: 3.0}, seed=0),
    "line": lambda model: plom.conditional(model, given={1: [3.0, 4.0]}, seed=0),
    "grid": lambda model: plom.conditional(
        model, given={2: [2.5, 2.8], 3: [2.2, 2.4]}, function=lambda x: x.iloc[:, 0], seed=0
    ),
    "given rows": lambda model: plom.write_samples(model, "x.csv", given={1: 3.0}, seed=0),
    "validation": lambda model: plom.validate(model, seed=0),
    "exact": lambda model: plom.exact_distance(plom.fit(oracle.TINY_DATA)),
}


@pytest.fixture(scope="module")
def model():
    return plom.fit(oracle.curved_data(24).set_axis(NAMES, axis=1))


@pytest.mark.parametrize("kind", RESULTS)
@allows("did not reach the target", "keep only", "rests on only a few", "outside the data")
@pytest.mark.slow
def test_a_result_comes_back_from_netcdf(model, kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = RESULTS[kind](model)
    result.to_netcdf("result.nc")
    opened = xr.load_dataset("result.nc")
    renamed = {name: x.attrs["long_name"] for name, x in opened.coords.items() if x.attrs}
    xr.testing.assert_equal(opened.rename(renamed), xr.Dataset(result.data_vars, result.coords))
    assert opened.attrs.keys() == result.attrs.keys()
    for name, value in result.attrs.items():
        assert np.ravel(opened.attrs[name]).tolist() == np.ravel(value).tolist(), name
