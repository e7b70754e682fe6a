"""Answers on hard simulators and designs: python -m benchmarks.hard [SECTION ...]

No table is told its response. Constants were tuned on the problems of TUNED, with seeds from 100.
"""

import sys
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import plom_dist as plom
from benchmarks import yardstick
from benchmarks.timing import print_header, print_row
from plom_dist.generators.base import law_of
from tests import hard

TUNED = ("buckling", "two_modes", "resonance", "sparse_20", "local_noise", "helix", "oscillator")
TUNED += ("factorial", "contact")
SIZES, SEEDS, EVERY = (30, 60, 200), (40, 41), hard.PROBLEMS | hard.LATER
# The answers of such a Model are those of `learn`, which spends most of its time on the chains.
fitted = partial(plom.fit, rules="auto", epsilon=100)


def _forecast(name: str, count: int, seed: int) -> dict[str, object]:
    table, new = EVERY[name].table(count, seed), EVERY[name].new_rows()
    given, truth, model = new.drop(columns="y"), new.y.to_numpy(), fitted(table)
    ours = plom.predict(model, given=given, quantiles=yardstick.LEVELS, workers=1)
    _, score, band = yardstick.forecast(truth, ours.y, ours.filter(like="y_q").to_numpy())
    rivals = yardstick.rivals(table.to_numpy()[:, :-1], table.y.to_numpy(), given.to_numpy())
    ratio = score / min(yardstick.forecast(truth, *x)[1] for _, *x in rivals)
    found = [x.columns for x in law_of(model).structure.responses] == [(given.shape[1],)]
    return {"name": name, "rows": count, "ratio": ratio, "band": band, "found": found}


def _mean(ratios: pd.Series) -> str:
    return f"{np.exp(np.log(ratios).mean()):.2f}"


def predictions() -> None:
    cases = [(name, count, seed) for name in hard.PROBLEMS for count in SIZES for seed in SEEDS]
    tables = pd.DataFrame(_forecast(*case) for case in cases)
    headings = ["CRPS over the better rival's", "Untuned problems", "The worst", "In the 90% band"]
    print_header(["Rows", *headings, "Tables under 70%", "Response found"])
    for count, x in tables.groupby("rows"):
        scores = _mean(x.ratio), _mean(x.ratio[~x.name.isin(TUNED)]), f"{x.ratio.max():.1f}"
        counts = (f"{some.sum()} of {len(x)}" for some in (x.band < 0.7, x.found))
        print_row(count, *scores, f"{x.band.median():.0%}", *counts)
    poor = tables[(tables.ratio > 1.5) | (tables.band < 0.7) | ~tables.found]
    print(f"\nThose that fall short:\n{poor.round(2).to_string(index=False)}\n")
    for count in SIZES:
        print(f"A moving front, from {count} rows: the band holds {_front(count):.0%}.")


def _front(count: int) -> float:
    table, new = hard.shock(count, SEEDS[0]), hard.shock(300, 777)
    ours, truth = plom.predict(fitted(table), given=new.iloc[:, :3]), new.to_numpy()[:, 3:]
    low, high = (ours.filter(like=end).to_numpy() for end in ("_q05", "_q95"))
    return np.mean((low <= truth) & (truth <= high))


def _held(name: str, count: int, seed: int) -> list[bool]:
    """A factorial's rows are no sample of the inputs' law, so it is given that."""
    problem = EVERY[name]
    new = problem.new_rows(400_000)
    population = new.drop(columns="y")[:20_000] if name == "factorial" else None
    limit = new.y.quantile(0.98)
    asked = {"mean(y)": new.y.mean(), "quantile(y, 0.98)": limit}
    asked[f"P(y >= {limit})"] = np.mean(new.y >= limit)  # more than 2%, if that is a cap
    model = fitted(problem.table(count, seed))
    found = plom.estimate(model, of=list(asked), population=population, workers=1)
    return list((found.low <= list(asked.values())) & (list(asked.values()) <= found.high))


def intervals() -> None:
    print_header(["Intervals that hold", "Mean", "98% quantile", "Probability of 2%", "All"])
    groups = {f"{n} rows": [(x, n, SEEDS[0]) for x in hard.PROBLEMS] for n in SIZES}
    groups["buckling, 200 rows"] = [("buckling", 200, seed) for seed in range(50, 62)]
    for title, cases in groups.items():
        held = np.array([_held(*case) for case in cases])
        print_row(title, *(f"{x} of {len(held)}" for x in held.sum(axis=0)), f"{held.mean():.0%}")


def later() -> None:
    """Five simulators that nothing was tuned on."""
    print_header(["Simulator", *(f"{count} rows: score; band" for count in SIZES), "Found", "Held"])
    for name in hard.LATER:
        x = pd.DataFrame(_forecast(name, count, seed) for count in SIZES for seed in SEEDS)
        each = (f"{_mean(own.ratio)}; {own.band.mean():.0%}" for _, own in x.groupby("rows"))
        held = np.ravel([_held(name, count, SEEDS[0]) for count in SIZES])
        print_row(name, *each, f"{x.found.sum()} of {len(x)}", f"{held.sum()} of {len(held)}")


def designs() -> None:
    """The greatest load at which the beam buckles at most 5% of the time."""
    others, risks = hard.PROBLEMS["buckling"].new_rows(400_000).to_numpy().T[1:-1], []
    for seed in range(50, 62):
        model = fitted(hard.PROBLEMS["buckling"].table(200, seed))
        asked = {"maximize": "aa", "over": "aa", "subject_to": "P(y > 3) <= 0.05"}
        best = plom.optimize(model, **asked, workers=1)
        risks.append(np.mean(hard.buckling([best.design["aa"], *others], None) > 3))
    met = f"{sum(x <= 0.05 for x in risks)} of {len(risks)}"
    print(f"The limit of 5% is met in {met} tables. The true risks: {np.round(risks, 3)}")


def crowds() -> None:
    """What 60 runs at given values add to 30 random ones. Nothing was tuned on these problems."""
    names = "buckling", "resonance", "sobol_g", "oscillator", "local_noise", "fatigue", "schedule"
    errors, bands = [], []
    for problem, seed in product(map(EVERY.get, names), range(80, 85)):
        spread, at = problem.table(30, seed), problem.table(1, seed).iloc[0]
        for table in spread, pd.concat([spread, problem.crowded_rows(60, seed, at)]):
            model = plom.learn(table, inputs=list(table.columns[:-1]), steps=3, workers=1)
            for new in problem.crowded_rows(500, 777, at), problem.new_rows(500):
                found = plom.predict(model, given=new.drop(columns="y"), workers=1)
                errors.append(np.sqrt(np.mean((found.y - new.y) ** 2)))
                bands.append(new.y.between(found.y_q05, found.y_q95).mean())
    print_header(["Asked", "Error over that of the 30 alone", "The worst", "In the 90% band"])
    errors, bands = np.reshape(errors, (-1, 2, 2)).T, np.reshape(bands, (-1, 2, 2)).T
    for title, (alone, both), held in zip(("At those", "Elsewhere"), errors, bands, strict=True):
        shares = "{1:.0%}; of the 30 alone {0:.0%}".format(*np.median(held, axis=1))
        print_row(title, _mean(both / alone), f"{max(both / alone):.1f}", shares)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sections = {run.__name__: run for run in (predictions, intervals, later, designs, crowds)}
    for section in sys.argv[1:] or sections:
        sections[section]()
        print(flush=True)
