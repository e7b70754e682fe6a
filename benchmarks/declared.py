"""Answers from declared laws and failed runs: python -m benchmarks.declared [SECTION ...]

The sections are tails, rare, crashes and shares. Constants were tried with seeds from 100.
"""

import sys
import time
import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.stats import qmc

import plom_dist as plom
from benchmarks.timing import print_header, print_row
from tests.limit_states import CRASHES, STATES, crashing
from tests.simulators import RANGES, SIMULATORS, table


def tails(tables: int = 4) -> None:
    """Root-mean-square errors, in spreads. The further runs are from the top 1% of the response."""
    answers = ["99.9% quantile", "Mean", "Spread"]
    print_header(["Function", "The raw rows' quantile", *(f"{x}; with 50 more" for x in answers)])
    ratios = []
    for name, function in SIMULATORS.items():
        low, high = np.array(RANGES[function]).T
        y = function(*qmc.scale(qmc.Sobol(len(low), rng=0).random(2**22), low, high).T)
        truth, misses, raw = np.array([np.quantile(y, 0.999), y.mean(), y.std()]), [], []
        for seed in range(tables):
            data, more = table(name, 200, seed), table(name, 5000, 50 + seed).nlargest(50, "y")
            laws = {x: f"uniform({a}, {b})" for x, a, b in zip(data, low, high, strict=False)}
            for rows in (data, pd.concat([data, more], ignore_index=True)):
                asked = ["quantile(y, 0.999)", "mean(y)", "std(y)"]
                misses.append(plom.estimate(plom.learn(rows, inputs=laws), of=asked).value - truth)
            raw.append(data.y.quantile(0.999) - truth[0])
        errors = np.sqrt(np.mean(np.square(misses).reshape(tables, 2, 3), axis=0)) / y.std()
        ratios.append(errors[:, 0] / (of_raw := np.sqrt(np.mean(np.square(raw))) / y.std()))
        print_row(name, f"{of_raw:.2f}", *("{:.2g}; {:.2g}".format(*x) for x in errors.T))
    print("The quantile's error over the raw rows': {:.3f}; {:.3f}".format(*np.mean(ratios, 0)))


def rare(seeds: range = range(5)) -> None:
    headings = ["Worst factor", "Median factor", "Intervals that hold", "Their width, as a factor"]
    print_header(["Limit state", "Probability", *headings, "Slowest, CPU seconds"])
    for name, state in STATES.items():
        found: dict[float, list] = {1e-4: [], 1e-6: []}
        for seed in seeds:
            began = time.process_time()
            model = plom.learn(state.table(200, seed), inputs=state.laws, workers=1)
            learning = time.process_time() - began
            for chance, own in found.items():
                began = time.process_time()
                risk = plom.estimate(model, of=f"P(y > {state.level(chance)})", workers=1).iloc[0]
                own.append(
                    [risk.value, risk.low, risk.high, learning + time.process_time() - began]
                )
        for chance, own in found.items():
            value, low, high, seconds = np.transpose(own)
            factors, held = (
                np.exp(np.abs(np.log(value / chance))),
                (low <= chance) & (chance <= high),
            )
            figures = f"{factors.max():.2f}", f"{np.median(factors):.2f}"
            width, count = np.median(high / low.clip(1e-12)), f"{held.sum()} of {len(held)}"
            print_row(name, f"{chance:g}", *figures, count, f"{width:.2f}", f"{seconds.max():.0f}")


def crashes(seeds: range = range(7)) -> None:
    """The design is a and b. A best one runs if it does for 95% of the values of c."""
    headings = ["Worst-case ranges that hold", "Plain intervals that hold", "Best designs that run"]
    print_header(["Where it crashes", *headings, "Share that fails, as found"])
    for name, crashed in CRASHES.items():
        y = crashing(name, 10**6, 99, whole=True).stress
        asked = {"mean(stress)": y.mean(), "std(stress)": y.std(), "median(stress)": y.median()}
        asked |= {"quantile(stress, 0.8)": y.quantile(0.8), f"P(stress > {y.quantile(0.9)})": 0.1}
        truth, worst, plain, runs, shares = np.array([*asked.values()]), [], [], [], []
        for seed in seeds:
            model = plom.learn(
                crashing(name, 200, seed), inputs=dict.fromkeys("abc", "uniform(0,1)")
            )
            found = plom.estimate(model, of=list(asked))
            worst += [*(found.worst_low <= truth) & (truth <= found.worst_high)]
            plain += [*(found.low <= truth) & (truth <= found.high)]
            shares.append(found.failed_share.iloc[0])
            a, b = plom.optimize(model, minimize="runtime", over="a,b").design.values()
            runs.append(np.mean(crashed(a, b, np.linspace(0, 1, 1001))) <= 0.05)
        counts = (f"{sum(x)} of {len(x)}" for x in (worst, plain, runs))
        print_row(name, *counts, f"{min(shares):.1%} to {max(shares):.1%}")


def shares(seeds: range = range(6)) -> None:
    """At 36 designs of a and b. Far ones lie 0.25 or more from any that crashes."""
    headings = [
        "Bounds that hold",
        "Where some runs crash",
        "Far away: bounds under 1%",
        "Over 50%",
    ]
    print_header(["Rows", *headings])
    grid = dict.fromkeys("ab", np.linspace(0.05, 0.95, 6))
    dense = np.random.default_rng(0).random((3, 10**5))
    for rows in (50, 100, 200):
        found = []
        for (name, crashed), seed in product(CRASHES.items(), seeds):
            laws = dict.fromkeys("abc", "uniform(0,1)")
            model = plom.learn(crashing(name, rows, seed), inputs=laws)
            own = plom.estimate(model, of="mean(stress)", given=grid)
            designs = own[["a", "b"]].to_numpy()
            truth = [np.mean(crashed(a, b, dense[2])) for a, b in designs]
            gaps = cdist(designs, dense[:2, crashed(*dense)].T).min(axis=1)
            found.append([own.failed_high, truth, gaps])
        most, truth, gaps = np.hstack(found)
        held, far = truth <= most + 1e-3, most[gaps >= 0.25]
        each = held, held[truth > 0], far < 0.01, far > 0.5
        print_row(rows, *(f"{x.sum()} of {len(x)}" for x in each))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sections = {run.__name__: run for run in (tails, rare, crashes, shares)}
    for section in sys.argv[1:] or sections:
        sections[section]()
        print(flush=True)
