"""How near the truth each method gets, on the example: python -m benchmarks.accuracy

Errors are root-mean-square, over the training sets, the features and the points. Each is in
standard deviations of the true law: the marginal one for a tail, else the conditional one.
"""

import warnings
from collections import defaultdict

import numpy as np
import pandas as pd

import plom_dist as plom
from plom_dist.conditioning.support import BANDWIDTH_FACTOR

N, TRAINING_SETS, REALIZATIONS = 200, 20, 100
RESPONSES = ["deflection_001", "deflection_050", "deflection_100", "deflection_150"]
TAILS = [0.01, 0.99, 0.999]
GIVEN = {
    "depth": {"depth": np.linspace(0.32, 0.43, 7)},
    "load": {"load_10": np.linspace(7, 13, 7)},
    "both": {"depth": np.linspace(0.33, 0.42, 3), "load_10": np.linspace(8, 12, 3)},
}
FACTORS = [0.25, 0.5, 1.0, 1.5, 2.0]
ALONE = "the N samples alone"


def weighted(table: pd.DataFrame, given: dict, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Kernel-weighted means and standard deviations, (points, responses)."""
    points = np.stack(np.meshgrid(*given.values(), indexing="ij"), axis=-1).reshape(-1, len(given))
    known, values = table[list(given)].to_numpy(), table[RESPONSES].to_numpy()
    squares = np.square((points[:, None] - known) / (width * known.std(axis=0))).sum(axis=2)
    weights = np.exp(-0.5 * (squares - squares.min(axis=1, keepdims=True)))
    weights /= weights.sum(axis=1, keepdims=True)
    means = weights @ values
    return means, np.sqrt(np.maximum(weights @ values**2 - means**2, 0))


def methods(data: pd.DataFrame, seed: int) -> dict[str, tuple[plom.Model, dict]]:
    model = plom.fit(data)
    in_logs = plom.fit(data, log_positive=True, pca_tol=1e-4)
    density = {"m": N, "steps": 1, "dynamics": plom.Dynamics(start="kde", dt=1e-3)}
    return {
        "kernel-density sampling": (model, density),
        "the paper's method": (model, {}),
        "constrained": (plom.constrain(model, seed=seed), {}),
        "constrained, in logarithms": (plom.constrain(in_logs, seed=seed), {}),
    }


def main() -> None:
    warnings.simplefilter("ignore", plom.PlomWarning)
    kept = [*RESPONSES, "load_10", "depth"]
    truth = pd.concat(plom.example_data(50_000, seed=1000 + k)[kept] for k in range(40))
    true_tails, spread = truth[RESPONSES].quantile(TAILS).to_numpy(), truth[RESPONSES].std().values
    true_means = {name: weighted(truth, given, 0.04) for name, given in GIVEN.items()}

    errors: dict[tuple[str, str], list[float]] = defaultdict(list)
    by_factor: dict[tuple[str, float], list[float]] = defaultdict(list)

    def score_tails(method: str, samples: np.ndarray) -> None:
        misses = (np.quantile(samples, TAILS, axis=0) - true_tails) / spread
        for level, miss in zip(TAILS, misses, strict=True):
            errors[method, f"{level:.1%} quantile"].append(np.mean(miss**2))

    def score_means(method: str, name: str, factor: float, means: np.ndarray) -> None:
        true_mean, true_std = true_means[name]
        square = np.mean(((means.reshape(true_mean.shape) - true_mean) / true_std) ** 2)
        by_factor[f"{method}, given {name}", factor].append(square)
        if factor == BANDWIDTH_FACTOR:
            errors[method, f"mean given {name}"].append(square)

    for seed in range(TRAINING_SETS):
        data = plom.example_data(N, seed=seed)
        widths = [
            (name, c, c * N ** (-1 / (len(GIVEN[name]) + 4))) for name in GIVEN for c in FACTORS
        ]
        score_tails(ALONE, data[RESPONSES].to_numpy())
        for name, factor, width in widths:
            score_means(ALONE, name, factor, weighted(data, GIVEN[name], width)[0])
        for method, (model, options) in methods(data, seed).items():
            options = {**options, "realizations": REALIZATIONS, "seed": seed}
            positions = [model.columns.index(name) for name in RESPONSES]
            score_tails(
                method, np.concatenate(plom.sample(model, **options)[..., positions].compute())
            )
            for name, factor, width in widths:
                if factor == BANDWIDTH_FACTOR or method == "constrained":
                    stats = plom.conditional(
                        model, given=GIVEN[name], features=RESPONSES, bandwidth=width, **options
                    )
                    score_means(method, name, factor, stats["mean"].to_numpy())

    print(f"{TRAINING_SETS} training sets of {N}, against {len(truth):,} true samples.\n")
    print(table(errors, with_stderr=True), end="\n\n")
    print("The error of the conditional mean, by the factor c of the bandwidth c N^(-1/(d+4)):\n")
    swept = {key: value for key, value in by_factor.items() if (key[0], FACTORS[0]) in by_factor}
    print(table(swept, with_stderr=False))


def table(squares: dict, *, with_stderr: bool) -> str:
    rows: dict[str, dict] = defaultdict(dict)
    for (row, column), each in squares.items():
        error = np.sqrt(np.mean(each))
        stderr = np.std(each, ddof=1) / np.sqrt(len(each)) / (2 * error)
        rows[row][column] = f"{error:.2f} ± {stderr:.2f}" if with_stderr else f"{error:.3f}"
    return pd.DataFrame.from_dict(rows, orient="index").to_string()


if __name__ == "__main__":
    main()
