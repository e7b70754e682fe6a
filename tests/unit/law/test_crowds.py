"""Runs at given values teach the trends of those, and do not spoil them elsewhere."""

import numpy as np
import pandas as pd
import pytest

import plom_dist as plom
from plom_dist.columns.repeats import crowded, thinned
from plom_dist.columns.rules import Rule
from plom_dist.law.table import Table
from tests import hard
from tests.allowed import allows

SPREAD = np.linspace(0.01, 1, 30)


@pytest.mark.parametrize(
    ("column", "count"),
    [
        (np.r_[SPREAD, [0.3] * 60], 60),
        (np.r_[SPREAD, [0.3] * 30, [0.7] * 30], 60),
        (np.r_[SPREAD, [0.3] * 5], 0),
        (np.repeat([1.0, 2.0, 3.0], 30), 0),  # levels
        (np.r_[np.repeat(SPREAD[:12], 4), [0.3] * 60], 0),  # of which one is the usual one
    ],
)
def test_what_a_crowd_is(column, count):
    crowd = crowded(column)
    assert crowd.sum() == count and (thinned(crowd) | crowd).all()
    assert (thinned(crowd) & crowd).sum() == min(count, 7)


def test_a_crowd_gives_no_input_logarithms_and_zeros_are_no_crowd():
    long_tail, zeros = np.exp(6 * SPREAD), np.r_[SPREAD, [0.0] * 60]
    data = np.c_[np.r_[SPREAD, [0.2] * 60], np.r_[long_tail, [200.0] * 60], zeros]
    table = Table(data, (Rule(low=0.0),) * 3, (), ())
    assert table.logarithms(False).logged.tolist() == [False, True, False]
    assert table.crowds.sum(axis=0).tolist() == [60, 60, 0]


@allows("beyond the data", "beyond the rows", "runs were made at")
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_crowd_does_not_spoil_predictions_elsewhere(seed):
    problem, laws = hard.Problem(hard.uniform(5), hard.friedman), {"a*": "uniform(0, 1)"}
    at = problem.table(1, 0).iloc[0] * 0 + 0.25
    table = pd.concat([problem.table(30, seed), problem.crowded_rows(60, seed, at)])
    model = plom.learn(table, inputs=laws, steps=3)
    # In spreads. Logarithms of the crowded inputs would miss by several.
    for new, limit in (problem.new_rows(200), 0.02), (problem.crowded_rows(200, 9, at), 1e-4):
        misses = plom.predict(model, given=new.drop(columns="y")).y - new.y
        assert np.sqrt(np.mean(misses**2)) < limit * table.y[:30].std()
