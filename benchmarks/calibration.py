"""How well `calibrate` does against known truth: python -m benchmarks.calibration

Needs PLOM_DIST_DATA.
"""

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import softmax

import plom_dist as plom
from benchmarks.timing import print_header, print_row

SLOPES = np.array([[1.0, 0.5, -0.3], [0.2, -1.0, 0.8]])
INPUTS, RESPONSES = ["w1", "w2", "w3"], ["q1", "q2"]
TRAINING_SETS = 40


def linear(count: int, seed: int) -> pd.DataFrame:
    normal = np.random.default_rng(seed).normal(size=(count, 5))
    normal[:, 3:] = normal[:, :3] @ SLOPES.T + 0.5 * normal[:, 3:]
    return pd.DataFrame(normal, columns=INPUTS + RESPONSES)


def linear_gaussian() -> None:
    covariance = SLOPES @ SLOPES.T + 0.25 * np.eye(2)
    unit = pd.Series(np.linalg.cholesky(covariance) @ [0.6, 0.8], RESPONSES)
    exact, found = SLOPES.T @ np.linalg.solve(covariance, unit), []
    for seed in range(TRAINING_SETS):
        model = plom.fit(linear(300, seed))
        inputs = plom.calibrate(model, mean=unit).calibration["features"].loc[INPUTS]
        figures = {
            "Miss of an input's mean": np.abs(inputs["mean"] - exact).mean(),
            "Miss of an input's spread": np.abs(inputs["std"] - 1).mean(),
            "Share that warn at 4 units": bool(plom.calibrate(model, mean=4 * unit).warnings),
        }
        for count in (1, 10, 100):
            same = plom.calibrate(model, observed=linear(count, 1000 + seed)[RESPONSES])
            figures[f"Share that warn at {count} rows of the training law"] = bool(same.warnings)
        moved = same.calibration["features"].moved[INPUTS].abs().mean()
        found.append(figures | {"By how much 100 rows move an input's mean": moved})
    print_header([f"Linear-Gaussian, N = 300, over {TRAINING_SETS} training sets", ""])
    for name, value in pd.DataFrame(found).astype(float).mean().items():
        print_row(name, f"{value:.3f}")


def soize() -> None:
    folder = Path(os.environ["PLOM_DIST_DATA"])
    data = plom.read_table(folder / "soize_benchmark4.mat")
    whole = plom.read_table(folder / "soize_targets.mat").set_axis(data.columns, axis=1)
    seen = data.columns[np.r_[100:200, 300:402]]
    others, span = data.columns.difference(seen), np.ptp(data[seen], axis=0)
    print_header(["Target", "Its means", "The others", "Covariance", "Originals", "Seconds"])
    for name, true, log, target in (
        ("100 rows", whole[:100], [401, 402], {"observed": whole[seen][:100]}),
        ("Mean", whole, None, {"mean": whole[seen].mean()}),
        ("Covariance", whole, None, {"mean": whole[seen].mean(), "covariance": whole[seen].cov()}),
    ):
        began = time.perf_counter()
        model = plom.calibrate(plom.fit(data, pca_tol=1e-3, log=log), **target)
        rows = plom.draw(model, count=100_000, seed=0)
        seconds, wanted, cells = time.perf_counter() - began, (true[seen] / span).cov(), []
        for table in (data, rows):
            squares = np.square((table.mean() - true.mean()) / data.std())
            gap = np.linalg.norm((table[seen] / span).cov() - wanted) / np.linalg.norm(wanted)
            cells.append([squares[seen].mean() ** 0.5, squares[others].mean() ** 0.5, gap])
        changes = [f"{before:.2f} → {after:.3f}" for before, after in zip(*cells, strict=True)]
        print_row(name, *changes, f"{model.calibration['effective_samples']:.0f}", f"{seconds:.1f}")


def beam() -> None:
    data = plom.example_data()
    wanted = ["deflection_100", *data.columns[200:]]
    true = pd.concat([plom.example_data(50_000, seed=k)[wanted] for k in range(1, 21)])
    goal, sag = data.deflection_100.mean() + data.deflection_100.std() / 2, true.deflection_100
    weights = softmax(brentq(lambda x: softmax(x * sag) @ sag - goal, 0, 1) * sag)
    model = plom.calibrate(plom.fit(data), mean={"deflection_100": goal})
    misses = abs(plom.draw(model, count=100_000, seed=0)[wanted].mean() - weights @ true)
    misses /= true.std()
    print(
        f"The beam, against a million true samples: the worst load is {misses[1:-1].max():.3f} "
        f"standard deviations off, and the depth {misses['depth']:.3f}."
    )


if __name__ == "__main__":
    for section in (linear_gaussian, soize, beam):
        section()
        print()
