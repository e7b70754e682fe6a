from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import least_squares

import plom_dist as plom
from plom_dist.chains.block import states
from plom_dist.chains.seeds import Purpose
from plom_dist.generators import multipliers
from plom_dist.generators.base import geometry_of
from plom_dist.parallel.rounds import Rounds
from plom_dist.runs.planning import sampling_block
from tests import oracle

PUBLIC = {
    "soize_benchmark1.mat": ({"samples_in": "columns"}, {}),
    "soize_benchmark4.mat": ({}, {"log": [401, 402], "pca_tol": 1e-3}),
    "building_response.csv": ({}, {}),
    "curve_2d.csv": ({}, {}),
    "drifts.csv": ({}, {}),  # drifts.json is the same table
    "drifts_200.mat": ({}, {}),
    "two_circles.txt": ({}, {}),
}


@pytest.fixture(scope="module")
def constrained(small_model):
    return plom.constrain(small_model, m=5, steps=20, dynamics=plom.Dynamics(f0=3.0), seed=0)


@pytest.mark.parametrize("name", PUBLIC)
def test_public_data_keep_their_variance(public_data, name):
    reading, fitting = PUBLIC[name]
    model = plom.constrain(
        plom.fit(plom.read_table(public_data / name, **reading), **fitting), seed=0
    )
    chains = 400_000 // model.n_samples  # the error of a moment goes by the points
    whitened = plom.sample(model, realizations=chains, seed=1, whitened=True).compute()
    assert np.abs(whitened.var(axis=(0, 1)) - 1).max() < 0.02
    assert np.abs(whitened.mean(axis=(0, 1))).max() < 0.02
    d2 = oracle.distances(whitened, model.eta).mean()
    assert d2 < (0.25 if name == "soize_benchmark4.mat" else 0.05)
    if name == "soize_benchmark1.mat":
        assert 0.010 < d2 < 0.013
        assert model.constraint["iterations"] <= 15


def test_learned_points_stay_on_the_two_rings(public_data):
    model = plom.fit(plom.read_table(public_data / "two_circles.txt"))

    def off_rings(points, rings):
        x, y, radius = np.reshape(rings, (2, 3)).T
        return np.abs(np.hypot(points[:, :1] - x, points[:, 1:] - y) - radius).min(axis=1)

    rings = least_squares(lambda r: off_rings(model.data, r), [0, 0, 10, 17, 0, 7]).x
    width = off_rings(model.data, rings).max()

    def share_on_rings(model, **options):
        learned = plom.sample(model, realizations=200, seed=1, **options).compute()
        return (off_rings(np.concatenate(learned), rings) <= width).mean()

    assert share_on_rings(plom.constrain(model, seed=0)) > 0.95
    assert share_on_rings(model, m=400) < 0.6  # plain kernel-density sampling blurs them


@pytest.mark.slow
def test_the_full_covariance():
    model = plom.constrain(plom.fit(plom.example_data(40).iloc[:, 99::30]), covariance=True, seed=0)
    points = np.concatenate(plom.sample(model, realizations=4000, seed=1, whitened=True).compute())
    np.testing.assert_allclose(np.cov(points.T), np.eye(model.nu), atol=0.02)


@pytest.fixture
def chains_run(monkeypatch):
    """The size of each batch of chains that a solve asks for."""
    sizes, add = [], Rounds.add
    monkeypatch.setattr(Rounds, "add", lambda self, x: sizes.append(len(x.chains)) or add(self, x))
    return sizes


def test_a_large_table_takes_fewer_chains(chains_run):
    model = plom.constrain(plom.fit(oracle.curved_data(1600)), steps=5, seed=0)
    assert max(chains_run) * 1600 == 512 * 1000 and sum(chains_run) < 450
    whitened = plom.sample(model, realizations=100, seed=1, whitened=True).compute()
    assert np.abs(whitened.var(axis=(0, 1)) - 1).max() < 0.01
    assert np.abs(whitened.mean(axis=(0, 1))).max() < 0.01


def test_an_error_inferred_from_a_few_chains_is_that_of_all(chains_run):
    model = plom.constrain(plom.fit(oracle.curved_data(150)), steps=5, seed=0)
    assert chains_run.count(512) == 1 and chains_run[-1] == 32
    block = sampling_block(model, realizations=512, m=None, steps=None, dynamics=None)
    geometry = geometry_of(model, model.m)
    h = geometry.whitened(states(geometry, replace(block, purpose=Purpose.CONSTRAINT)))
    misses = np.append(h.mean(axis=(0, 1)), np.square(h).mean(axis=(0, 1)) - 1)
    assert np.sqrt(np.mean(misses**2)) == pytest.approx(model.constraint["error"], abs=1e-3)


def test_a_run_goes_on_with_the_multipliers_of_its_store(small_model, tmp_path, monkeypatch):
    """Another release, or another CPU, ends the same solve a little elsewhere."""
    out, first = tmp_path / "x.zarr", plom.constrain(small_model, steps=3, seed=0)
    plom.write_samples(first, out, realizations=2, seed=1)
    monkeypatch.setattr(multipliers, "_PROBE", 0.2)
    again = plom.constrain(small_model, steps=3, seed=0)
    assert again.constraint["error"] != first.constraint["error"]
    more = plom.sample(again, realizations=4, seed=1, out=out)
    np.testing.assert_array_equal(more, plom.sample(first, realizations=4, seed=1))
    with pytest.raises(plom.PlomError, match=r"multipliers differ \(seed is 0 there and 2 here"):
        plom.sample(plom.constrain(small_model, steps=3, seed=2), realizations=4, seed=1, out=out)


def test_the_solve_does_not_depend_on_the_workers(small_model):
    one, five = (plom.constrain(small_model, seed=4, workers=n)._generator.tilt for n in (1, 5))
    np.testing.assert_array_equal(one.quadratic, five.quadratic)
    np.testing.assert_array_equal(one.linear, five.linear)


def test_the_solved_settings_become_the_defaults(constrained, small_model, tmp_path):
    plom.save(constrained, tmp_path / "model.zarr")
    loaded = plom.load(tmp_path / "model.zarr")
    assert loaded.constraint == constrained.constraint and small_model.constraint is None
    curve = plom.study(loaded, seed=2)
    assert (curve.m.item(), curve.steps.item(), curve.attrs["f0"]) == (5, 20, 3.0)
    xr.testing.assert_identical(curve, plom.study(constrained, seed=2))
    whitened = plom.sample(loaded, seed=2, whitened=True).compute()
    assert curve.d2.item() == pytest.approx(oracle.distances(whitened, loaded.eta).mean())
    found = plom.compare(loaded, realizations=2000, seed=3)
    assert found.attrs["variance_kept"] == pytest.approx(1, abs=0.02)
    assert not found.attrs["warnings"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"m": 6}, "m is 5 there and 6 here"),
        ({"steps": 30}, "steps is 20 there and 30 here"),
        ({"dynamics": plom.Dynamics()}, "f0 is 3.0 there and 4.0 here"),
        ({"dynamics": plom.Dynamics(f0=3, start="kde")}, "start is data there and kde here"),
        ({"dynamics": plom.Dynamics(f0=3, dt=0.1)}, "dt is .* there and 0.1 here"),
    ],
)
@pytest.mark.parametrize("run", ["sample", "study", "compare", "conditional"])
def test_other_settings_are_refused(constrained, run, options, words):
    extra = {"bandwidth": 0.5, "given": {"t": 3.0}} if run == "conditional" else {}
    with pytest.raises(plom.PlomError, match=f"solved for.*{words}"):
        getattr(plom, run)(constrained, **options, **extra)


def test_what_needs_the_plain_method_is_refused(constrained):
    for options in ({"m": "all"}, {"check_stationarity": True}):
        with pytest.raises(plom.PlomError, match="multipliers"):
            plom.study(constrained, **options)


def test_subsets_of_a_constrained_model_are_constrained(constrained):
    curve = plom.study(constrained, sizes=[20], seed=0)
    subset = constrained.data[curve.size_row_order[:20] - 1]
    np.testing.assert_allclose(curve.size_std[0], subset.std(axis=0, ddof=1), rtol=0.05)


def test_a_solve_that_does_not_converge_says_how_far_it_got(small_model):
    with pytest.raises(plom.PlomError, match=r"did not converge.*After 2 iterations.* is 0\.\d+"):
        plom.constrain(small_model, max_iterations=2, seed=0)
