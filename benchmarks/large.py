"""Large tables: python -m benchmarks.large [growth] [constrain]

Times are CPU seconds with one thread, each in a process of its own.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import plom_dist as plom
from benchmarks.__main__ import ONE_THREAD
from benchmarks.timing import describe_machine, print_header, print_row

TRIES = 3
SEEDS, FRESH_CHAINS, PAIRED_CHAINS = 6, 4096, 48


def measure(task: str, *arguments: object) -> dict:
    command = [sys.executable, "-m", "benchmarks.large_child", task, *map(str, arguments)]
    variables = os.environ | ONE_THREAD | {"PYTHONWARNINGS": "ignore"}
    return json.loads(subprocess.check_output(command, env=variables))


def fastest(runs: list[dict]) -> dict:
    return min(runs, key=lambda found: found["seconds"])


def saved(folder: Path, n_samples: int, noise: int = 0) -> Path:
    """The example, or so many columns of Gaussian noise, whose kernel is far from low rank."""
    shape, path = (n_samples, noise), folder / f"{n_samples}-{noise}.npy"
    np.save(path, np.random.default_rng(0).normal(size=shape) if noise else example(n_samples))
    return path


def example(n_samples: int) -> np.ndarray:
    return plom.example_data(n_samples).to_numpy()


def growth(folder: Path) -> None:
    print_header(["`fit`", "N", "ν", "Seconds", "Peak MB", "MB for the table and the fit"])
    tables, out = {n: saved(folder, n) for n in (5000, 50_000)}, folder / "g.npy"
    tries = [[measure("fit", x, out) for x in tables.values()] for _ in range(TRIES)]
    small, large = map(fastest, zip(*tries, strict=True))
    hard = measure("fit", saved(folder, 28_000, 25), out)
    largest = saved(folder, 100_000)
    for name, n, found in (
        ("The example", 5000, small),
        ("The example (target 120 s and 2,000 MB)", 50_000, large),
        ("The example, at the limit", 100_000, measure("fit", largest, out)),
        ("Noise in 25 columns", 28_000, hard),
    ):
        sizes = (f"{found[x]:.0f}" for x in ("peak", "added"))
        print_row(name, f"{n:,}", found["nu"], f"{found['seconds']:.2f}", *sizes)
    ratios = (f"{large[x] / small[x]:.1f}" for x in ("seconds", "peak", "added"))
    print_row("Growth of the example (target ≤ 15)", 10, "", *ratios)
    for n, table in {50_000: tables[50_000], 100_000: largest}.items():
        one = measure("sample", table, folder / f"learned-{n}.npy")
        print(
            f"\nOne chain at N = {n:,} takes {one['seconds']:.0f} s, with a peak of "
            f"{one['peak']:.0f} MB, and keeps {one['kept']:.0%} of the variance."
        )


def misses(store: Path, chains: int) -> np.ndarray:
    """By how much each of so many fresh chains misses each mean and variance."""
    h = plom.sample(plom.load(store), realizations=chains, seed=SEEDS, whitened=True)
    return np.hstack([h.mean(axis=1), (h**2).mean(axis=1) - 1]).compute()


def constrain(folder: Path) -> None:
    """One solve's error varies twofold with its seed, so several are compared.

    Many fresh chains measure the first solve. The others are so near it that a few chains with the
    same noise measure their difference from it.
    """
    table, found, first = saved(folder, 2000), [], None
    for seed in range(SEEDS):
        run = measure("constrain", table, out := folder / f"{seed}.zarr", seed)
        first = misses(out, FRESH_CHAINS) if first is None else first
        errors = first.mean(axis=0) + (misses(out, PAIRED_CHAINS) - first[:PAIRED_CHAINS]).mean(0)
        found.append(run | {"error": np.sqrt(np.mean(errors**2)), "worst": np.abs(errors).max()})
    print(f"`constrain` at N = 2,000, with the errors of fresh chains:\n{pd.DataFrame(found)}")


def main() -> None:
    sections = {"growth": growth, "constrain": constrain}
    if not set(chosen := sys.argv[1:] or sections) <= set(sections):
        sys.exit(__doc__)
    print(describe_machine())
    with tempfile.TemporaryDirectory() as folder:
        for name in chosen:
            print(flush=True)
            sections[name](Path(folder))


if __name__ == "__main__":
    main()
