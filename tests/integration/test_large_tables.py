"""What a user does with a Model that has only the leading part of its basis."""

import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import plom_dist as plom
from plom_dist.cli.main import app
from plom_dist.method import basis, diffusion_maps
from plom_dist.model import maps_of
from tests import oracle

BRIEF = {"realizations": 2, "steps": 1, "seed": 0}
pytestmark = pytest.mark.filterwarnings("ignore::plom_dist.PlomWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def layout(path):
    """The format, and the lengths of the axis m and of the basis."""
    root, model = xr.open_zarr(path), xr.open_zarr(path, group="model")
    return root.attrs["plom_dist_format"], root.sizes.get("m"), model.sizes["alpha"]


class TestWhereAllVectorsCanBeFound:
    DATA = oracle.curved_data(1010)

    def test_a_store_grows_with_the_orders_of_its_study(self):
        count = maps_of(plom.fit(self.DATA)).n_resolved
        plom.study(plom.fit(self.DATA), m=[4, 1010], out="s.zarr", **BRIEF)
        assert layout("s.zarr") == (2, 2, count)
        plom.study(plom.fit(self.DATA), m=2, out="s.zarr", **BRIEF)
        assert layout("s.zarr") == (2, 3, count)
        plom.study(plom.fit(self.DATA), m=500, out="s.zarr", **BRIEF)
        assert layout("s.zarr") == (1, 1010, 1010)
        curve = plom.load("s.zarr")
        at_once = plom.study(plom.model_of(curve), m=[2, 4, 500, 1010], **BRIEF)
        for name in ("m", "d2", "projection_error"):
            assert_allclose(curve[name], at_once[name], rtol=1e-12, equal_nan=False)
        assert list(maps_of(plom.fit(self.DATA)).orders) == list(range(1, 1011))

    def test_samples_are_stored_with_the_vectors_of_their_chains(self):
        plom.write_samples(plom.fit(self.DATA), "x.zarr", m=500, **BRIEF)
        assert layout("x.zarr") == (1, None, 1010)

    def test_runs_of_a_dense_fit_go_on_with_their_own_basis(self):
        """Release 1.0.0 made such stores, and its search may have ended a step away."""
        model = plom.fit(self.DATA)
        old = replace(model, _maps=diffusion_maps.dense_maps(model.eta, 1.008 * model.epsilon))
        plom.study(old, m=4, out="s.zarr", **BRIEF)
        plom.write_samples(old, "x.zarr", **BRIEF)
        more = BRIEF | {"realizations": 3}
        curve = plom.study(model, m=[4, 700], out="s.zarr", **more)
        assert_allclose(curve.d2, plom.study(old, m=[4, 700], **more).d2, rtol=1e-12)
        assert_array_equal(plom.sample(model, out="x.zarr", **more), plom.sample(old, **more))
        assert layout("s.zarr") == (1, 1010, 1010) and not maps_of(model).is_whole

    @pytest.mark.slow
    def test_the_command_and_validate_need_no_dense_problem(self, monkeypatch):
        for module in (basis, diffusion_maps):
            monkeypatch.delattr(module, "dense_maps")
        oracle.curved_data(1700).to_csv("data.csv", index=False)
        line = "study data.csv --m 3,4 --realizations 2 --steps 1 --out s.zarr --report s.html"
        done = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert done.exit_code == 0 and "of 1700 basis vectors computed" in done.stdout
        assert b"of this large table were computed" in Path("s.html").read_bytes()
        model = plom.fit(oracle.curved_data(1700))
        beyond = maps_of(model).n_resolved + 15
        assert plom.validate(model, m=beyond, steps=1, seed=0).attrs["m"] == beyond


class TestWhereOnlyTheLeadingOnesCan:
    N = 10_001
    DATA = oracle.curved_data(N)

    @pytest.fixture(scope="class")
    @classmethod
    def model(cls):
        return plom.fit(cls.DATA)

    def test_no_square_array_is_made(self):
        tracemalloc.start()
        try:
            model = plom.fit(self.DATA, rules="auto")
            plom.save(model, "model.zarr")
            rows = plom.draw(plom.load("model.zarr"), count=self.N, steps=1, seed=0)
            assert plom.to_dict(model)["n_resolved"] == len(model.eigenvalues) < 500
            assert tracemalloc.get_traced_memory()[1] < 2 * self.N**2  # a quarter of one
        finally:
            tracemalloc.stop()
        assert_allclose(rows.corr(), self.DATA.corr(), atol=0.05)

    def test_the_vectors_solve_the_eigenproblem(self, model):
        rows, g = np.arange(0, self.N, 100), model.g()
        kernel = np.exp(-np.square(model.eta[rows, None] - model.eta).sum(2) / (4 * model.epsilon))
        moved = kernel @ g / kernel.sum(axis=1, keepdims=True) / model.eigenvalues[: model.m]
        assert_allclose(moved / g.std(axis=0).max(), g[rows] / g.std(axis=0).max(), atol=1e-3)

    def test_a_study_takes_the_orders_that_are_resolved(self, model):
        few = plom.fit(self.DATA, epsilon=1e7)
        curve = plom.study(few, out="s.zarr", **BRIEF | {"realizations": 1})
        assert curve.m.values.tolist() == [*range(1, few.n_resolved + 1), self.N]
        assert curve.projection_error.notnull().all()
        assert layout("s.zarr")[:2] == (2, few.n_resolved + 1)
        assert plom.load("s.zarr").identical(curve)

    def test_a_store_with_too_few_vectors_is_not_extended(self, model):
        plom.study(model, m=4, out="s.zarr", **BRIEF | {"realizations": 1})
        m = model.n_resolved + 10
        with pytest.raises(plom.PlomError, match=f"it has only {model.n_resolved} basis vectors"):
            plom.study(plom.fit(self.DATA, m=m), m=m, out="s.zarr", **BRIEF)

    @pytest.mark.parametrize(
        "call", [plom.Model.g, plom.Model.a, plom.study, plom.sample, plom.constrain]
    )
    def test_an_order_beyond_the_basis_is_refused(self, model, call):
        with pytest.raises(plom.PlomError, match=r"m = 600 needs more.*give it to the fit"):
            call(model, m=600)

    @pytest.mark.parametrize(
        ("options", "words"),
        [
            ({"m": 600}, "m = 600 is above the most, 500"),
            ({"m": 100, "epsilon": 1e7}, r"only \d+ of m = 100 are resolved"),
            ({"epsilon": 1e-6}, "do not drop.*Raise `epsilon`"),
        ],
    )
    @pytest.mark.slow
    def test_what_cannot_be_fitted_is_refused(self, options, words):
        with pytest.raises(plom.PlomError, match=words):
            plom.fit(self.DATA, **options)

    def test_too_many_components_are_refused(self):
        with pytest.raises(plom.PlomError, match=r"nu = 499 components.*Raise `pca_tol`"):
            plom.fit(np.random.default_rng(0).random((self.N, 499)))
