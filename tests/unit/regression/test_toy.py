"""A new regressor, or a new kernel, takes one short file and a line in a list."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime

import plom_dist as plom
from plom_dist.regression import process, regressors
from plom_dist.regression.kernels import Kernel
from plom_dist.regression.regressor import Fit, Regressor


def terms(x):
    x = np.insert(x, 0, 1, axis=1)
    first, second = np.triu_indices(x.shape[1])
    return x[:, first] * x[:, second]


@dataclass(frozen=True, eq=False)
class QuadraticFit(Fit):
    slopes: np.ndarray
    root: np.ndarray  # of their covariance, for noise of size 1

    def mean(self, x):
        return terms(x) @ self.slopes

    def with_variance(self, x):
        return self.mean(x), np.square(terms(x) @ self.root).sum(axis=1, keepdims=True)

    def plausible(self, rng, size):
        noise = rng.normal(0, size * self.residuals.std(), (self.root.shape[1], 1))
        return replace(self, slopes=self.slopes + self.root @ noise)


class Quadratic(Regressor):
    name = "quadratic"

    def tune(self, x, y):
        return np.empty(0), len(y) * np.log(self.fit(x, y, None).error)

    def fit(self, x, y, settings):
        root = np.linalg.pinv(terms(x))
        misses, rest = y - terms(x) @ root @ y, 1 - np.vecdot(terms(x), root.T)[:, None]
        return QuadraticFit(misses / rest, misses / np.sqrt(rest), root @ y, root)


class Matern(Kernel):
    name = "Matérn 3/2"

    def of_squares(self, squares):
        r = np.sqrt(3 * squares)
        return (1 + r) * np.exp(-r), 3 * np.exp(-r)


def formula(rows):
    return rows.a**2 - 2 * rows.a * rows.b + rows.b


@pytest.mark.parametrize("regressor", [Quadratic(), process.GaussianProcess(Matern())])
def test_it_learns_draws_predicts_estimates_and_is_stored(regressor, monkeypatch, tmp_path):
    rng, usual = np.random.default_rng(0), list(regressors.CANDIDATES)
    data = pd.DataFrame(rng.normal(size=(80, 2)), columns=[*"ab"])
    data["y"] = formula(data) + 0.05 * rng.standard_normal(80)
    for member in usual:
        monkeypatch.setattr(member, "fit", None)  # so that nothing can fall back on it
    regressors.CANDIDATES[:] = [regressor]
    try:
        plom.save(plom.learn(data, steps=3, m=80, responses="y"), tmp_path / "model.zarr")
        model = plom.load(tmp_path / "model.zarr")
        rows = plom.draw(model, count=2000, seed=0)
        predicted = plom.predict(model, given=data[[*"ab"]][:20] / 2)
        estimated = plom.estimate(model, of="y", given={"a": 0.5, "b": 0.5}).iloc[0]
    finally:
        regressors.CANDIDATES[:] = usual
    assert 0.03 < (rows.y - formula(rows)).abs().median() / 0.6745 < 0.08
    assert (abs(predicted.y - formula(predicted)) < 2 * predicted.y_std).all()
    assert abs(estimated.value - 0.25) < estimated.high - estimated.low < 0.1 * data.y.std()


def test_a_kernels_slope_gives_the_gradient_of_the_likelihood(monkeypatch):
    x, seen, usual = np.random.default_rng(0).uniform(-1, 1, (30, 2)), [], process.minimize
    monkeypatch.setattr(process, "minimize", lambda *a, **k: seen.append(a) or usual(*a, **k))
    process.GaussianProcess(Matern()).tune(x, np.sin(3 * x[:, :1] * x[:, 1:]))
    loss, start = seen[0]
    slopes = approx_fprime(start, lambda theta: loss(theta)[0], 1e-6)
    np.testing.assert_allclose(loss(start)[1], slopes, atol=1e-3)
