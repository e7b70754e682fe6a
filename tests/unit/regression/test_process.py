"""The Gaussian process, against the textbook's formulas in plain NumPy."""

import numpy as np
import pytest

from plom_dist.regression import process
from plom_dist.regression.kernels import GaussianKernel

PROCESS = process.GaussianProcess(GaussianKernel())
RNG = np.random.default_rng(0)
X, NEW = RNG.uniform(-1, 1, (30, 2)), RNG.uniform(-1, 1, (4, 2))
Y = np.column_stack([np.sin(3 * X[:, 0]) * X[:, 1], X[:, 0] ** 2]) + 0.1 * RNG.normal(size=(30, 2))
THETA = np.array([-3, -1, 0.5, -0.5, -2, -1.5, -0.7, -1.2])


def covariance(a, b, theta=THETA):
    found = np.exp(-0.5 * (a[:, None] - b) ** 2 @ np.exp(theta[2:4])) + np.exp(theta[1]) * (
        1 + a @ b.T
    )
    for i, degree in np.ndindex(2, 12):
        waves = [np.cos((degree + 1) * np.arccos(x[:, i])) for x in (a, b)]
        found += np.exp(theta[4 + i] + degree * theta[6 + i]) * np.outer(*waves)
    return found


def predicted(x, y, points):
    return covariance(points, x) @ np.linalg.solve(
        covariance(x, x) + np.exp(-3) * np.eye(len(x)), y
    )


def test_its_values_and_left_out_errors():
    fit = PROCESS.fit(X, Y, THETA)
    np.testing.assert_allclose(fit.mean(NEW), predicted(X, Y, NEW), atol=1e-7)
    others = [(np.delete(X, k, 0), np.delete(Y, k, 0), X[k : k + 1]) for k in range(30)]
    np.testing.assert_allclose(
        fit.errors, Y - np.vstack([predicted(*x) for x in others]), atol=1e-7
    )


def test_the_likelihood_and_its_gradient(monkeypatch):
    def plain(theta):
        whole = covariance(X, X, theta) + np.exp(theta[0]) * np.eye(30)
        misfit = (Y * np.linalg.solve(whole, Y)).sum() / 2
        return 15 * np.log(misfit) + np.linalg.slogdet(whole)[1] / 2

    seen, usual = [], process.minimize
    monkeypatch.setattr(
        process, "minimize", lambda f, *x, **k: seen.append(f(THETA)) or usual(f, *x, **k)
    )
    theta, least = PROCESS.tune(X, Y)
    ((value, gradient),) = seen
    slopes = [(plain(THETA + step) - plain(THETA - step)) / 2e-5 for step in 1e-5 * np.eye(8)]
    assert value == pytest.approx(plain(THETA)) and least == pytest.approx(plain(theta), rel=1e-5)
    np.testing.assert_allclose(gradient, slopes, atol=1e-5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_a_short_kernel_does_not_stand_in_for_noise(seed):
    rng = np.random.default_rng(seed)
    x, noise = rng.uniform(-0.9, 0.9, (150, 10)), 0.5 * rng.standard_normal((150, 1))
    y = x[:, :3].sum(axis=1, keepdims=True) + noise
    found = PROCESS.fit(x, y / y.std(), PROCESS.tune(x, y / y.std())[0])
    assert found.residuals.std() * y.std() > 0.75 * noise.std()
