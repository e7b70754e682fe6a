import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats

import plom_dist as plom
from tests import oracle
from tests.allowed import allows


def cost(table):
    return 1e6 + table.wave**2 + table.t


@allows("rests on only a few")
def test_the_exact_conditional_law_of_the_density():
    """At m = N from the density, the learned law is a known mixture of Gaussians."""
    data = oracle.curved_data(30)[["t", "wave"]]
    (s, s_hat), mean, covariance = oracle.bandwidths(30, 2), data.mean(), data.cov().to_numpy()
    centres = (mean + s_hat / s * (data - mean)).to_numpy()
    (tt, ty), (_, yy) = s_hat**2 * covariance
    tt += 0.2**2 * covariance[0, 0]  # the kernel acts as noise on the given feature
    found = plom.conditional(
        plom.fit(data),
        given={"t": [2.5, 3.5, 4.4]},
        bandwidth=0.2,
        m=30,
        steps=1,
        dynamics=plom.Dynamics(start="kde", dt=0.01),
        realizations=20_000,
        seed=0,
    ).sel(feature="wave")
    for t in found.t.values:
        at, weights = found.sel(t=t), stats.norm.pdf(t, centres[:, 0], tt**0.5)
        weights /= weights.sum()
        means, spread = centres[:, 1] + ty / tt * (t - centres[:, 0]), (yy - ty**2 / tt) ** 0.5
        assert abs(at["mean"] - weights @ means) < 4 * at.mean_stderr < 0.02 * at["std"]
        std = (spread**2 + weights @ (means - weights @ means) ** 2) ** 0.5
        assert abs(at["std"] - std) < 4 * at.std_stderr

        def below(y, level, means=means, weights=weights, spread=spread):
            return weights @ stats.norm.cdf(y, means, spread) - level

        exact = [optimize.brentq(below, 0, 6, args=(p,)) for p in at.probability.values]
        assert (np.abs(at.quantiles - exact) < 4 * at.quantiles_stderr).all()
        density = stats.norm.pdf(at.value.values[:, None], means, spread) @ weights
        assert np.abs(at.density - density).max() < 0.03 * density.max()


@pytest.mark.slow
def test_a_gaussian_law_by_the_kernel_on_constrained_chains():
    rng = np.random.default_rng(0)
    w = rng.normal(size=600)
    model = plom.fit(pd.DataFrame({"w": w, "q": 1 + 2 * w + rng.normal(size=600)}))
    found = plom.conditional(
        plom.constrain(model, seed=0), given={"w": [-1, 0, 1]}, bandwidth=0.28, seed=0
    )
    found = found.sel(feature="q")
    # The error here is that of the few originals behind each point.
    truth, error = 1 + 2 * found.w, 1 / np.sqrt(found.support)
    assert (np.abs(found["mean"] - truth) < 4 * error).all()
    p = found.probability
    z = xr.apply_ufunc(stats.norm.ppf, p)
    quantile_error = error * np.sqrt(p * (1 - p)) / xr.apply_ufunc(stats.norm.pdf, z)
    assert (np.abs(found.quantiles - truth - z) < 4 * quantile_error).all()


@pytest.mark.parametrize("workers", [1, 6])
@allows("keep only", "rests on only a few", "lies outside the")
def test_it_is_the_weighted_statistics_of_sample(workers):
    data = oracle.curved_data(37).assign(flat=0.1)
    model = plom.fit(data, log=["t", "decay"])
    options = {"realizations": 60, "seed": 1}
    given = {"t": [3.0, 4.0], "wave": [2.3, 2.6, 2.9]}
    found = plom.conditional(
        model, given=given, function=cost, bandwidth=0.5, workers=workers, **options
    )
    assert found["mean"].dims == ("t", "wave", "feature")
    learned = plom.sample(model, **options).compute()
    rows = pd.DataFrame(np.concatenate(learned), columns=data.columns)
    distance = np.log(rows.t / 4.0) / np.log(data.t).std(), (rows.wave - 2.3) / data.wave.std()
    weights = np.exp(-0.5 * np.square(distance).sum(axis=0) / 0.5**2)
    at = found.sel(t=4.0, wave=2.3)
    decay = at.sel(feature="decay")

    assert at.expectation == pytest.approx(np.average(cost(rows), weights=weights), rel=1e-12)
    mean = np.average(rows.decay, weights=weights)
    assert decay["mean"] == pytest.approx(mean, rel=1e-12)
    by_chain = (weights * (rows.decay.to_numpy() - mean)).reshape(60, 37).sum(axis=1)
    error = np.sqrt(np.square(by_chain).sum() * 60 / 59) / weights.sum()
    assert decay.mean_stderr == pytest.approx(error, rel=1e-8)
    quantiles = np.quantile(rows.decay, at.probability, weights=weights, method="inverted_cdf")
    np.testing.assert_allclose(decay.quantiles, quantiles, atol=np.diff(decay.value).max())
    assert np.trapezoid(decay.density, decay.value) == pytest.approx(1, abs=1e-3)
    assert (at.quantiles.sel(feature="flat") == 0.1).all() and at["std"].sel(feature="flat") == 0


@pytest.mark.slow
@pytest.mark.parametrize("bandwidth", [None, 0.5])
@allows("keep only")
def test_standard_errors_match_the_scatter_over_seeds(small_model, bandwidth):
    options = {"function": cost, "bandwidth": bandwidth, "workers": 1}
    runs = xr.concat(
        [
            plom.conditional(small_model, given={"t": 3.5}, seed=seed, **options)
            for seed in range(100)
        ],
        "seed",
    )
    for name in ("mean", "std", "quantiles", "expectation"):
        ratio = runs[name].std("seed", ddof=1) / np.sqrt((runs[f"{name}_stderr"] ** 2).mean("seed"))
        assert (np.abs(ratio - 1) < 4 / np.sqrt(2 * 99)).all(), (name, ratio.values)


@pytest.mark.parametrize("bandwidth", [None, 0.35])
@allows("have no effect", "lies outside the")
def test_points_that_the_data_do_not_support(small_model, bandwidth):
    with pytest.warns(plom.PlomWarning) as caught:
        found = plom.conditional(small_model, given={"t": 1000.0}, bandwidth=bandwidth, seed=0)
    assert "t = 1000 lies outside the data" in str(caught[0].message)
    assert "only a few" in str(caught[1].message)
    assert np.isfinite(found["mean"]).all() and found.support == pytest.approx(1)
    model = plom.constrain(plom.fit(oracle.curved_data(200)), seed=0)
    assert not plom.conditional(model, given={"t": 3.5}, bandwidth=bandwidth, seed=0).attrs[
        "warnings"
    ]
    in_a_hole = plom.conditional(
        model, given={"t": 3.5, "wave": 2.2}, bandwidth=bandwidth, realizations=2
    )
    assert "outside the data" in in_a_hole.attrs["warnings"][0]


@allows("keep only")
def test_lost_variance_is_warned_of(small_model):
    with pytest.warns(plom.PlomWarning, match="keep only.*`constrain=True`"):
        found = plom.conditional(small_model, given={"t": 3.5}, bandwidth=0.5, seed=0)
    expected = plom.compare(small_model, seed=0).attrs["variance_kept"]
    assert found.attrs["variance_kept"] == pytest.approx(expected)


@allows("rests on only a few")
def test_a_feature_may_share_a_name_with_a_result():
    model = plom.fit(oracle.curved_data(20).set_axis(["mean", "feature", "std"], axis=1))
    found = plom.conditional(model, given={"mean": [3.0, 4.0]}, realizations=3)
    assert found["mean"].sel(given_mean=3.0, feature="feature").ndim == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"given": {}}, "`given` must name"),
        ({"given": {"nope": 1}}, "nope"),
        ({"given": {"t": np.nan}}, "finite number"),
        ({"given": {"t": "high"}}, "finite number"),
        ({"given": {"t": 1e300}}, "Check its unit"),
        ({"given": {"t": 3, 1: 3}}, "twice"),
        ({"given": {"t": 3, "wave": 3, "decay": 3}}, "none is left"),
        ({"given": {"t": range(200), "wave": range(200)}}, "too many"),
        ({"quantiles": [0.5, 1]}, "between 0 and 1"),
        ({"bandwidth": 0}, "`bandwidth` must be positive"),
        ({"function": lambda table: table.t.sort_values()}, "in their order"),
        ({"function": lambda t: t.groupby(t.t > 3).t.apply(lambda x: x)}, "in their order"),
        ({"function": lambda table: 1.0}, "one number for each row"),
        ({"function": lambda table: table.nope}, "function failed.*nope"),
        ({"function": lambda table: table.t * np.nan}, "NaN"),
    ],
)
def test_bad_options(small_model, options, words):
    with pytest.raises(plom.PlomError, match=words):
        plom.conditional(small_model, **{"given": {"t": 3.0}, **options})
