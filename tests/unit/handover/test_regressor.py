"""The regressor keeps scikit-learn's conventions, and gives what `predict` does."""

import subprocess
import sys

import numpy as np
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import plom_dist as plom
from tests import simulators
from tests.allowed import allows


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::plom_dist.PlomWarning")  # most of their tables are pure noise
@parametrize_with_checks([plom.PlomRegressor(workers=1)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@allows("beyond the data")
def test_it_gives_what_a_learned_model_does(tmp_path):
    data, new = simulators.table("circuit", 50, 0), simulators.table("circuit", 200, 1)
    X, given = data.drop(columns="y"), new.drop(columns="y")
    regressor = plom.PlomRegressor().fit(X, data.y)
    mean, std = regressor.predict(given, return_std=True)
    assert regressor.score(given, new.y) > 0.999 and (abs(mean - new.y) < 2 * std).mean() > 0.7
    plom.save(regressor.model_, tmp_path / "model.zarr")
    for model in plom.load(tmp_path / "model.zarr"), plom.learn(data, inputs=[*X], steps=3, m=50):
        np.testing.assert_allclose(
            plom.predict(model, given=given)[["y", "y_std"]].T, [mean, std], rtol=1e-6
        )


@pytest.mark.slow
def test_in_a_pipeline_with_two_responses_and_a_constant():
    X = np.random.default_rng(0).random((45, 2))
    y = np.c_[np.sin(3 * X[:, 0]) + X[:, 1], X.prod(axis=1), np.full(45, 2.5)]
    pipeline = make_pipeline(StandardScaler(), plom.PlomRegressor())
    assert cross_val_score(pipeline, X, y, cv=2).min() > 0.99
    mean, std = plom.PlomRegressor().fit(X, y[:, 2]).predict(X[:3], return_std=True)
    assert mean.tolist() == [2.5] * 3 and not std.any()


@pytest.mark.slow
def test_scikit_learn_is_optional():
    code = "import sys; sys.modules['sklearn'] = None; from plom_dist import *; print(fit)"
    code += "; PlomRegressor()"
    done = subprocess.run([sys.executable, "-c", code], text=True, capture_output=True)
    assert "function fit" in done.stdout and "needs scikit-learn" in done.stderr


def test_whole_numbers_are_not_rounded_and_two_levels_or_none_are_met():
    X = np.arange(10.0)[:, None]
    found = plom.PlomRegressor().fit(X, 2 * X[:, 0]).predict([[0.25], [3.3]])
    np.testing.assert_allclose(found, [0.5, 6.6], rtol=1e-6)
    X = np.repeat([[0.0], [1.0]], 20, axis=0)
    mean, std = plom.PlomRegressor().fit(X, 3 * X[:, 0] + 1).predict(X[[0, -1]], return_std=True)
    assert (abs(mean - [1, 4]) < 2 * std).all()  # of two distinct rows, none can be held out
    with pytest.raises(plom.PlomError, match="None of the `inputs` varies"):
        plom.PlomRegressor().fit(np.ones((40, 2)), np.arange(40.0))
