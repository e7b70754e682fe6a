"""Random tables with every kind of column, and what their rows must obey."""

import numpy as np
import pandas as pd


def mixed_table(kinds, n, rng):
    """Columns that share a cause, the options that they need, and a check for each."""
    columns, options, checks = {"cause": rng.normal(size=n)}, {"ordering": [], "categories": []}, []
    for k, kind in enumerate(kinds):
        a, b, _ = names = [f"{kind} {k}{letter}" for letter in "abc"]
        x = (columns["cause"] + rng.normal(size=n)) * 10.0 ** rng.integers(-1, 2)
        parts = rng.dirichlet([0.7, 1, 2], n)
        if kind == "zeros":
            columns[a] = np.maximum(x, 0)
            checks.append(lambda t, a=a: t[a] >= 0)
        elif kind == "fraction":
            columns[a] = parts[:, 0]
            checks.append(lambda t, a=a: t[a].between(0, 1))
        elif kind == "whole":
            columns[a] = np.rint(100 * x)
            checks.append(lambda t, a=a: t[a] % 1 == 0)
        elif kind == "levels":
            columns[a] = rng.choice([-0.3, 0.7, 2.1], n)
            checks.append(lambda t, a=a: t[a].isin([-0.3, 0.7, 2.1]))
        elif kind == "label":
            columns[a] = np.where(x > 0, "=oak", rng.choice(["007", "steel"], n))
            options["categories"].append(a)
            checks.append(lambda t, a=a: t[a].isin(["=oak", "007", "steel"]))
        elif kind == "ordered":
            columns[a], columns[b] = x, np.ceil(x + rng.exponential(size=n))
            options["ordering"].append([a, b])
            checks.append(lambda t, a=a, b=b: (t[a] <= t[b]) & (t[b] % 1 == 0))
        else:
            if kind == "sparse sum":
                parts[:, :2] *= rng.random((n, 2)) < 0.6
            parts = 500 * parts / parts.sum(axis=1, keepdims=True)
            if kind in ("whole sum", "mixed sum"):
                parts[:, : 1 + (kind == "whole sum")] //= 1
                parts[:, 2] = 500 - parts[:, 0] - parts[:, 1]
                checks.append(lambda t, a=a: t[a] % 1 == 0)
            columns |= dict(zip(names, parts.T, strict=True))
            checks.append(
                lambda t, x=names: (abs(t[x].sum(axis=1) - 500) < 1e-9) & (t[x] >= 0).all(axis=1)
            )
    return pd.DataFrame(columns), options, checks


KINDS = [
    *("zeros", "fraction", "whole", "levels", "label", "ordered"),
    *("sum", "sparse sum", "whole sum", "mixed sum"),
]
