"""The errors that are handed over are those that a user meets, wherever the runs crowd."""

import runpy
import warnings

import numpy as np
import pandas as pd
import pytest

import plom_dist as plom
from tests.allowed import allows

pytestmark = allows("beyond the data", "far off the trend")
LAWS = {"a,b,c": "uniform(0, 1)"}


def runs(count, seed, **fixed):
    x = pd.DataFrame(np.random.default_rng(seed).random((count, 3)), columns=[*"abc"]).assign(
        **fixed
    )
    y = np.abs(x.a + x.b - 1) + np.sin(4 * x.a * x.b) + x.c
    return x.assign(y=y, z=y * (1 + x.c), total=y + x.a)


@pytest.fixture(scope="module")
def model():
    """As from a campaign with `given`."""
    with warnings.catch_warnings(action="ignore"):
        return plom.learn(pd.concat([runs(25, 0), runs(60, 1, a=0.3, b=0.6)]), inputs=LAWS)


@pytest.mark.slow
def test_an_error_is_that_over_the_law_from_the_inputs_alone(model, tmp_path):
    with pytest.warns(plom.PlomWarning, match="60 of the 85 runs were made at a = 0.3, b = 0.6"):
        plom.export(model, tmp_path / "surrogate.py")
    surrogate, new = runpy.run_path(str(tmp_path / "surrogate.py")), runs(300, 2)
    found = surrogate["predict"](new)
    assert "given the true" in plom.summarize(model) and "60 of the 85" in surrogate["WARNINGS"][-1]
    for name, (error, _) in surrogate["RESPONSES"].items():
        # A few of the 25 rows decide it. Given the true `total`, that of `y` would be 0.
        true = np.sqrt(np.mean((found[name] - new[name]) ** 2))
        assert 1 / 4 < error / true < 4 and true < 0.7 * new[name].std(), name


@pytest.mark.slow
def test_only_a_question_away_from_the_crowd_is_warned_of(model):
    plom.predict(model, given={"a": 0.3, "b": 0.6, "c": [0.2, 0.9]}, features="y")
    for given in {"a": 0.3, "b": 0.9, "c": 0.5}, {"a": 0.3}:
        with pytest.warns(plom.PlomWarning, match="Only the other 25 tell of other values"):
            plom.predict(model, given=given, features="y")
