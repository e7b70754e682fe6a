"""Large tables, against release 1.0.0: python -m benchmarks.large [fit] [growth] [constrain]

Times are CPU seconds with one thread, each in a process of its own. `constrain` takes half an hour.
"""

import json
import os
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import subspace_angles

import plom_dist as plom
from benchmarks import release
from benchmarks.__main__ import ONE_THREAD
from benchmarks.timing import describe_machine, print_header, print_row

HERE = Path(__file__).parents[1]
TRIES = 3
SEEDS, FRESH_CHAINS, PAIRED_CHAINS = 6, 4096, 48


def measure(package: Path, task: str, *arguments: object) -> dict:
    command = [sys.executable, str(HERE / "benchmarks/large_child.py"), task, *map(str, arguments)]
    variables = os.environ | ONE_THREAD | {"PYTHONPATH": str(package), "PYTHONWARNINGS": "ignore"}
    found = json.loads(subprocess.check_output(command, env=variables))
    if not Path(found["package"]).is_relative_to(package):
        raise RuntimeError(f"{found['package']} was measured, and not the copy in {package}.")
    return found


def fastest(runs: list[dict]) -> dict:
    return min(runs, key=lambda found: found["seconds"])


def saved(folder: Path, n_samples: int, noise: int = 0) -> Path:
    """The example, or so many columns of Gaussian noise, whose kernel is far from low rank."""
    shape, path = (n_samples, noise), folder / f"{n_samples}-{noise}.npy"
    np.save(path, np.random.default_rng(0).normal(size=shape) if noise else example(n_samples))
    return path


def example(n_samples: int) -> np.ndarray:
    return plom.example_data(n_samples).to_numpy()


def fit(old: Path, folder: Path) -> None:
    print_header(["`fit`, N = 3,000", "1.0.0", "Now", "Speed", "ν", "m", "ε", "Angle of the spans"])
    for name, noise in {"The example (target 10, aim 30)": 0, "Noise in 25 columns": 25}.items():
        table, bases = (
            saved(folder, 3000, noise),
            {old: folder / "old.npy", HERE: folder / "new.npy"},
        )
        tries = [
            [measure(package, "fit", table, out) for package, out in bases.items()]
            for _ in range(TRIES)
        ]
        before, now = map(fastest, zip(*tries, strict=True))
        print_row(
            name,
            *(f"{x['seconds']:.2f} s" for x in (before, now)),
            f"{before['seconds'] / now['seconds']:.1f}",
            *(f"{before[x]:.4g}; {now[x]:.4g}" for x in ("nu", "m", "epsilon")),
            f"{subspace_angles(*map(np.load, bases.values())).max():.1e}",
        )


def growth(old: Path, folder: Path) -> None:
    print_header(["`fit`", "N", "ν", "Seconds", "Peak MB", "MB for the table and the fit"])
    tables, out = {n: saved(folder, n) for n in (5000, 50_000)}, folder / "g.npy"
    tries = [[measure(HERE, "fit", x, out) for x in tables.values()] for _ in range(TRIES)]
    small, large = map(fastest, zip(*tries, strict=True))
    hard = measure(HERE, "fit", saved(folder, 28_000, 25), out)
    largest = saved(folder, 100_000)
    for name, n, found in (
        ("The example", 5000, small),
        ("The example (target 120 s and 2,000 MB)", 50_000, large),
        ("The example, at the limit", 100_000, measure(HERE, "fit", largest, out)),
        ("Noise in 25 columns", 28_000, hard),
    ):
        sizes = (f"{found[x]:.0f}" for x in ("peak", "added"))
        print_row(name, f"{n:,}", found["nu"], f"{found['seconds']:.2f}", *sizes)
    ratios = (f"{large[x] / small[x]:.1f}" for x in ("seconds", "peak", "added"))
    print_row("Growth of the example (target ≤ 15)", 10, "", *ratios)
    for n, table in {50_000: tables[50_000], 100_000: largest}.items():
        one = measure(HERE, "sample", table, folder / f"learned-{n}.npy")
        print(
            f"\nOne chain at N = {n:,} takes {one['seconds']:.0f} s, with a peak of "
            f"{one['peak']:.0f} MB, and keeps {one['kept']:.0%} of the variance."
        )


def misses(store: Path, chains: int) -> np.ndarray:
    """By how much each of so many fresh chains misses each mean and variance."""
    h = plom.sample(plom.load(store), realizations=chains, seed=SEEDS, whitened=True)
    return np.hstack([h.mean(axis=1), (h**2).mean(axis=1) - 1]).compute()


def constrain(old: Path, folder: Path) -> None:
    """One solve's error varies twofold with its seed, so several are compared.

    Many fresh chains measure the first solve. The others are so near it that a few chains with the
    same noise measure their difference from it.
    """
    table, packages = saved(folder, 2000), {"1.0.0": old, "Now": HERE}
    found, first = {name: [] for name in packages}, None
    for seed, name in product(range(SEEDS), packages):
        run = measure(
            packages[name], "constrain", table, out := folder / f"{name}-{seed}.zarr", seed
        )
        first = misses(out, FRESH_CHAINS) if first is None else first
        errors = first.mean(axis=0) + (misses(out, PAIRED_CHAINS) - first[:PAIRED_CHAINS]).mean(0)
        run |= {"error": np.sqrt(np.mean(errors**2)), "worst": np.abs(errors).max()}
        found[name].append(run)
    headings = ["Error on fresh chains: root-mean-square", "Its range", "Worst moment"]
    print_header([f"`constrain`, N = 2,000, {SEEDS} seeds", "Mean seconds", "Chains", *headings])
    before, now = tables = [pd.DataFrame(runs) for runs in found.values()]
    for name, runs in zip(found, tables, strict=True):
        print_row(
            *(name, f"{runs.seconds.mean():.1f}", f"{runs.chains.mean():,.0f}"),
            f"{np.sqrt(np.mean(runs.error**2)):.4f}",
            *(f"{runs.error.min():.4f} to {runs.error.max():.4f}", f"{runs.worst.max():.4f}"),
        )
    gains = (f"{before[x].mean() / now[x].mean():.1f}" for x in ("seconds", "chains"))
    print_row("Gain (target 4, aim 10)", *gains, "", "", "")


def main() -> None:
    sections = {"fit": fit, "growth": growth, "constrain": constrain}
    if not set(chosen := sys.argv[1:] or sections) <= set(sections):
        sys.exit(__doc__)
    print(describe_machine())
    with release.checkout() as old, tempfile.TemporaryDirectory() as folder:
        for name in chosen:
            print(flush=True)
            sections[name](old, Path(folder))


if __name__ == "__main__":
    main()
