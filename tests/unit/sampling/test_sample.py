import logging
from dataclasses import replace

import dask
import dask.array as da
import numpy as np
import pytest

import plom_dist as plom
from plom_dist.method.dynamics import Tilt
from tests import oracle
from tests.allowed import allows


@allows("There are only")
def test_sample_is_lazy_and_has_the_documented_shapes(small_model):
    learned = plom.sample(small_model, realizations=10**7, seed=0)
    assert isinstance(learned, da.Array)
    assert (learned.shape, learned.dtype) == ((10**7, 37, 3), np.float64)
    assert plom.sample(plom.fit(plom.example_data(20)), whitened=True).shape[:2] == (100, 20)


def test_a_realization_is_the_oracles_chain_mapped_back(small_model):
    eta, q = small_model.eta, small_model._maps.basis[:, :6]
    sequence = np.random.SeedSequence(11, spawn_key=(0, 6, 2))
    dt = 2 * np.pi * small_model.s_hat / 20
    h = q @ oracle.chain(q.T @ eta, eta, q, sequence, steps=30, f0=4.0, dt=dt)
    # With every component kept, the data are an exact affine function of eta.
    affine = np.linalg.lstsq(np.column_stack([eta, np.ones(37)]), small_model.data)[0]
    options = {"m": 6, "seed": 11, "dynamics": plom.Dynamics(precision="double")}
    found = plom.sample(small_model, realizations=3, **options)[2]
    np.testing.assert_allclose(found, np.column_stack([h, np.ones(37)]) @ affine, atol=1e-10)


@pytest.mark.parametrize("start", ["data", "kde"])
@pytest.mark.parametrize("m", [4, 30, 37])
def test_realizations_depend_on_neither_workers_nor_count(small_model, m, start):
    def run(realizations, workers):
        options = {"m": m, "seed": 4, "dynamics": plom.Dynamics(start=start)}
        with dask.config.set(num_workers=workers):
            return plom.sample(small_model, realizations=realizations, **options).compute()

    first = run(23, 1)
    np.testing.assert_array_equal(run(23, 7), first)
    np.testing.assert_array_equal(run(40, 3)[:23], first)
    assert len(np.unique(first[:, 0, 0])) == 23


def test_both_precisions_share_a_stream(small_model):
    single, double = (
        plom.sample(small_model, seed=0, steps=5, dynamics=plom.Dynamics(precision=name)).compute()
        for name in ("single", "double")
    )
    assert 0 < np.abs(single - double).max() < 1e-4


def test_a_drawn_seed_is_logged_and_reproduces(small_model, caplog):
    with caplog.at_level(logging.INFO, "plom_dist"):
        learned = plom.sample(small_model, realizations=2)
    (seed,) = caplog.records[-1].args
    assert 0 <= seed < 2**53
    np.testing.assert_array_equal(learned, plom.sample(small_model, realizations=2, seed=seed))
    assert (learned != plom.sample(small_model, realizations=2)).all()


def test_default_steps_keep_the_time_covered(small_model):
    def steps(**settings):
        curve = plom.study(small_model, m=1, realizations=1, dynamics=plom.Dynamics(**settings))
        return curve.steps.item()

    assert (steps(), steps(f0=1.0), steps(dt=np.pi * small_model.s_hat / 40)) == (30, 30, 120)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"realizations": 0}, "`realizations` must be positive"),
        ({"realizations": 2.5}, "`realizations` must be a whole number"),
        ({"steps": -1}, "`steps` must be positive"),
        ({"m": 38}, "outside 1..37"),
        ({"seed": -1}, "`seed=-1` is outside"),
        ({"workers": 0}, "`workers` must be positive"),
        ({"dynamics": plom.Dynamics(dt=1.1)}, "unstable"),
        ({"dynamics": "kde"}, "must be a Dynamics"),
    ],
)
@pytest.mark.parametrize("run", [plom.sample, plom.study, plom.compare])
def test_bad_options(small_model, run, options, words):
    if run is plom.study and "steps" in options:
        words = "`steps=-1` is outside"
    with pytest.raises(plom.PlomError, match=words):
        run(small_model, **options)


@pytest.mark.parametrize("settings", [{"f0": 0}, {"dt": np.inf}, {"start": "x"}, {"precision": 32}])
def test_bad_dynamics(settings):
    with pytest.raises(plom.PlomError, match=f"`{next(iter(settings))}` must be"):
        plom.Dynamics(**settings)


def test_a_large_step_and_a_poor_order_are_warned_of(small_model):
    with pytest.warns(plom.PlomWarning, match="biased"):
        plom.sample(small_model, dynamics=plom.Dynamics(dt=1.2 * small_model.s_hat))
    with pytest.warns(plom.PlomWarning, match="leave out"):
        plom.sample(small_model, m=2)


@pytest.mark.parametrize("precision", ["single", "double"])
def test_a_chain_that_overflows_is_an_error(small_model, precision):
    model = plom.constrain(small_model, seed=0)
    repelling = replace(model._generator, tilt=Tilt(np.zeros(3), -1e6 * np.eye(3)))
    model, dynamics = replace(model, _generator=repelling), plom.Dynamics(precision=precision)
    with pytest.raises(plom.PlomError, match="overflowed"):
        plom.sample(model, dynamics=dynamics).compute()
    with pytest.raises(plom.PlomError, match="overflowed"):
        plom.study(model, dynamics=dynamics)


@pytest.mark.parametrize("suffix", [".zarr", ".csv", ".npy", ".parquet", ".mat", ".xlsx"])
@pytest.mark.parametrize("whitened", [False, True])
@allows("keep only")
def test_out_holds_the_same_realizations(small_model, tmp_path, suffix, whitened):
    path, options = tmp_path / f"x{suffix}", {"realizations": 9, "seed": 3, "whitened": whitened}
    expected = plom.sample(small_model, **options).compute()
    np.testing.assert_array_equal(plom.sample(small_model, **options, out=path), expected)
    if suffix == ".zarr":
        found, names = plom.load(path).samples.values, list(plom.load(path).feature.values)
    else:
        table = plom.read_table(path)
        found, names = table.to_numpy().reshape(expected.shape), list(table)
    np.testing.assert_array_equal(found, expected)
    assert names == (["h1", "h2", "h3"] if whitened else ["t", "wave", "decay"])


def test_compare_is_the_statistics_of_sample():
    data = oracle.curved_data(40).assign(
        flat=7.0, small=lambda t: (t.t - 1.5) ** 6, far=lambda t: t.t + 1e9
    )
    model = plom.fit(data, log=["decay"])
    with pytest.warns(plom.PlomWarning) as caught:
        found = plom.compare(model, realizations=50, seed=2)
    learned = plom.sample(model, realizations=50, seed=2).compute().reshape(-1, 6)
    whitened = plom.sample(model, realizations=50, seed=2, whitened=True).compute()
    np.testing.assert_allclose(found.learned_mean, learned.mean(axis=0), rtol=1e-12)
    np.testing.assert_allclose(found.learned_std, learned.std(axis=0), rtol=1e-8)
    np.testing.assert_allclose(found.data_std, data.std(), rtol=1e-8)
    np.testing.assert_allclose(found.negative_share, (learned < 0).mean(axis=0))
    kept = whitened.var(axis=(0, 1)).mean()
    assert found.attrs["variance_kept"] == pytest.approx(kept)
    lost, negative = (str(warning.message) for warning in caught)
    assert f"only {kept:.0%}" in lost and "`constrain=True`" in lost
    assert "'small'" in negative and "`log`" in negative


@pytest.mark.parametrize(
    ("name", "options", "kept"),
    [("soize_benchmark1.mat", {"samples_in": "columns"}, 0.64), ("curve_2d.csv", {}, 0.07)],
)
@allows("keep only")
def test_the_variance_that_the_plain_method_keeps(public_data, name, options, kept):
    """The figures are METHOD.md's, to two digits."""
    model = plom.fit(plom.read_table(public_data / name, **options))
    found = plom.compare(model, realizations=400, seed=0).attrs["variance_kept"]
    assert found == pytest.approx(kept, abs=0.015)
