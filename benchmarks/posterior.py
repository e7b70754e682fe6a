"""Calibration through the trends: python -m benchmarks.posterior [SECTION ...]

The sections are sharpness, coverage and modes. Constants were tried with seeds from 100.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy.stats import norm

import plom_dist as plom
from benchmarks.timing import print_header, print_row
from plom_dist.generators.inferred import posterior_draws
from tests import hard

LAWS = {name: f"uniform{ends}" for name, ends in hard.DECAY_RANGES.items()}
INPUTS = list(LAWS)


def sharpness(seed: int = 0, specimens: int = 5) -> None:
    """From 150 rows and five readings. An error is a share of the readings' root mean square."""
    data, true = hard.decay_table(150, seed), hard.decay_table(specimens, 50 + seed).iloc[:, 3:]
    model, rng = plom.learn(data, inputs=LAWS), np.random.default_rng(seed)
    signal, new = np.sqrt(np.square(data.iloc[:, 3:]).mean(axis=None)), hard.decay_table(500, 77)
    misses = plom.predict(model, given=new[INPUTS])[list(true)] - new[list(true)]
    print(f"The trends miss by {np.sqrt(np.square(misses).mean()).max() / signal:.3%} at most.\n")
    print_header(
        ["Error", "The worst mean, in exact spreads", "Widths over the exact", "CPU seconds"]
    )
    for share in (0.1, 0.03, 0.01, 0.003, 0.001):
        offsets, widths, seconds = [], [], []
        for _, row in (true + share * signal * rng.standard_normal(true.shape)).iterrows():
            began = time.process_time()
            tested = plom.calibrate(model, observed=row, error=share * signal, workers=1)
            seconds.append(time.process_time() - began)
            rows = plom.draw(tested, count=4000, seed=0)[INPUTS]
            mean, spread = hard.decay_posterior(row.to_numpy(), share * signal)
            offsets += [*np.abs(rows.mean() - mean) / spread]
            widths += [*rows.std() / spread]
        figures = f"{max(offsets):.2f}", f"{min(widths):.2f} to {max(widths):.2f}"
        print_row(f"{share:.1%}", *figures, f"{max(seconds):.0f}")


def coverage(seed: int = 0, specimens: int = 100) -> None:
    """With an error of 0.3% of the signal. Each true input is a specimen of one calibration."""
    print_header(["Measured", "Rows", "95% intervals that hold", "One specimen, CPU seconds"])
    for title, times in {"Five readings": hard.READINGS, "A history of 100": hard.HISTORY}.items():
        for count in (40, 150):
            model = plom.learn(hard.decay_table(count, seed, times), inputs=LAWS)
            true = hard.decay_table(specimens, 50 + seed, times)
            error = 0.003 * np.sqrt(np.square(readings := true.iloc[:, 3:]).mean(axis=None))
            readings = readings + error * np.random.default_rng(seed).standard_normal(
                readings.shape
            )
            draws = posterior_draws(plom.calibrate(model, observed=readings, error=error))
            low, high = np.quantile(draws.particles[..., :3], [0.025, 0.975], axis=1)
            held, began = (low <= true[INPUTS]) & (true[INPUTS] <= high), time.process_time()
            plom.calibrate(model, observed=readings[:1], error=error, workers=1)
            seconds = time.process_time() - began
            print_row(title, count, f"{held.mean(axis=None):.0%}", f"{seconds:.0f}")


def modes(seeds: range = range(4)) -> None:
    """Two readings that cannot tell the sign of `a`. Its prior decides between the two modes."""
    print_header(["Table", "The weight of a > 0", "Exactly", "CPU seconds"])
    exact = norm.pdf(1, 0.4) / (norm.pdf(1, 0.4) + norm.pdf(-1, 0.4))
    for seed in seeds:
        a, b = np.random.default_rng(seed).normal([[0.4], [0]], 1, (2, 150))
        data = pd.DataFrame({"a": a, "b": b, "u": a**2 + 0.5 * b, "v": np.cos(a) - b})
        model = plom.learn(data, inputs={"a": "normal(0.4, 1)", "b": "normal(0, 1)"})
        began = time.process_time()
        tested = plom.calibrate(model, observed={"u": 1, "v": np.cos(1)}, error=0.01, workers=1)
        seconds, rows = time.process_time() - began, plom.draw(tested, count=4000, seed=0)
        print_row(seed, f"{np.mean(rows.a > 0):.2f}", f"{exact:.2f}", f"{seconds:.0f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sections = {run.__name__: run for run in (sharpness, coverage, modes)}
    for section in sys.argv[1:] or sections:
        sections[section]()
        print(flush=True)
