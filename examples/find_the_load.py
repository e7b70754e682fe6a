"""An inverse problem: from the measured deflections of ten beams to the load that caused them.

The table holds 200 simulations with random loads and depths. The real beams are all 0.35 m deep,
and carry more load on their left than the simulations assumed.
"""

import numpy as np
import pandas as pd

import plom_dist as plom

GAUGES = [f"deflection_{k:03}" for k in (20, 60, 100, 140, 180)]
LOADS = ["load_01", "load_05", "load_10", "load_15", "load_19"]
ERROR = 0.02  # mm, of a gauge

# Only an example can make its own tests, and so knows their true loads.
beams = plom.example_data(100, seed=1, depth=0.35)
beams = beams[beams["load_01"] > beams["load_19"] + 2].head(10)
tests = beams[GAUGES] + ERROR * np.random.default_rng(0).normal(size=(len(beams), len(GAUGES)))

simulations = plom.example_data()
model = plom.calibrate(
    plom.fit(simulations, rules="auto"),
    observed=tests,
    error=ERROR,
    mean={"depth": 0.35},
    std={"depth": 0},  # the depth is known
)
rows = plom.draw(model, count=10_000, seed=0)

means = {"simulated": simulations, "calibrated": rows, "true": beams}
table = pd.DataFrame({name: found[LOADS].mean() for name, found in means.items()})
print(table.round(1), "\n")
print(f"{model.calibration['effective_samples']:.0f} simulations carry the answer.")
plom.save(plom.figures.calibration(model), "calibration.png", overwrite=True)
