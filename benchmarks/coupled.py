"""Coupled chains against independent ones: python -m benchmarks.coupled SECTION [CHAINS]

`equal` runs every m to an error of 3e-4, and `paper` to that of CHAINS plain chains: by default the
paper's 320,000. They need PLOM_DIST_DATA. `coverage` checks the errors over 200 seeds.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr

import plom_dist as plom
from benchmarks.timing import print_header, print_row
from plom_dist.studies.record import record_of
from tests import oracle

PAPER_CHAINS = 320_000
_TIMED_ORDERS, _TIMED_CHAINS = (1, 10, 50, 100, 199, 200), 300


def paper_model() -> plom.Model:
    path = Path(os.environ["PLOM_DIST_DATA"], "soize_benchmark1.mat")
    return plom.fit(plom.read_table(path, samples_in="columns")[:200], epsilon=60)


def _study(model: plom.Model, **options: object) -> tuple[xr.Dataset, float]:
    began = time.process_time()
    curve = plom.study(model, workers=1, seed=0, **options)
    return curve, time.process_time() - began


def independent_seconds(curve: xr.Dataset) -> tuple[float, float]:
    """Plain chains, and control variates alone, for the targets of a coupled study with those.

    The counts follow from the variances that it measured, and a chain is timed at a few m. Both
    are priced as plain chains, with no pilot and no overshoot, which favours them.
    """
    model, tally = plom.model_of(curve), record_of(curve).tally
    each = []
    for m in _TIMED_ORDERS:
        few, more = (_study(model, m=m, realizations=x)[1] for x in (1, 1 + _TIMED_CHAINS))
        each.append((more - few) / _TIMED_CHAINS)
    seconds = np.interp(curve.m, _TIMED_ORDERS, each) / tally.targets(0)[:, 0] ** 2
    controlled = tally.sums(0).stderr[:, 0] ** 2 * tally.counts[0]
    return seconds @ tally.plain_variance(0)[:, 0], seconds @ controlled


def _gains(**goal: float) -> None:
    print_header(["m = 1 to 200", "Chains", "CPU s", "Times less than plain", "than variates"])
    for name, model in {"soize_benchmark1": paper_model(), "The example": _example()}.items():
        _study(model, m=2, realizations=2)  # loads the kernel
        curve, seconds = _study(model, coupled=True, control_variates=True, **goal)
        gains = (f"{x / seconds:.1f}" for x in independent_seconds(curve))
        print_row(name, f"{int(curve.realizations.sum()):,}", f"{seconds:.0f}", *gains)


def _example() -> plom.Model:
    return plom.fit(plom.example_data())


def equal() -> None:
    _gains(target_error=3e-4)


def paper(chains: int = PAPER_CHAINS) -> None:
    _gains(effective_realizations=chains)


def coverage(seeds: int = 200) -> None:
    """The truth is from independent chains, and its own error counts."""
    model, asked = plom.fit(oracle.curved_data(24, seed=1)), {"m": "12-20", "steps": 15}
    truth = plom.study(model, **asked, realizations=40_000, control_variates=True, seed=seeds)
    errors = truth.stderr.values[:, 0]
    print_header(["Within 1.96 errors", "Chains", "Roots", "Between", "Leaves", "Differences"])
    for name, goal in {
        "Coupled": {"effective_realizations": 1000},
        "With control variates": {"effective_realizations": 5000, "control_variates": True},
    }.items():
        held, counts = [], []
        for seed in range(seeds):
            curve = plom.study(model, **asked, **goal, coupled=True, seed=seed).isel(steps=0)
            miss, tree = (
                curve.d2.values - truth.d2.values[:, 0],
                record_of(curve).tally.estimates(0).tree,
            )
            near = abs(miss) < 1.96 * np.hypot(curve.stderr.values, errors)
            apart = np.hypot(curve.difference_stderr.values[1:], np.hypot(errors[1:], errors[:-1]))
            roots = np.isin(range(len(miss)), [x.row for x in tree if len(x.parents) < 2])
            leaves = ~np.isin(range(len(miss)), [parent for x in tree for parent in x.parents])
            kinds = near[roots], near[~roots & ~leaves], near[leaves]
            held.append([*kinds, abs(np.diff(miss)) < 1.96 * apart])
            counts.append(curve.realizations.values)
        shares = (f"{np.concatenate(x).mean():.1%}" for x in zip(*held, strict=True))
        least, most = np.median(np.sort(counts)[:, [0, -1]], axis=0)
        print_row(name, f"{least:,.0f} to {most:,.0f}", *shares)


if __name__ == "__main__":
    sections = {run.__name__: run for run in (equal, paper, coverage)}
    sections[sys.argv[1]](*map(int, sys.argv[2:]))
