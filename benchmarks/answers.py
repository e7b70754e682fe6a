"""The four answers against the truth: python -m benchmarks.answers [SECTION ...]

The sections are predict, seconds, tails, coverage, sensitivity, optimize and hidden. Every table
has 200 rows, and every truth comes from the simulator itself. It needs the extra `bench`.
"""

import sys
import warnings
from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
from SALib.analyze import rbd_fast
from scipy.stats import beta, norm, qmc, sobol_indices, uniform
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import plom_dist as plom
from benchmarks.timing import best_times, print_header, print_row, timed
from tests.simulators import RANGES, SIMULATORS, cantilever, cantilever_failure, table

N, MANY = 200, 2**20
LEAST_COST = {0.05: 980.0, 0.01: 1027.5}  # of the cantilever, by its exact chance of failure
LAWS = ("Uniform inputs", "With 20% noise", "Dependent inputs", "Skewed inputs, skewed noise")


def model_of(data: pd.DataFrame) -> plom.Model:
    """It gives the answers that `learn` would, without the time to choose chains."""
    return plom.fit(data, rules="auto")


def process_of(data: pd.DataFrame) -> Callable[[pd.DataFrame], tuple[np.ndarray, np.ndarray]]:
    """scikit-learn's, with a length for each input and white noise. It gives means and spreads."""
    x = data.drop(columns="y")
    kernel = kernels.ConstantKernel() * kernels.RBF(np.ones(x.shape[1]), (1e-2, 1e4))
    process = GaussianProcessRegressor(
        kernel + kernels.WhiteKernel(1e-3, (1e-10, 1)), normalize_y=True
    )
    process.fit(((x - x.mean()) / x.std()).to_numpy(), data.y)
    return lambda new: process.predict(((new - x.mean()) / x.std()).to_numpy(), return_std=True)


@cache
def spread_of(name: str) -> float:
    return table(name, MANY, 99).y.std()


def rows_of(name: str, law: str, count: int, seed: int) -> pd.DataFrame:
    low, high = np.array(RANGES[SIMULATORS[name]]).T
    rng = np.random.default_rng(seed)
    normal, noise = rng.standard_normal((count, len(low))), np.zeros(count)
    if law == LAWS[2]:  # the first three have correlations of 0.6
        normal[:, :3] = 0.4**0.5 * normal[:, :3] + 0.6**0.5 * rng.standard_normal((count, 1))
    u = norm.cdf(normal)
    if law == LAWS[1]:
        noise = 0.2 * rng.standard_normal(count)
    if law == LAWS[3]:
        steps = np.linspace(0, 1, 20_001)
        u, noise = np.interp(u, beta.cdf(steps, 2, 3), steps), 0.05 * (rng.gamma(4, size=count) - 4)
    x = low + (high - low) * u
    data = pd.DataFrame(x, columns=[f"x{k + 1}" for k in range(len(low))])
    return data.assign(y=SIMULATORS[name](*x.T) + spread_of(name) * noise)


def predict() -> None:
    print_header(
        [
            "Function",
            *(f"{x}: {y}" for x in ("Error over the process's", "In the band") for y in LAWS[:2]),
        ]
    )
    found = np.empty((len(SIMULATORS), 2, 2, 4))
    for (k, name), law, seed in (
        (f, x, s) for f in enumerate(SIMULATORS) for x in (0, 1) for s in range(4)
    ):
        data, new = rows_of(name, LAWS[law], N, seed), rows_of(name, LAWS[law], 4000, 100 + seed)
        inputs = new.drop(columns="y")
        ours, truth = (
            plom.predict(model_of(data), given=inputs),
            SIMULATORS[name](*inputs.to_numpy().T),
        )
        errors = [np.sqrt(np.mean((x - truth) ** 2)) for x in (ours.y, process_of(data)(inputs)[0])]
        found[k, :, law, seed] = errors[0] / errors[1], new.y.between(ours.y_q05, ours.y_q95).mean()
    for name, own in zip(
        [*SIMULATORS, "All"], [*found.mean(axis=3), found.mean(axis=(0, 3))], strict=True
    ):
        print_row(name, *(f"{x:.2f}" for x in own[0]), *(f"{x:.0%}" for x in own[1]))


def seconds() -> None:
    print_header(["Function", "`predict`", "The process", "Ratio"])
    for name in SIMULATORS:
        data, new = table(name, N, 0), table(name, 100_000, 1).drop(columns="y")
        model = plom.learn(data, m=N, steps=3)
        first = timed(lambda model=model, new=new: plom.predict(model, given=new))
        theirs = best_times({"": lambda data=data, new=new: process_of(data)(new)}, 2)[""]
        print_row(name, f"{first:.2f} s", f"{theirs:.2f} s", f"{first / theirs:.2f}")


def tails(tables: int = 6) -> None:
    """Root-mean-square errors of the 99.9% quantile, in spreads."""
    print_header(
        [
            "Function",
            "Raw rows",
            "`estimate`",
            "With `population`",
            "Both over the raw rows'",
            "Held",
        ]
    )
    ratios = []
    for name in SIMULATORS:
        low, high = np.array(RANGES[SIMULATORS[name]]).T
        x = qmc.scale(qmc.Sobol(len(low), rng=0).random(4 * MANY), low, high)
        truth, misses, held = np.quantile(SIMULATORS[name](*x.T), 0.999), [], []
        for seed in range(tables):
            model, asked = model_of(table(name, N, seed)), {"of": "quantile(y, 0.999)"}
            population = table(name, 10**6, 100 + seed).drop(columns="y")
            found = pd.concat(
                [plom.estimate(model, **asked, population=x) for x in (None, population)]
            )
            misses.append([found.raw.iloc[0], *found.value] - truth)
            held += list((found.low <= truth) & (truth <= found.high))
        errors = np.sqrt(np.mean(np.square(misses), axis=0)) / spread_of(name)
        ratios.append(errors[1:] / errors[0])
        print_row(
            name,
            *(f"{x:.3f}" for x in errors),
            "{:.2f}; {:.3f}".format(*ratios[-1]),
            f"{sum(held)} of {len(held)}",
        )
    print(
        "On average, over the raw rows': {:.2f}, and {:.3f} with a population".format(
            *np.mean(ratios, axis=0)
        )
    )


def coverage(tables: int = 3) -> None:
    kinds = ["Mean", "Spread", "A 5% chance", "99% quantile", "99.9% quantile"]
    print_header(["Intervals that hold the truth", *kinds, "All"])
    found = []
    for number, law in enumerate(LAWS):
        held = []
        for place, name in enumerate(SIMULATORS):
            y = rows_of(name, law, 2 * MANY, 999).y
            asked = {"mean(y)": y.mean(), "std(y)": y.std(), f"P(y > {y.quantile(0.95)})": 0.05}
            asked |= {f"quantile(y, {p})": y.quantile(p) for p in (0.99, 0.999)}
            for seed in range(tables):
                data = rows_of(name, law, N, 1000 * number + 100 * place + seed)
                own = plom.estimate(model_of(data), of=list(asked))
                held.append((own.low <= list(asked.values())) & (own.high >= list(asked.values())))
        found += held
        print_row(law, *(f"{x:.0%}" for x in (*np.mean(held, axis=0), np.mean(held))))
    print_row(
        f"All {np.size(found)}", *(f"{x:.0%}" for x in (*np.mean(found, axis=0), np.mean(found)))
    )


def sensitivity(tables: int = 6) -> None:
    print_header(
        [
            "Function",
            "Worst index",
            "In the worst table",
            "RBD-FAST, first order",
            "Intervals that hold",
        ]
    )
    for name, function in SIMULATORS.items():
        laws = [uniform(low, high - low) for low, high in RANGES[function]]
        true = sobol_indices(func=lambda x, f=function: f(*x), n=2**17, dists=laws)
        truth, ours, theirs, held = np.array([true.first_order, true.total_order]), [], [], []
        for seed in range(tables):
            data = table(name, N, seed)
            inputs = list(data)[:-1]
            found = plom.sensitivity(model_of(data)).sel(feature="y").reindex(input=inputs)
            value, low, high = (
                np.array([found[x + end] for x in ("first_order", "total")])
                for end in ("", "_low", "_high")
            )
            ours.append(np.abs(value - truth).max())
            held += list(((low <= truth) & (truth <= high))[truth > 0.01])
            problem = {"num_vars": len(inputs), "names": inputs}
            rival = rbd_fast.analyze(problem, data[inputs].to_numpy(), data.y.to_numpy(), seed=1)
            theirs.append(np.abs(rival["S1"] - truth[0]).max())
        print_row(
            name,
            *(f"{x:.3f}" for x in (np.mean(ours), max(ours), np.mean(theirs))),
            f"{np.mean(held):.0%}",
        )


def _designs(columns: list[str] | slice, tables: int = 40) -> None:
    print_header(
        ["Limit", "Truly met", "Cost above the least", "At worst", "Worst chance", "Slowest"]
    )
    found: dict[float, list] = {limit: [] for limit in LEAST_COST}
    for seed in range(tables):
        for limit, least in LEAST_COST.items():
            asked = {
                "minimize": "mean(cost)",
                "over": "w,t,L",
                "subject_to": f"P(margin < 0) <= {limit}",
            }
            model, best = model_of(cantilever(N, seed)[columns]), []
            time = timed(
                lambda model=model, best=best, asked=asked: best.append(
                    plom.optimize(model, **asked)
                )
            )
            w, t, length = best[0].design.values()
            cost = 100 * w * t + 8 * (120 - length)
            found[limit].append((cantilever_failure(w, t, length), cost / least - 1, time))
    for limit, own in found.items():
        chances, costs, times = np.transpose(own)
        figures = (
            f"{costs.mean():.2%}",
            f"{costs.max():.2%}",
            f"{chances.max():.2%}",
            f"{times.max():.0f} s",
        )
        print_row(f"{limit:.0%}", f"{np.sum(chances <= limit)} of {tables}", *figures)


def optimize() -> None:
    _designs(slice(None))


def hidden() -> None:
    """The same, with the loads left out of the table. Each search takes several times as long."""
    _designs([x for x in cantilever(N, 0) if x not in ("Fx", "Fy")], tables=15)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sections = {
        x.__name__: x for x in (predict, seconds, tails, coverage, sensitivity, optimize, hidden)
    }
    for section in sys.argv[1:] or sections:
        sections[section]()
        print(flush=True)
