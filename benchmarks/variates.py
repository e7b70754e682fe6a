"""Control variates against plain chains: python -m benchmarks.variates [seconds|coverage]

`seconds` needs PLOM_DIST_DATA.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
from scipy.stats import gmean

import plom_dist as plom
from benchmarks.timing import print_header, print_row
from tests import oracle

PLAIN_CHAINS, TIMED_CHAINS = 50_000, 4000


def models() -> dict[str, plom.Model]:
    def public(name: str, **options: str) -> plom.Model:
        return plom.fit(plom.read_table(Path(os.environ["PLOM_DIST_DATA"], name), **options)[:200])

    return {
        "soize_benchmark1.mat": public("soize_benchmark1.mat", samples_in="columns"),
        "The example": plom.fit(plom.example_data()),
        "two_circles.txt": public("two_circles.txt"),
        "building_response.csv": public("building_response.csv"),
    }


def _study(model: plom.Model, **options: object) -> tuple[float, float, float]:
    """Its CPU time, d² and error."""
    began = time.process_time()
    curve = plom.study(model, workers=1, **options)
    return time.process_time() - began, curve.d2.item(), curve.stderr.item()


def seconds() -> None:
    """The plain time and error are scaled up from fewer chains. The other study is run in full."""
    print_header(["Times less CPU time", "m from the eigenvalues", "m = 40", "m = N"])
    gains, apart = [], []
    for name, model in models().items():
        _study(model, m=2, realizations=2, seed=0)  # loads the kernel
        for m in (model.m, 40, model.n_samples):
            cost, plain, error = _study(model, m=m, realizations=TIMED_CHAINS, seed=0)
            target = error * np.sqrt(TIMED_CHAINS / PLAIN_CHAINS)
            own, d2, _ = _study(model, m=m, target_error=target, control_variates=True, seed=1)
            gains.append(cost * PLAIN_CHAINS / TIMED_CHAINS / own)
            apart.append(abs(d2 - plain) / np.hypot(error, target))
        print_row(name, *(f"{x:.1f}" for x in gains[-3:]))
    print(f"Geometric mean {gmean(gains):.1f}, median {np.median(gains):.1f}.")
    print(f"The two estimates are at most {max(apart):.1f} standard errors apart.")


def coverage(seeds: int = 200) -> None:
    """The truth is that of two million plain chains."""
    model = plom.fit(oracle.curved_data(30))
    asked = {"m": [4, 30], "steps": [5, 30]}
    truth = plom.study(model, **asked, realizations=2_000_000, seed=seeds).d2
    print_header(["Chains", "Within 1 error (68%)", "Within 1.96 (95%)", "Mean miss, in errors"])
    for options in ({"realizations": 100}, {"realizations": 2000}, {"target_error": 0.003}):
        curves = (
            plom.study(model, **asked, **options, control_variates=True, seed=seed)
            for seed in range(seeds)
        )
        misses = np.array([(curve.d2 - truth) / curve.stderr for curve in curves])
        shares = (f"{np.mean(np.abs(misses) < x):.1%}" for x in (1, 1.96))
        print_row(options, *shares, f"{misses.mean():+.2f}")


if __name__ == "__main__":
    sections = {run.__name__: run for run in (seconds, coverage)}
    for section in sys.argv[1:] or sections:
        sections[section]()
        print(flush=True)
