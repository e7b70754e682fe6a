"""What chosen runs gain: python -m benchmarks.campaigns [SECTION ...]

The sections are probabilities, designs, predictions and speed. Constants were tried with seeds
from 100.
"""

import sys
import time
import warnings
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import plom_dist as plom
from benchmarks.answers import LEAST_COST
from benchmarks.timing import print_header, print_row
from tests import hard
from tests.campaigns import CANTILEVER, RISKS, cantilever, of_a_run
from tests.simulators import cantilever_failure


def evenly(simulator, laws, count, seed):
    """The Model of a space-filling design."""
    runs = plom.simulate(simulator, plom.design(laws, count=count, seed=seed))
    return plom.learn(runs, inputs=laws, steps=3)


def probabilities(seeds=range(10), names=RISKS) -> None:
    """Relative errors. The design with twice the runs covers the tails too, as `design` does."""
    headings = ["Runs", "Median error", "The worst", "Intervals that hold", "Their width"]
    print_header(["Problem", *headings, "Median error with twice the runs, not chosen"])
    for name in names:
        risk, found = RISKS[name], []
        truth, simulator = risk.truth(), of_a_run(hard.PROBLEMS[name].function)
        for seed in seeds:
            asked = {"inputs": risk.laws, "of": risk.event, "budget": risk.budget, "seed": seed}
            own = plom.campaign(simulator, **asked).answer.iloc[0]
            rival = plom.estimate(
                evenly(simulator, risk.laws, 2 * risk.budget, seed), of=risk.event
            )
            found.append(np.array([own.value, own.low, own.high, rival.value.item()]) / truth)
        values, low, high, rivals = np.transpose(found)
        errors, held = np.abs(values - 1), f"{((low <= 1) & (high >= 1)).sum()} of {len(found)}"
        own = f"{np.median(errors):.1%}", f"{errors.max():.1%}", held
        others = f"{np.median(high - low):.0%}", f"{np.median(np.abs(rivals - 1)):.1%}"
        print_row(name, risk.budget, *own, *others)


def designs(seeds=range(5), limit=0.01) -> None:
    """The cantilever's cost above the least, and a least value's miss as a share of the spread."""
    goal = {"minimize": "mean(cost)", "over": "w,t,L", "subject_to": f"P(margin < 0) <= {limit}"}
    print_header(["The cantilever", "Truly safe", "Median cost above the least", "The worst"])
    found: dict[str, list] = {"80 chosen runs": [], "160 even runs": []}
    for seed in seeds:
        own = plom.campaign(cantilever, inputs=CANTILEVER, budget=80, batch=20, **goal, seed=seed)
        rival = plom.optimize(evenly(cantilever, CANTILEVER, 160, seed), **goal)
        for some, best in zip(found.values(), (own.answer, rival), strict=True):
            w, t, length = best.design.values()
            cost = (100 * w * t + 8 * (120 - length)) / LEAST_COST[limit] - 1
            some.append((cantilever_failure(w, t, length) <= limit, cost))
    for title, some in found.items():
        safe, costs = np.transpose(some)
        print_row(
            title,
            f"{safe.sum():.0f} of {len(safe)}",
            f"{np.median(costs):.2%}",
            f"{costs.max():.2%}",
        )

    def branin(run):
        a, b = run["a"], run["b"]
        bowl = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
        return {"y": bowl**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10}

    laws, goal = {"a": "uniform(-5, 10)", "b": "uniform(0, 15)"}, {"minimize": "y", "over": "a,b"}
    misses = []
    for seed in seeds:
        own = plom.campaign(branin, inputs=laws, budget=30, batch=5, **goal, seed=seed).answer
        both = own, plom.optimize(evenly(branin, laws, 60, seed), **goal)
        misses.append([branin(x.design)["y"] - 5 / (4 * np.pi) for x in both])
    words = "Branin's least value is missed by {:.2g} with 30 chosen runs, and {:.2g} with 60 even."
    print(words.format(*np.median(misses, axis=0)))


def predictions(seeds=range(3), count=60) -> None:
    """Root-mean-square errors on new rows, in spreads: their geometric mean over the seeds."""
    print_header(["Problem", "Chosen runs", "As many even ones"])
    for name, laws in {
        "two_modes": dict.fromkeys(hard.NAMES[:5], "uniform(0, 1)"),
        "contact": dict.fromkeys(hard.NAMES[:4], "uniform(0, 1)"),
        "factorial": dict.fromkeys(hard.NAMES[:4], "uniform(0, 1)"),
        "oscillator": RISKS["oscillator"].laws,
        "four_branch": RISKS["four_branch"].laws,
    }.items():
        new, simulator, errors = (
            hard.PROBLEMS[name].new_rows(),
            of_a_run(hard.PROBLEMS[name].function),
            [],
        )
        for seed in seeds:
            own = plom.campaign(simulator, inputs=laws, budget=count, seed=seed).model
            for model in (own, evenly(simulator, laws, count, seed)):
                misses = plom.predict(model, given=new.drop(columns="y")).y - new.y
                errors.append(np.sqrt(np.mean(misses**2)) / new.y.std())
        print_row(name, *(f"{x:.2g}" for x in np.exp(np.log(errors).reshape(-1, 2).mean(axis=0))))


def speed(runs=1000, workers=8, seconds=0.5) -> None:
    risk = RISKS["oscillator"]
    model = evenly(of_a_run(hard.oscillator), risk.laws, 200, 0)
    began = time.process_time()
    plom.suggest(model, of=risk.event, count=10)
    print(f"A batch of 10 at 200 rows: {time.process_time() - began:.1f} CPU seconds")
    command = ["sh", "-c", f"sleep {seconds}; echo '{{\"y\": 1}}' > output.json"]
    with TemporaryDirectory() as folder:
        began = time.perf_counter()
        plom.simulate(command, pd.DataFrame({"a": range(runs)}), folder=folder, workers=workers)
        busy = runs * seconds / workers / (time.perf_counter() - began)
    print(f"{runs:,} runs of {seconds} s keep {workers} workers {busy:.0%} busy")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sections = {run.__name__: run for run in (probabilities, designs, predictions, speed)}
    for section in sys.argv[1:] or sections:
        sections[section]()
        print(flush=True)
