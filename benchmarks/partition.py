"""What the partition finds and gains: python -m benchmarks.partition [found] [held_out] [learned]

No threshold was tuned on these seeds.
"""

import sys
import time
from functools import partial

import numpy as np

import plom_dist as plom
from benchmarks.timing import print_header, print_row
from plom_dist.validation.scores import Judge, mismatch
from tests import oracle
from tests.planted import helix, mixed, planted, response, ring, saddle

SEEDS, FEW_SEEDS = range(300, 320), range(200, 205)
ROWS, NEW_ROWS = 200, 1000
EPSILON = 200  # the groups do not depend on it, and giving it spares the search
ONE_GROUP = {
    "A ring": lambda seed: planted(seed, ROWS, [ring])[0],
    "A helix": lambda seed: planted(seed, ROWS, [helix])[0],
    "A saddle": lambda seed: planted(seed, ROWS, [saddle])[0],
    "5 inputs and their response": response,
    "8 inputs and their response": partial(response, inputs=8),
    "A flat curve in noise": partial(oracle.curved_data, ROWS),
    "The example": lambda seed: plom.example_data(ROWS, seed=seed),
}


def found() -> None:
    search = partial(plom.fit, epsilon=EPSILON, partition="auto")
    print_header(["Table", f"Right, of {len(SEEDS)}", "CPU seconds a fit"])

    def columns(seed: int) -> bool:
        table, groups = planted(seed, ROWS)
        figures = plom.to_dict(search(table))["partition_groups"] or ()
        return [x["columns"] for x in figures] == groups

    def components(seed: int) -> bool:
        values, groups = mixed(seed, ROWS)
        return search(values, scaling="none").partition == groups

    trials = {"5 groups of columns": columns, "5 groups of components": components}
    for name, table in ONE_GROUP.items():
        trials[name] = lambda seed, table=table: search(table(seed)).partition is None
    for name, is_right in trials.items():
        began = time.process_time()
        right = sum(map(is_right, SEEDS))
        print_row(name, right, f"{(time.process_time() - began) / len(SEEDS):.2f}")


def held_out() -> None:
    """The mismatch of `validate`, against new rows of the same law, and d²."""
    runs = {
        "m = N, 3 steps": lambda model: (model, {"m": ROWS, "steps": 3}),
        "Constrained": lambda model: (plom.constrain(model, seed=0), {}),
        "The paper's defaults": lambda model: (model, {}),
    }
    print_header(["Run", "Mismatch: one group", "Partition", "Wins", "d²: one group", "Partition"])
    cases = [_case(seed) for seed in FEW_SEEDS]
    for name, run in runs.items():
        scores = []
        for table, plain, score in cases:
            models = map(run, (plain, plom.fit(table, partition="auto")))
            scores.append(
                [
                    (score(x, **asked), plom.study(x, **{"m": None} | asked, seed=0).d2.item())
                    for x, asked in models
                ]
            )
        mismatches, d2 = np.moveaxis(scores, -1, 0)
        print_row(name, *_compared(mismatches), *(f"{x:.3g}" for x in d2.mean(axis=0)))


def learned() -> None:
    """Trends pair groups of columns anew by themselves, so these are groups of components."""
    print_header(["Kept", "Mismatch: `partition=[]`", "`learn`", "Wins", "CPU s: without", "With"])
    scores, seconds, kept = [], [], 0
    for seed in FEW_SEEDS[:3]:
        for partition in ([], None):
            began = time.process_time()
            model = plom.learn(mixed(seed, ROWS)[0], scaling="none", partition=partition, workers=1)
            seconds.append(time.process_time() - began)
            scores.append(model.learned["mismatch"]["learned"])
            kept += bool(model.partition)
    times = (f"{x:.1f}" for x in np.median(np.reshape(seconds, (-1, 2)), axis=0))
    print_row(f"{kept} of {len(scores) // 2}", *_compared(np.reshape(scores, (-1, 2))), *times)


def _case(seed: int) -> tuple:
    """A table, its plain Model, and the score of a Model's rows."""
    table = planted(seed, ROWS)[0]
    plain = plom.fit(table)
    judge = Judge(plain, planted(1000 + seed, NEW_ROWS)[0].to_numpy())

    def score(model: plom.Model, **asked: int) -> float:
        rows = plom.sample(model, realizations=20, seed=0, **asked).compute()
        return float(mismatch(judge.sums(judge.points(rows))))

    return table, plain, score


def _compared(scores: np.ndarray) -> list[str]:
    wins = f"{(scores[:, 1] < scores[:, 0]).sum()} of {len(scores)}"
    return [*(f"{x:.3f}" for x in scores.mean(axis=0)), wins]


if __name__ == "__main__":
    for section in (found, held_out, learned):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
            print()
