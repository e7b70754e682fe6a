"""A table with failed runs, lacking results, an input that may not apply, and a curve."""

import numpy as np
import pandas as pd

LAWS = """
limits = ["a + b <= 1.7"]

[inputs]
load = "lognormal(1, 0.15)"
gust = "gumbel(1, 0.1)"
"a,b" = "uniform(0, 1)"
stages = { 1 = 0.3, 2 = 0.7 }
size = "triangular(0, 0.5, 1)"

[correlation]
load.gust = 0.4

[axes]
"u_*" = "0:2"
"""


def everything(count=70):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.uniform(0.5, 2, (2 * count, 2)), columns=["load", "gust"])
    x[["a", "b", "size"]] = rng.random((len(x), 3))
    x = (
        x.assign(stages=rng.integers(1, 3, len(x)))
        .query("a + b <= 1.7")[:count]
        .reset_index(drop=True)
    )
    x["size"] = x["size"].where(x.stages == 2)
    height = (x.load + x.gust + x.a + 0.3 * x["size"].fillna(0)).to_numpy()
    curve = height[:, None] * np.exp(
        -(np.linspace(0, 1.8, 21) ** 2) * (1 + x.b.to_numpy()[:, None])
    )
    results = pd.DataFrame(curve).add_prefix("u_").assign(purity=(x.a + x.b**2)[: count // 2])
    return x.join(results.where(x.a - x.b < 0.6))
