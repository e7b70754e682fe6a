"""Trade-offs, judged by the simulator: python -m benchmarks.fronts [shapes|risk]

Every table has 150 rows. Constants were tried with seeds from 100.
"""

import sys
import time
import warnings

import numpy as np

import plom_dist as plom
from benchmarks.hard import fitted
from benchmarks.timing import print_header, print_row
from tests import hard
from tests.simulators import cantilever, cantilever_failure


def shapes(seeds: range = range(4)) -> None:
    print_header(
        ["Front", "Share of the true hypervolume", "Designs", "Intervals that hold", "CPU seconds"]
    )
    for shape in ("convex", "concave", "broken"):
        shares, counts, held, seconds = [], [], [], []
        for seed in seeds:
            model, began = fitted(hard.trade_off_table(shape, 150, seed)), time.process_time()
            front = plom.optimize(model, minimize=["mass", "drag"], over="a,b,c", workers=1).front
            seconds.append(time.process_time() - began)
            shares.append(hard.hypervolume_share(shape, designs := front[[*"abc"]].to_numpy()))
            counts.append(len(front))
            drag = hard.trade_off(shape, designs)[:, 1]
            held += [*(front.drag_low <= drag) & (drag <= front.drag_high)]
        spans = f"{min(shares):.1%} to {max(shares):.1%}", f"{min(counts)} to {max(counts)}"
        print_row(shape, *spans, f"{np.mean(held):.0%}", f"{max(seconds):.0f}")


def risk(seeds: range = range(5)) -> None:
    """The cantilever: cheap against narrow, if at most 5% may fail."""
    print_header(["Table", "Designs that truly meet the limit", "Their true risks", "CPU seconds"])
    for seed in seeds:
        model, began = fitted(cantilever(150, seed)), time.process_time()
        asked = {"minimize": ["mean(cost)", "t"], "subject_to": "P(margin < 0) <= 0.05"}
        front = plom.optimize(model, **asked, over="w,t,L", count=20, workers=1).front
        risks = np.array([cantilever_failure(*x) for x in front[["w", "t", "L"]].to_numpy()])
        figures = f"{sum(risks <= 0.05)} of {len(risks)}", f"{risks.min():.1%} to {risks.max():.1%}"
        print_row(seed, *figures, f"{time.process_time() - began:.0f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sections = {run.__name__: run for run in (shapes, risk)}
    for section in sys.argv[1:] or sections:
        sections[section]()
        print(flush=True)
