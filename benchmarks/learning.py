"""How like new real rows each method's rows are: python -m benchmarks.learning [NAME ...]

Every method sees 200 rows, and is scored on up to 500 others. The score is the mismatch of
`validate`, written out here in plain NumPy. Lower is better, and 0 is the true law's.
The AUC is that of yardstick.py.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist, pdist
from scipy.stats import norm, rankdata

import plom_dist as plom
from benchmarks import yardstick
from benchmarks.timing import print_header, print_row, timed

N, HELD_OUT, ROWS, SPLITS = 200, 500, 3000, 5


def tables() -> dict[str, tuple[pd.DataFrame, bool]]:
    """Each table, and whether it is scored in logarithms. `learn` is not told that."""

    def public(name: str, **options: str) -> pd.DataFrame:
        path = Path(os.environ["PLOM_DIST_DATA"], name)
        return plom.read_table(path, **options).drop_duplicates()

    return {
        "two_circles.txt": (public("two_circles.txt"), False),
        "The example": (plom.example_data(2000), False),
        "drifts.csv": (public("drifts.csv"), True),
        "building_response.csv": (public("building_response.csv"), True),
        "soize_benchmark1.mat": (public("soize_benchmark1.mat", samples_in="columns"), False),
        "concrete.txt": (public("concrete.txt"), False),
        "energy_efficiency.xlsx": (public("energy_efficiency.xlsx"), False),
    }


def whitener(train: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrices that take centred rows to whitened points and back, as `fit` does by default."""
    span = np.ptp(train, axis=0)
    _, sizes, axes = np.linalg.svd((train - train.mean(axis=0)) / span, full_matrices=False)
    nu = int(np.argmax(np.cumsum(sizes**2) >= (1 - 1e-6) * np.sum(sizes**2))) + 1
    spread = sizes[:nu] / np.sqrt(len(train) - 1)
    return axes[:nu].T / span[:, None] / spread, spread[:, None] * axes[:nu] * span


def mismatch(rows: np.ndarray, train: np.ndarray, held: np.ndarray) -> float:
    inward = whitener(train)[0]
    rows, train, held = (x @ inward for x in (rows, train, held))
    rho = np.median(cdist(held, train).min(axis=1))
    squares = [pdist(rows) ** 2, cdist(rows, held) ** 2, pdist(held) ** 2]
    found = []
    for width in (rho / 2, rho, 2 * rho):
        own, across, real = (np.exp(-np.minimum(x / (2 * width**2), 700)).mean() for x in squares)
        found.append((own - 2 * across + real) / real)
    return float(np.mean(found))


def rivals(train: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """They work on the scale that is scored."""
    (inward, outward), mean = whitener(train), train.mean(axis=0)
    picked, eta, nu = rng.integers(N, size=ROWS), (train - mean) @ inward, len(outward)
    s = (4 / (N * (nu + 2))) ** (1 / (nu + 4))
    smoothed = (eta[picked] + s * rng.standard_normal((ROWS, nu))) / np.sqrt(s**2 + (N - 1) / N)

    scores = norm.ppf(rankdata(train, axis=0) / (N + 1))
    normal = rng.standard_normal((ROWS, N)) @ ((scores - scores.mean(0)) / scores.std(0)) / N**0.5
    copula = [np.quantile(x, norm.cdf(z)) for x, z in zip(train.T, normal.T, strict=True)]

    scaled = train / np.ptp(train, axis=0)
    partner = cdist(scaled, scaled).argsort(axis=1)[picked, rng.integers(1, 6, ROWS)]
    return {
        "The originals": train[picked],
        "Kernel density": mean + smoothed @ outward,
        "Gaussian copula": np.column_stack(copula),
        "SMOTE": train[picked] + rng.random((ROWS, 1)) * (train[partner] - train[picked]),
    }


def split(table: pd.DataFrame, logs: bool, seed: int) -> dict[str, float]:
    table, scale = table.sample(frac=1, random_state=seed), np.log if logs else np.asarray
    train, held = scale(table.to_numpy()[:N]), scale(table.to_numpy()[N : N + HELD_OUT])
    rows, models = rivals(train, np.random.default_rng(seed)), []
    paper = plom.fit(table[:N], log_positive=logs)
    seconds = timed(lambda: models.append(plom.learn(table[:N])))
    ours = {"`fit`": paper, "`learn`": models[0]}
    for name, model in ours.items():
        rows[name] = scale(plom.draw(model, count=ROWS, seed=seed).to_numpy())
    found = {name: mismatch(values, train, held) for name, values in rows.items()}
    return found | {
        "Its AUC": yardstick.auc(rows["`learn`"], train, held),
        "With trends": models[0].learned["trend"],
        "Its own estimate": models[0].learned["mismatch"]["learned"],
        "Seconds": seconds,
    }


def main() -> None:
    warnings.simplefilter("ignore", plom.PlomWarning)
    named = set(sys.argv[1:])
    chosen = {name: x for name, x in tables().items() if name in (named or [name])}
    for number, (name, (table, logs)) in enumerate(chosen.items()):
        found = pd.DataFrame([split(table, logs, seed) for seed in range(SPLITS)])
        if not number:
            print_header(["Data", *found.columns])
        cells = {method: f"{values.mean():.3f}" for method, values in found.items()}
        cells["`learn`"] += f" ± {found['`learn`'].sem():.3f}"
        print_row(name, *(cells | {"Seconds": f"{found.Seconds.max():.0f}"}).values())


if __name__ == "__main__":
    main()
