"""The parts of a plausible model, each against a closed form or a plain NumPy oracle."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from plom_dist.answers.interval import Interval
from plom_dist.columns.rules import Rule
from plom_dist.law.joint import JointLaw
from plom_dist.law.margin import Margin, StandardLaw
from plom_dist.law.reach import Reach
from plom_dist.law.table import Table
from plom_dist.regression.covariance import Hyperparameters
from plom_dist.regression.exponential import exponentiate
from plom_dist.regression.kernels import GaussianKernel
from plom_dist.regression.process import GaussianProcess

OPEN = np.array([-np.inf, np.inf])


def test_the_exponential_is_exact_to_rounding():
    rng = np.random.default_rng(0)
    x, rows, columns = -600 * rng.random((7, 333)) ** 4, rng.random(7), rng.random(333)
    expected = np.exp(x - rows[:, None] - columns)
    np.testing.assert_allclose(exponentiate(x, rows, columns), expected, rtol=1e-15)
    assert exponentiate(np.array([[-1e300]]), np.zeros(1), np.zeros(1)) < 1e-300


def test_random_trends_have_the_textbook_posterior():
    rng = np.random.default_rng(0)
    x, new = rng.uniform(-0.9, 0.9, (40, 2)), rng.uniform(-1, 1, (6, 2))
    y = np.sin(3 * x[:, :1] * x[:, 1:]) + 0.05 * rng.standard_normal((40, 1))
    process = GaussianProcess(GaussianKernel())
    settings = Hyperparameters.of(theta := process.tune(x, y)[0], x.shape[1])

    def prior(a, b):
        kernel = np.exp(-cdist(a, b, "sqeuclidean", w=np.exp(settings.steepness)) / 2)
        return kernel + settings.polynomials(a) * settings.priors @ settings.polynomials(b).T

    gain = prior(new, x) @ np.linalg.inv(prior(x, x) + np.exp(settings.noise) * np.eye(40))
    variance = np.diag(prior(new, new) - gain @ prior(x, new))
    fit = process.fit(x, y, theta).with_posterior()
    mean, found = fit.posterior.with_variance(fit.posterior.trend, new)
    variance = variance / np.exp(settings.noise)
    np.testing.assert_allclose(mean, gain @ y, atol=1e-6)
    np.testing.assert_allclose(found, variance, rtol=1e-4)
    draws = np.hstack([fit.posterior.draw(rng, 1.0).at(new) for _ in range(1000)]) - mean
    draws /= np.sqrt(variance * np.square(fit.residuals).mean())[:, None]
    assert np.abs(draws.mean(axis=1)).max() < 4 / np.sqrt(1000)
    assert np.abs(draws.std(axis=1) - 1).max() < 4 / np.sqrt(2 * 1000)


@pytest.mark.parametrize("law", [stats.uniform(), stats.norm(), stats.gamma(2), stats.t(5)])
@pytest.mark.slow
def test_plausible_margins_hold_a_true_quantile_as_often_as_they_should(law):
    rng, levels, held = np.random.default_rng(0), np.array([0.5, 0.95, 0.998]), []
    for _ in range(50):
        values = law.rvs(200, random_state=rng)
        best = Margin.of(values, np.ones(200), OPEN, None, 1.0).values(levels)
        others = [Margin.of(values, rng.exponential(size=200), OPEN, rng, 1.0) for _ in range(40)]
        low, high = Interval.of(
            best, np.array([x.values(levels) for x in others]) - best
        ).interval()
        held.append((low <= law.ppf(levels)) & (law.ppf(levels) <= high))
    assert np.mean(held, axis=0).min() > 0.95 - 4.5 * np.sqrt(0.95 * 0.05 / 50)


@pytest.mark.parametrize(
    ("law", "uniform", "logged"),
    [
        (stats.uniform(-1, 2), 1, 0),
        (stats.loguniform(1, 99), 1, 1),
        (stats.norm(), 0, 0),
        (stats.lognorm(1), 0, 1),
    ],
)
def test_a_standard_law_is_recognized(law, uniform, logged):
    found = StandardLaw.of(law.ppf((np.arange(200) + 0.5) / 200))
    assert (found.uniform, found.logged) == (uniform, logged) and found.trust > 0.9


def test_another_law_is_not_taken_for_one():
    assert StandardLaw.of(stats.beta(0.5, 0.5).ppf((np.arange(200) + 0.5) / 200)).trust < 0.01


def test_a_joint_law_keeps_a_ring_a_bound_and_zeros():
    rng = np.random.default_rng(0)
    angle, radius = rng.uniform(0, 2 * np.pi, 300), rng.normal(1, 0.02, 300)
    data = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    data = np.column_stack([data, np.maximum(data[:, 0] + 0.1 * rng.standard_normal(300), 0)])
    law = JointLaw.of(Table.of(data, (Rule(), Rule(), Rule(low=0, values=(0.0,)))))
    x, y, z = law.plausible(None, 1.0).values(rng.random((20_000, law.dimension))).T
    assert np.mean(np.hypot(x, y) < 0.6) < 0.01 and z.min() == 0  # a Gaussian copula has 15% there
    assert abs(np.mean(z == 0) - np.mean(data[:, 2] == 0)) < 4 * 0.5 / np.sqrt(20_000)


@pytest.mark.parametrize("width", [1, 2, 6, 20])
@pytest.mark.parametrize("law", ["uniform", "normal", "lognormal"])
def test_new_rows_of_the_same_law_are_within_reach(law, width):
    rng, shares = np.random.default_rng(0), []
    for _ in range(10):
        known, new = np.split(getattr(rng, law)(size=(1200, width)), [200])
        reach = Reach.of(known, np.zeros(width, bool))
        shares.append(reach.beyond(new).mean())
        new[:, 0] = 3 * known[:, 0].max() ** 2
        assert reach.beyond(new).all()
    assert np.mean(shares) < 0.015 + 0.002 * width


def test_a_point_beside_a_thin_cloud_is_beyond_it():
    rng = np.random.default_rng(0)
    known = rng.normal(size=(200, 6))
    known[:, 1] = known[:, 0] + 0.05 * known[:, 1]
    points = np.zeros((2, 6))
    points[1, 1] = 0.6
    assert Reach.of(known, np.zeros(6, bool)).beyond(points).tolist() == [False, True]


def test_a_tail_that_is_heavier_than_any_allowed_is_still_a_number():
    values = np.append(np.linspace(0, 1e-6, 60), 10.0 ** np.arange(-5, 5))
    found = Margin.of(values, np.ones(70), OPEN, None, 1.0).values(np.array([0.5, 0.9, 0.99]))
    assert np.isfinite(found).all() and (np.diff(found) > 0).all()
