"""Holds true the table in the reference of what each kind of Model does in each use."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import plom_dist as plom
from plom_dist.regression.ridge import KernelRidge
from tests import oracle

PAGE = (Path(__file__).parents[3] / "docs/reference/interface.md").read_text()
TABLE = re.search(r"## Combining features\n.*?\n(\|.*?)\n\n", PAGE, re.DOTALL)[1].splitlines()
(_, *KINDS), _, *ROWS = ([x.strip() for x in line.strip("|").split("|")] for line in TABLE)
pytestmark = pytest.mark.slow
OTHER = plom.Dynamics(f0=3)
USES = {
    "`sample`, `draw`": lambda model: plom.sample(model, seed=0),
    "Another `m` or `steps`": lambda model: plom.sample(model, steps=7, seed=0),
    "Other `dynamics`": lambda model: plom.sample(model, dynamics=OTHER, seed=0),
    "`constrain`": lambda model: plom.constrain(model, seed=0),
    "`calibrate`": lambda model: plom.calibrate(model, mean={"t": model.data[:, 0].mean()}),
    "`validate`": lambda model: plom.validate(model, seed=0),
    "`study`, also with `sizes`": lambda model: plom.study(
        model, m=None, realizations=2, sizes=[35], seed=0
    ),
    "With `check_stationarity`": lambda model: plom.study(
        model, m=None, realizations=2, check_stationarity=True, seed=0
    ),
    "With `stationary`": lambda model: plom.study(
        model, m=None, realizations=2, stationary=True, dry_run=True
    ),
    "`exact_distance`": plom.exact_distance,
    "`predict`, `estimate`, `sensitivity`, `optimize`": lambda model: plom.predict(
        model, given={"t": 3.0}
    ),
    "`given` with `m`, `steps` or `dynamics`": lambda model: plom.draw(
        model, count=9, given={"t": 3.0}, steps=7, seed=0
    ),
    "`given`": lambda model: plom.conditional(model, given={"t": 3.0}, realizations=2, seed=0),
    "`given` with `constrain=True`": lambda model: plom.draw(
        model, count=9, given={"t": 3.0}, constrain=True, seed=0
    ),
}


def kinds_of(data):
    with warnings.catch_warnings(action="ignore", category=plom.PlomWarning):
        fitted = plom.fit(data, m=len(data))
        return {
            "Fitted": fitted,
            "Constrained": plom.constrain(fitted, seed=0),
            "Learned": plom.learn(data, m=len(data), steps=3),
            "Calibrated": plom.calibrate(fitted, mean={"t": data.t.mean()}),
        }


@pytest.fixture(scope="module")
def models():
    return {size: kinds_of(oracle.curved_data(size)) for size in (6, 40)}


def test_the_table_is_whole():
    assert [row[0] for row in ROWS] == list(USES) and len(KINDS) == 4


@pytest.mark.parametrize(
    ("use", "kind", "cell"),
    [(x, *pair) for x, *row in ROWS for pair in zip(KINDS, row, strict=True)],
)
def test_each_cell(models, use, kind, cell):
    """A cell quotes the message. What is said of the data alone is no part of the table."""
    model = models[6 if use == "`exact_distance`" else 40][kind]
    outcome, _, words = cell.partition(": ")
    if outcome == "Refused":
        with pytest.raises(plom.PlomError, match=words):
            USES[use](model)
        return
    with warnings.catch_warnings(record=True, action="always") as caught:
        USES[use](model)
    said = [str(x.message) for x in caught if "rests on only a few" not in str(x.message)]
    assert outcome in ("Works", "Warns") and bool(said) == (outcome == "Warns"), said
    assert not said or any(words in message for message in said), said


def test_a_trend_is_fitted_once_for_many_questions(monkeypatch):
    model, fits, usual = plom.fit(oracle.curved_data(80)), [], KernelRidge.fit
    monkeypatch.setattr(KernelRidge, "fit", lambda *x, **k: fits.append(1) or usual(*x, **k))
    first, before = plom.conditional(model, given={"t": 3.0}, seed=0), len(fits)
    last = plom.conditional(model, given={"t": 3.0}, seed=0)
    assert len(fits) == before > 0
    np.testing.assert_array_equal(first["mean"], last["mean"])
