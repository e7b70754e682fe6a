import numpy as np
import pandas as pd
import pytest

from plom_dist.errors import PlomWarning
from plom_dist.tables import as_table, read_table


def said(data, **options):
    with pytest.warns(PlomWarning, match="as incomplete") as caught:
        as_table(data, drop_incomplete=True, **options)
    return str(caught[0].message)


def test_runs_that_fail_in_one_region(cases):
    with pytest.warns(PlomWarning, match=r"differ from the rest in 'push' \(median 0\.8"):
        read_table(cases / "failed_region.csv", drop_incomplete=True)


def test_runs_that_fail_at_both_ends_or_for_one_label():
    x, y = np.random.default_rng(0).normal(size=(2, 300))
    assert "rest in 'x'" in said({"x": x, "y": np.where(abs(x) > 1.2, np.nan, y)})
    kind = np.where(x > 0.5, "oak", "ash")
    data = pd.DataFrame({"kind": kind, "y": np.where((x > 0.5) & (y > 0), np.nan, y**2)})
    assert "rest in 'kind'." in said(data, categories="kind")


def test_gaps_at_random_seldom_raise_the_alarm():
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(200):
        data = rng.normal(size=(100, 6))
        data[:20, -1] = np.nan
        alarms += "differ" in said(data)
    assert alarms <= 4
