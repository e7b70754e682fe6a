import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import plom_dist as plom
from plom_dist.studies.curve import curve_of
from plom_dist.studies.plan import plan_study
from plom_dist.studies.record import new_record, record_of


@pytest.fixture(autouse=True)
def only_our_own_warnings():
    """NumPy and Matplotlib must have nothing to say, of a missing glyph or of anything else."""
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", plom.PlomWarning)
        yield


@pytest.fixture(scope="session")
def data():
    values = np.random.default_rng(0).uniform(1, 2, (40, 3))
    return pd.DataFrame(values, columns=["a", "b", "c"])


@pytest.fixture(scope="session")
def model(data):
    return plom.fit(data)


@pytest.fixture(scope="session")
def curve(model):
    options = {"realizations": 110, "check_stationarity": True, "sizes": [20, 30]}
    return plom.study(model, m="1-14,40", steps=10, seed=3, workers=1, **options)


@pytest.fixture(scope="session")
def unstarted():
    """Makes a study as `load` gives it when the run was stopped before its first chain."""

    def make(model, **options):
        names = [
            "steps",
            "dynamics",
            "target_error",
            "sizes",
            "stationary",
            "stationary_chains",
            "sweeps",
        ]
        usual = {"realizations": 10, "m": "auto", "check_stationarity": False}
        plan = plan_study(model, **(dict.fromkeys(names) | usual | options))
        record = new_record(plan, seed=0)
        return curve_of(record.asking(plan))

    return make


@pytest.fixture(scope="session")
def half_done(curve):
    """`curve` with no chain from m = 9 on, and without its last size."""
    record = record_of(curve)
    values, table = record.tally.values.copy(), record.size_table.copy()
    values[:, 8:, :, 2:], table[-1] = 0, np.nan
    return curve_of(replace(record, tally=replace(record.tally, values=values), size_table=table))


@pytest.fixture(scope="session")
def drawn():
    """Gives the (x, y) of the line with a label."""

    def find(axes, label):
        (line,) = (line for line in axes.lines if line.get_label() == label)
        return line.get_xydata().T

    return find


@pytest.fixture(scope="session")
def band():
    """Gives the lower and the upper edge of a filled band."""

    def edges(collection):
        points = pd.DataFrame(collection.get_paths()[0].vertices, columns=["x", "y"])
        return points.groupby("x").y.agg(["min", "max"]).to_numpy().T

    return edges
