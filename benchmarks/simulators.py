"""Whether learned rows obey the simulator: python -m benchmarks.simulators [SECTION ...]

The sections are functions, sizes and troubles. The truth is a simulator's own, and the
scores are those of yardstick.py, which owe nothing to the product. Every figure is a mean over
three tables of 200 rows. It needs the extra `bench`.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.stats import norm
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import plom_dist as plom
from benchmarks import learning, yardstick
from benchmarks.timing import print_header, print_row
from tests import simulators
from tests.simulators import RANGES, SIMULATORS, table

N, HELD_OUT, ROWS, SEEDS = 200, 500, 3000, range(3)


def learned(data: pd.DataFrame, **options: object) -> np.ndarray:
    return plom.draw(plom.learn(data, **options), count=ROWS, seed=0).to_numpy(float)


def by_process(data: pd.DataFrame) -> np.ndarray:
    """Each input resampled by itself, and scikit-learn's Gaussian process."""
    x, y, rng = data.to_numpy()[:, :-1], data.y.to_numpy(), np.random.default_rng(0)
    kernel = kernels.ConstantKernel() * kernels.RBF(np.ones(x.shape[1]), (1e-2, 1e4))
    process = GaussianProcessRegressor(
        kernel + kernels.WhiteKernel(1e-3, (1e-10, 1)), normalize_y=True
    )
    new = np.column_stack([rng.choice(column, ROWS) for column in x.T])
    return np.column_stack([new, process.fit(x / x.std(0), y).predict(new / x.std(0))])


METHODS = {
    "`learn`": learned,
    "Resampled inputs and a Gaussian process": by_process,
    "Gaussian copula": lambda x: learning.rivals(x.to_numpy(), np.random.default_rng(0))[
        "Gaussian copula"
    ],
    "`fit`, the paper's method": lambda x: plom.draw(plom.fit(x), count=ROWS, seed=0).to_numpy(),
}


def scores(name: str, rows: np.ndarray, train: np.ndarray, seed: int) -> list[float]:
    held, (low, high) = (
        table(name, HELD_OUT, 100 + seed).to_numpy(),
        np.array(RANGES[SIMULATORS[name]]).T,
    )
    outside = ((rows[:, :-1] < low) | (rows[:, :-1] > high)).any(axis=1).mean()
    judged = yardstick.auc(rows, train, held), yardstick.usefulness(rows, train, held)
    return [yardstick.physics(rows, SIMULATORS[name], train), *judged, outside]


def functions() -> None:
    print_header(["Rows from", "Physics error", "The worst", "AUC", "Usefulness", "Out of range"])
    for method, make in (METHODS | {"The true law": None}).items():
        found = []
        for name in SIMULATORS:
            for seed in SEEDS:
                data = table(name, N, seed)
                rows = make(data) if make else table(name, ROWS, 200 + seed).to_numpy()
                found.append(scores(name, rows, data.to_numpy(), seed))
        error, auc, usefulness, outside = np.mean(found, axis=0)
        worst = np.max(found, axis=0)[0]
        print_row(
            method,
            f"{error:.3f}",
            f"{worst:.3f}",
            f"{auc:.2f}",
            f"{usefulness:.2f}",
            f"{outside:.1%}",
        )


def sizes() -> None:
    print_header(["Rows", *SIMULATORS])
    for count in (50, 200, 1000):
        errors = [
            [yardstick.physics(learned(x), SIMULATORS[name], x.to_numpy()) for x in tables]
            for name in SIMULATORS
            for tables in [[table(name, count, seed) for seed in SEEDS]]
        ]
        print_row(f"{count:,}", *(f"{x:.2g}" for x in np.mean(errors, axis=1)))


def _noisy(name: str, seed: int, share: float) -> tuple[float, float]:
    data = table(name, N, seed)
    data["y"] += share * data.y.std() * np.random.default_rng(50 + seed).standard_normal(N)
    train = data.to_numpy()
    return tuple(yardstick.physics(x, SIMULATORS[name], train) for x in (learned(data), train))


def _wild(name: str, seed: int) -> tuple[float, float]:
    clean = table(name, N, seed)
    spoiled = clean.copy()
    spoiled.loc[[20, 90, 160], "y"] += 6 * clean.y.std() * np.array([1, -1, 1])
    rows = learned(spoiled, failed=[21, 91, 161]), learned(clean)
    return tuple(yardstick.physics(x, SIMULATORS[name], clean.to_numpy()) for x in rows)


def _correlated(name: str, seed: int) -> tuple[float, float]:
    low, high = np.array(RANGES[SIMULATORS[name]]).T
    normal = np.random.default_rng(seed).standard_normal((N, len(low)))
    normal[:, 1] = 0.313 * normal[:, 0] + 0.95 * normal[:, 1]  # 0.3 between the uniform ones
    x = low + (high - low) * norm.cdf(normal)
    data = table(name, N, seed)
    data[:] = np.column_stack([x, SIMULATORS[name](*x.T)])
    return tuple(np.corrcoef(rows[:, :2].T)[0, 1] for rows in (learned(data), x))


def _curve_error(rows: np.ndarray, data: pd.DataFrame) -> float:
    misses = rows[:, 3:] - simulators.resonance(*rows[:, :3].T)
    return float(np.sqrt(np.mean(misses**2) / data.iloc[:, 3:].var().mean()))


def troubles() -> None:
    cases = {
        "Scatter with 10% noise; the data's": lambda *x: _noisy(*x, 0.1),
        "Scatter with 25% noise; the data's": lambda *x: _noisy(*x, 0.25),
        "Error with three failed runs; without": _wild,
        "An input correlation of 0.3; the data's": _correlated,
    }
    print_header(["Case", *SIMULATORS])
    for case, measure in cases.items():
        found = np.mean([[measure(name, seed) for seed in SEEDS] for name in SIMULATORS], axis=1)
        print_row(case, *(f"{ours:.2g}; {other:.2g}" for ours, other in found))
    curves = [simulators.resonance_table(N, seed) for seed in SEEDS]
    error = np.mean([_curve_error(learned(x), x) for x in curves])
    print(f"A resonance curve of 300 points: {error:.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sections = {run.__name__: run for run in (functions, sizes, troubles)}
    for section in sys.argv[1:] or sections:
        sections[section]()
        print(flush=True)
