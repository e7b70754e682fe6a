"""The committee, its kernels and its repeated runs, against plain formulas and new rows."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

from plom_dist.regression import process
from plom_dist.regression.covariance import polynomials_at
from plom_dist.regression.kernels import Matern32Kernel, Matern52Kernel
from plom_dist.regression.regressors import CANDIDATES, COMMITTEE

X, NEW = np.split(np.random.default_rng(0).uniform(-0.9, 0.9, (70, 2)), [30])


@pytest.mark.parametrize(("kernel", "nu"), [(Matern32Kernel(), 1.5), (Matern52Kernel(), 2.5)])
def test_a_matern_kernel_is_bessels(kernel, nu):
    r = np.sqrt(2 * nu) * cdist(NEW, X)
    truth = 2 ** (1 - nu) / gamma(nu) * r**nu * kv(nu, r)
    np.testing.assert_allclose(kernel.between(NEW, X), truth, rtol=1e-10)
    np.testing.assert_allclose(kernel.of_squares(cdist(NEW, X) ** 2)[0], truth, rtol=1e-10)


@pytest.mark.parametrize("regressor", CANDIDATES[1:], ids=lambda x: x.name)
def test_its_gradient_with_the_prior(regressor, monkeypatch):
    seen, usual = [], process.minimize
    monkeypatch.setattr(process, "minimize", lambda *a, **k: seen.append(a) or usual(*a, **k))
    regressor.tune(X, np.abs(X[:, :1] - X[:, 1:]))
    loss, theta = seen[0][0], np.array([-3, -1, 1.5, -2.0])
    slopes = approx_fprime(theta, lambda x: loss(x)[0], 1e-6)
    np.testing.assert_allclose(loss(theta)[1], slopes, atol=1e-3)


def test_a_series_goes_on_along_its_tangent_and_then_levels_off():
    inside, end, beyond, far = polynomials_at(np.array([[1e-7, 0, -0.5, -9]]).T - 1, series=True)
    np.testing.assert_array_equal(far[2:], beyond[2:])
    np.testing.assert_allclose(beyond, end - 0.5 * (inside - end) / 1e-7, rtol=1e-4)


def test_the_runs_of_one_design_are_left_out_together():
    x, regressor, theta = X.repeat(3, axis=0), CANDIDATES[1], np.array([-2, -1, 0.5, 0.0])
    y = np.sin(3 * x[:, :1]) + 0.1 * np.random.default_rng(1).normal(size=(90, 1))
    y = np.hstack([y, -y])
    without = regressor.fit(x[3:], y[3:], theta).mean(x[:3])
    np.testing.assert_allclose(regressor.fit(x, y, theta).errors[:3], y[:3] - without, atol=1e-7)


@pytest.mark.slow
def test_its_error_is_that_of_new_rows_where_one_process_flatters_itself():
    """A table's log ratio scatters by 0.25, so the mean of eight does by 0.09."""
    ratios = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        x = rng.uniform(-0.9, 0.9, (530, 6))
        y = np.abs(x[:, :1] + x[:, 1:2]) + x[:, 2:3] + 0.3 * rng.normal(size=(530, 1))
        fits = (
            r.fit(x[:30], y[:30], r.tune(x[:30], y[:30])[0]) for r in (COMMITTEE, CANDIDATES[0])
        )
        ratios.append([np.sqrt(np.mean((f.mean(x) - y)[30:] ** 2)) / f.error for f in fits])
    committee, alone = np.log(ratios).mean(axis=0)
    assert abs(committee) < 0.3 < alone


def test_a_kink_gets_a_rough_kernel_and_a_wave_a_smooth_one():
    x = np.random.default_rng(0).uniform(-0.9, 0.9, (120, 2))
    kinds = []
    for y in np.abs(x[:, :1] - x[:, 1:]), np.sin(3 * x[:, :1] * x[:, 1:]):
        fit = COMMITTEE.fit(x, y, COMMITTEE.tune(x, y)[0])
        kinds.append(fit.members[fit.weights.argmax()].trend.kernel.name.split()[0])
    assert kinds == ["matern", "gaussian"]


def test_a_plausible_member_keeps_its_own_spread():
    """Its variance is relative to the committee's noise, which may be far from its own."""
    y = np.abs(X[:, :1] - X[:, 1:])
    seats = [[1, 0.5, 4, 1, 1, -15, -1, 0, 0], [2, 0.5, 4, 1, 1, -2, -1, 0, 0]]
    fit = COMMITTEE.fit(X, y, np.append(1.0, seats)).with_posterior()
    spreads = [x.residuals.std() * np.sqrt(1 + x.with_variance(NEW)[1]).max() for x in fit.members]
    for seed in range(6):
        variance = fit.plausible(np.random.default_rng(seed), 1.0).with_variance(NEW)[1]
        assert fit.noise * np.sqrt(1 + variance).max() < 1.1 * max(spreads)
