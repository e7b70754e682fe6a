"""What the rules cost beside the chains, and how like the data their rows are.

python -m benchmarks.rules
"""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import plom_dist as plom
from benchmarks.timing import best_times, print_header, print_row
from plom_dist.chains.block import chain_seconds, states
from plom_dist.generators.base import geometry_of
from plom_dist.runs.planning import sampling_block

CASES = Path(__file__).parents[1] / "tests/data/cases"
ROWS = 100_000


def tables() -> dict[str, tuple[pd.DataFrame, dict]]:
    found = {
        name: (plom.read_table(CASES / name), {})
        for name in ("zeros.csv", "ratio.csv", "levels.csv", "sum_to_one.csv", "ordering.csv")
    }
    found["ordering.csv"][1]["ordering"] = ["t_low", "t_high"]
    labelled = plom.read_table(CASES / "text_category.csv", categories="stuff")
    found["text_category.csv"] = labelled, {}
    for name in ("concrete.txt", "energy_efficiency.xlsx"):
        found[name] = plom.read_table(Path(os.environ["PLOM_DIST_DATA"], name)), {}
    return found | {"the example": (plom.example_data(), {})}


def cost(model: plom.Model) -> float:
    """The time that the rules add to decoding, over that of the chains, on one thread."""
    ruled = geometry_of(model, model.m)
    plain = replace(ruled, encoding=replace(ruled.encoding, enforcer=None))
    block = sampling_block(model, realizations=1, m=None, steps=None, dynamics=None)
    block = replace(block, chains=range(max(2, int(0.05 / chain_seconds(ruled, block)))))
    found = states(ruled, block)
    rivals = {"chains": partial(states, ruled, block)}
    rivals |= {"ruled": partial(ruled.rows, found), "plain": partial(plain.rows, found)}
    times = best_times(rivals, 7)
    return (times["ruled"] - times["plain"]) / times["chains"]


def main() -> None:
    print_header(["Data", "Shares", "Means", "Spreads", "Correlations", "Copies", "Cost"])
    for name, (data, options) in tables().items():
        model = plom.constrain(plom.fit(data, rules="auto", **options), seed=0)
        rows, rules = plom.draw(model, count=ROWS, seed=1), model.rules
        shares = [
            abs((data[x] == value).mean() - (rows[x] == value).mean())
            for x in data
            for value in rules.levels[x] + rules.shared[x]
        ]
        copies = len(rows.merge(data.drop_duplicates())) / ROWS
        data, rows = (pd.get_dummies(x).astype(float) for x in (data, rows))
        print_row(
            name,
            f"{max(shares):.3f}" if shares else "",
            f"{(abs(rows.mean() - data.mean()) / data.std()).max():.3f}",
            f"{abs(rows.std() / data.std() - 1).max():.1%}",
            f"{np.abs(np.corrcoef(rows.T) - np.corrcoef(data.T)).max():.3f}",
            f"{copies:.1%}",
            f"{cost(model):.2f}",
        )


if __name__ == "__main__":
    main()
