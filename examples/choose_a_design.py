"""From a table to a design: the depth of a beam with the least expected cost.

Timber costs money, and so does a deflection beyond the limit. The table holds 200 simulations at
random depths. The cost at one depth is E{J(Q, W) | W = depth}.
"""

import numpy as np
import pandas as pd

import plom_dist as plom

LIMIT = 25.0  # mm at midspan


def cost(samples: pd.DataFrame) -> pd.Series:
    excess = (samples["deflection_100"] - LIMIT).clip(lower=0)
    return 1000 * samples["depth"] + 15 * excess


model = plom.fit(plom.example_data())
depths = np.linspace(0.32, 0.43, 12)
stats = plom.conditional(
    model,
    given={"depth": depths},
    features=["deflection_100"],
    function=cost,
    seed=0,
)

table = stats[["expectation", "expectation_uncertainty", "support"]].to_dataframe()
# Only an example has a true model to check the answer against.
table["true cost"] = [cost(plom.example_data(10_000, depth=depth)).mean() for depth in depths]
print(table.round(1))
print(f"Chosen depth: {table['expectation'].idxmin():.2f} m")
print(f"Truly best depth: {table['true cost'].idxmin():.2f} m")
