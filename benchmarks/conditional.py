"""Conditional statistics on held-out rows, beside a Gaussian process and the kernel estimator.

python -m benchmarks.conditional [scores] [coverage] [seconds]

The score is the CRPS: twice the mean pinball loss at the levels 0.05, 0.15 ... 0.95, in standard
deviations of the response. Lower is better.
"""

import os
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

import plom_dist as plom
from benchmarks.timing import best_times, print_header, print_row
from plom_dist.conditioning.estimators import by_kernel, by_law
from plom_dist.conditioning.query import question_of
from plom_dist.conditioning.support import default_bandwidth
from plom_dist.run_options import DEFAULTS

LEVELS = np.arange(0.05, 1, 0.1)
SPLITS, HELD_OUT, REALIZATIONS = 8, 200, 30
Table = Callable[[int], pd.DataFrame]


def public(name: str, **options: str) -> pd.DataFrame:
    return plom.read_table(Path(os.environ["PLOM_DIST_DATA"], name), **options)


def parabola(seed: int, n: int = 500, *, skewed: bool = False) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    w = rng.uniform(-2, 2, n)
    noise = 0.1 * np.exp(w) * (rng.exponential(size=n) - 1) if skewed else rng.normal(0, 0.1, n)
    return pd.DataFrame({"w": w, "q": w**2 + noise})


def cases() -> dict[str, tuple[Table, int, list[str], list[str]]]:
    """For each: its rows in the order of a split, the training rows, the given, the responses."""
    soize = public("soize_benchmark1.mat", samples_in="columns")
    concrete = public("concrete.txt").assign(x8=lambda x: np.log(x.x8))

    def mixed(table: pd.DataFrame) -> Table:
        return lambda seed: table.sample(frac=1, random_state=seed)

    return {
        "q = w² + 0.1 noise": (parabola, 300, ["w"], ["q"]),
        "The same, with skewed noise that grows with w": (
            partial(parabola, skewed=True),
            *(300, ["w"], ["q"]),
        ),
        "The example": (
            lambda seed: plom.example_data(400, seed=seed),
            *(200, ["depth", "load_10"], ["deflection_001", "deflection_100"]),
        ),
        "soize_benchmark1.mat": (mixed(soize), 200, [*soize][35:], [*soize][:35:17]),
        "concrete.txt": (mixed(concrete), 300, ["x1", "x4", "x8"], ["x9"]),
        "energy_efficiency.xlsx": (
            mixed(public("energy_efficiency.xlsx")),
            *(300, ["X1", "X5", "X7"], ["Y1"]),
        ),
    }


def ours(
    model: plom.Model, points: pd.DataFrame, features: list[str], bandwidth: float | None = None
) -> np.ndarray:
    """The quantiles that `conditional` gives, at scattered points: (points, features, levels)."""
    question = question_of(model, points.iloc[0].to_dict(), features, None, LEVELS)
    question = replace(question, points=points.to_numpy())
    options = DEFAULTS | {"realizations": REALIZATIONS, "seed": 0}
    if bandwidth is None:
        return by_law(model, question, options).by_point["quantiles"]
    return by_kernel(model, question, bandwidth, options).by_point["quantiles"]


def gaussian_process(x: pd.DataFrame, y: pd.DataFrame, points: pd.DataFrame) -> np.ndarray:
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

    kernel = ConstantKernel() * RBF(np.ones(x.shape[1])) + WhiteKernel(0.1, (1e-10, 10))
    known, asked = (((table - x.mean()) / x.std()).to_numpy() for table in (x, points))
    found = []
    for name in y:
        process = GaussianProcessRegressor(kernel, normalize_y=True).fit(known, y[name])
        mean, std = process.predict(asked, return_std=True)
        found.append(mean[:, None] + std[:, None] * norm.ppf(LEVELS))
    return np.stack(found, axis=1)


def scores() -> None:
    print_header(
        ["Case", "Given", "Ours", "Gaussian process", "Ratio", "Kernel", "In our 90% band"]
    )
    for name, (table, count, given, features) in cases().items():
        crps, covered = [], []
        for seed in range(SPLITS):
            rows = table(seed)[[*given, *features]]
            train, held = rows[:count], rows[count : count + HELD_OUT]
            model, truth = plom.fit(train), held[features].to_numpy()[..., None]
            width = default_bandwidth(count, len(given))
            rivals = [
                ours(model, held[given], features),
                gaussian_process(train[given], train[features], held[given]),
                ours(plom.constrain(model, seed=0), held[given], features, bandwidth=width),
            ]
            gaps = (truth - np.array(rivals)) / train[features].std().to_numpy()[:, None]
            crps.append(2 * (gaps * (LEVELS - (gaps < 0))).mean(axis=(1, 2, 3)))
            covered.append(((gaps[0, ..., 0] >= 0) & (gaps[0, ..., -1] <= 0)).mean())
        own, process, kernel = np.mean(crps, axis=0)
        figures = f"{own:.3g}", f"{process:.3g}", f"{own / process:.2f}", f"{kernel:.3g}"
        print_row(name, len(given), *figures, f"{np.mean(covered):.0%}")


def coverage(training_sets: int = 100) -> None:
    """Against the example's true law at fixed depths."""
    depths, features = [0.31, 0.34, 0.375, 0.41, 0.44], ["deflection_001", "deflection_100"]
    truth = np.array([plom.example_data(100_000, depth=x, seed=999)[features] for x in depths])
    in_band, holds_mean, holds_quantile, holds_chance = [], [], [], []
    limit, tails = np.quantile(truth[..., 1], 0.85), [0.05, 0.95]
    asked = {"given": {"depth": depths}, "features": features}
    asked["function"] = lambda rows: rows.deflection_100 > limit
    for seed in range(training_sets):
        found = plom.conditional(plom.fit(plom.example_data(seed=seed)), **asked, seed=seed)
        low, high = (found.quantiles.sel(probability=p).values[:, None] for p in tails)
        in_band.append(((low <= truth) & (truth <= high)).mean(axis=1))
        holds_mean.append(abs(found["mean"] - truth.mean(axis=1)) < 1.96 * found.mean_uncertainty)
        own, true = (
            found.sel(probability=tails),
            np.moveaxis(np.quantile(truth, tails, axis=1), 0, -1),
        )
        holds_quantile.append(abs(own.quantiles - true) < 1.96 * own.quantiles_uncertainty)
        misses = abs(found.expectation - (truth[..., 1] > limit).mean(axis=1))
        holds_chance.append(misses < 1.96 * found.expectation_uncertainty)
    print_header([f"Over {training_sets} training sets", "All", "Least", "Most"])
    for name, shares in {
        "Rows in the 90% band": in_band,
        "True mean within 1.96 errors": holds_mean,
        "True 5% and 95% quantiles within 1.96 errors": holds_quantile,
        "A true probability within 1.96 errors": holds_chance,
    }.items():
        each = np.mean(shares, axis=0)
        print_row(name, *(f"{x:.1%}" for x in (each.mean(), each.min(), each.max())))


def seconds() -> None:
    """Fitting and checking the trends of 200 responses in 3 given features."""
    model = plom.fit(data := plom.example_data(2000), epsilon=100)
    given = data.iloc[0][["depth", "load_01", "load_10"]]

    def ask() -> None:  # of a copy, whose trends are not fitted yet
        plom.conditional(replace(model), given=given, features="1-200", realizations=2, seed=0)

    times = best_times({"ask": ask, "fit": partial(plom.fit, model.data)}, 2)
    ratio = times["ask"] / times["fit"]
    print(f"A first question at N = 2,000: {times['ask']:.1f} s, {ratio:.1f} times `fit`.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for section in (scores, coverage, seconds):
        if section.__name__ in (sys.argv[1:] or [section.__name__]):
            section()
            print()
