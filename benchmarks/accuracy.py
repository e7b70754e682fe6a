"""How near the true tail quantiles each method gets, on the example: python -m benchmarks.accuracy

Errors are root-mean-square, over the training sets and the features, in standard deviations of the
true law.
"""

import warnings

import numpy as np
import pandas as pd

import plom_dist as plom
from benchmarks.timing import print_header, print_row

N, TRAINING_SETS, ROWS = 200, 20, 20_000
RESPONSES = ["deflection_001", "deflection_050", "deflection_100", "deflection_150"]
TAILS = [0.01, 0.99, 0.999]


def methods(data: pd.DataFrame, seed: int) -> dict[str, pd.DataFrame]:
    model, options = plom.fit(data), {"count": ROWS, "seed": seed}
    density = {"m": N, "steps": 1, "dynamics": plom.Dynamics(start="kde", dt=1e-3)}
    return {
        "The N samples alone": data,
        "Kernel-density sampling": plom.draw(model, **density, **options),
        "`fit`, the paper's method": plom.draw(model, **options),
        "`fit`, constrained": plom.draw(model, constrain=True, **options),
        "`learn`": plom.draw(plom.learn(data), **options),
    }


def main() -> None:
    warnings.simplefilter("ignore", plom.PlomWarning)
    truth = pd.concat(plom.example_data(50_000, seed=1000 + k)[RESPONSES] for k in range(40))
    tails, spread = truth.quantile(TAILS), truth.std()
    squares: dict[str, list[pd.Series]] = {}
    for seed in range(TRAINING_SETS):
        for name, rows in methods(plom.example_data(N, seed=seed), seed).items():
            misses = (rows[RESPONSES].quantile(TAILS) - tails) / spread
            squares.setdefault(name, []).append(np.square(misses).mean(axis=1))
    print_header(["Method", *(f"{100 * level:g}% quantile" for level in TAILS)])
    for name, each in squares.items():
        errors = np.sqrt(np.mean(each, axis=0))
        doubts = np.std(each, axis=0, ddof=1) / np.sqrt(len(each)) / (2 * errors)
        print_row(name, *(f"{x:.2f} ± {y:.2f}" for x, y in zip(errors, doubts, strict=True)))


if __name__ == "__main__":
    main()
