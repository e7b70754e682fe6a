"""The stationary law: python -m benchmarks.stationary

A Gibbs sweep against an ISDE step, and the whole curve in the paper's setting on one core.
Needs PLOM_DIST_DATA.
"""

import os
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import plom_dist as plom
from benchmarks.timing import best_times, describe_machine, print_header, print_row
from plom_dist.chains.block import all_states, distances
from plom_dist.chains.gibbs.sampler import Gibbs
from plom_dist.generators.base import geometry_of
from plom_dist.runs.planning import sampling_block

CHAINS, STEPS, SWEEPS = 16, 300, 600


def sweep_in_steps(model: plom.Model, m: int) -> tuple[float, float]:
    """The seconds of a sweep, with all that a chain does around it, and of a step."""
    geometry = geometry_of(model, m)
    isde = sampling_block(model, realizations=CHAINS, m=m, steps=STEPS, dynamics=None)
    gibbs = replace(isde, sampler=Gibbs(), horizons=(SWEEPS,))
    rivals = {"sweep": partial(all_states, geometry, gibbs)}
    times = best_times(rivals | {"step": partial(distances, geometry, isde)}, 5)
    return times["sweep"] / (CHAINS * SWEEPS * 13 / 6), times["step"] / (CHAINS * STEPS)


def main() -> None:
    path = Path(os.environ["PLOM_DIST_DATA"], "soize_benchmark1.mat")
    model = plom.fit(plom.read_table(path, samples_in="columns", rows="1-200"), epsilon=60)
    print(describe_machine())
    print_header(["m", "Sweep, µs", "Step, µs", "Steps a sweep (at most 3 at m = 10)"])
    for m in (10, 100):
        sweep, step = sweep_in_steps(model, m)
        print_row(m, f"{1e6 * sweep:.1f}", f"{1e6 * step:.1f}", f"{sweep / step:.2f}")

    options = {"stationary": True, "realizations": 2, "workers": 1, "seed": 0}
    foreseen = 60 * plom.study(model, dry_run=True, **options).attrs["core_hours"]
    began = time.process_time()
    curve = plom.study(model, **options)
    minutes = (time.process_time() - began) / 60
    print(f"\nAll 200 m: {minutes:.1f} core-minutes (at most 15). A dry run said {foreseen:.1f}.")
    print(plom.summarize(curve.sel(m=[1, 5, 10, 20, 30, 50, 100, 150, 200])))
    print(curve.hypothesis_detail.sel(hypothesis="theorem_7_13").item())
    print(*zip(*np.unique(curve.phase_verdict, return_counts=True), strict=True))
    print(*curve.attrs["warnings"], sep="\n")


if __name__ == "__main__":
    main()
