"""Large tables, against release 1.0.0: python -m benchmarks.large [fit] [growth] [constrain]

Times are CPU seconds with one thread, each in a process of its own.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.linalg import subspace_angles

import plom_dist as plom
from benchmarks import release
from benchmarks.__main__ import ONE_THREAD
from benchmarks.timing import describe_machine, print_header, print_row

HERE = Path(__file__).parents[1]
TRIES = 3
FRESH_CHAINS = 1024


def measure(package: Path, task: str, table: Path, out: Path) -> dict:
    command = [sys.executable, str(HERE / "benchmarks/large_child.py"), task, str(table), str(out)]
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
    for name, n, found in (
        ("The example", 5000, small),
        ("The example (target 120 s and 2,000 MB)", 50_000, large),
        ("Noise in 25 columns", 28_000, hard),
    ):
        sizes = (f"{found[x]:.0f}" for x in ("peak", "added"))
        print_row(name, f"{n:,}", found["nu"], f"{found['seconds']:.2f}", *sizes)
    ratios = (f"{large[x] / small[x]:.1f}" for x in ("seconds", "peak", "added"))
    print_row("Growth of the example (target ≤ 15)", 10, "", *ratios)
    one = measure(HERE, "sample", tables[50_000], folder / "learned.npy")
    print(
        f"\nOne chain at N = 50,000 takes {one['seconds']:.0f} s, with a peak of "
        f"{one['peak']:.0f} MB, and keeps {one['kept']:.0%} of the variance."
    )


def constrain(old: Path, folder: Path) -> None:
    errors = [f"Error on {FRESH_CHAINS:,} fresh chains: root-mean-square", "Worst"]
    print_header(["`constrain`, N = 2,000", "Seconds", "Chains", *errors])
    table, found = saved(folder, 2000), []
    for name, package in {"1.0.0": old, "Now": HERE}.items():
        found.append(measure(package, "constrain", table, out := folder / f"{name}.zarr"))
        h = plom.sample(plom.load(out), realizations=FRESH_CHAINS, seed=1, whitened=True).compute()
        misses = np.append(h.mean(axis=(0, 1)), np.square(h).mean(axis=(0, 1)) - 1)
        sizes = (f"{x:.4f}" for x in (np.sqrt(np.mean(misses**2)), np.abs(misses).max()))
        print_row(name, f"{found[-1]['seconds']:.1f}", f"{found[-1]['chains']:,}", *sizes)
    gains = (f"{found[0][x] / found[1][x]:.1f}" for x in ("seconds", "chains"))
    print_row("Gain (target 4, aim 10)", *gains, "", "")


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
