"""A chain step on one core: against pyplom's, and the matrix-multiply rate."""

import os
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from plom import utils as pyplom_utils
from plom.sampling import ItoSampler

import plom_dist as plom
from benchmarks.cpus import kinds_of_cpu
from benchmarks.timing import best_of, describe_machine, print_header, print_row, timed
from plom_dist.chains.block import distances
from plom_dist.generators.base import geometry_of
from plom_dist.runs.planning import sampling_block

TRIES = 15
GEMM = 1024
STEPS, SCORES = 30, 5e7  # pairs of points in one timed block, which lasts some 40 ms at nu = 9
PRECISIONS = ("single", "double")


def cases() -> list[tuple[str, pd.DataFrame, dict]]:
    """Each case's name, its data, and the options of its fit."""
    found = [("example", plom.example_data(n), {}) for n in (200, 400, 2000)]
    if not (folder := os.environ.get("PLOM_DIST_DATA")):
        print("PLOM_DIST_DATA is unset: the cases on public data are left out.")
        return found
    first = plom.read_table(Path(folder, "soize_benchmark1.mat"), samples_in="columns")
    building = plom.read_table(Path(folder, "building_response.csv"))
    fourth = plom.read_table(Path(folder, "soize_benchmark4.mat"))
    return [
        ("soize_benchmark1", first[:200], {"epsilon": 60}),
        ("soize_benchmark1", first, {}),
        *found,
        ("building_response", building, {}),
        ("soize_benchmark4", fourth, {"log": [401, 402], "pca_tol": 1e-3}),
    ]


def pyplom_chain(model: plom.Model, steps: int) -> None:
    """One chain with our N, nu, m and step. Its basis leaves out the constant vector."""
    basis = model.g(model.m + 1)[:, 1:]
    sampler = ItoSampler(
        f0=4.0, dr=np.pi * model.s_hat / 10, steps=steps, potential_method="cpp_eigen", verbose=0
    )
    if pyplom_utils._potential_lib is None:
        raise RuntimeError("pyplom's C++ core did not load, so the comparison would be unfair.")
    sampler.sample(np.linalg.lstsq(basis, model.eta)[0].T, model.eta, basis)


def step_seconds(model: plom.Model, precision: str) -> float:
    """With the seeding of the chains, and the laying out of their arrays."""
    dynamics, geometry = plom.Dynamics(precision=precision), geometry_of(model, model.m)
    block = sampling_block(model, realizations=1, m=None, steps=STEPS, dynamics=dynamics)
    block = replace(block, chains=range(max(1, round(SCORES / STEPS / model.n_samples**2))))
    return timed(partial(distances, geometry, block)) / (STEPS * len(block.chains))


def measure(model: plom.Model) -> dict:
    """Seconds a step, and the flops a second. Our time includes seeding; pyplom's does not."""
    matrix, extra = np.ones((GEMM, GEMM), np.float32), 30 if model.n_samples < 1000 else 4
    rivals = {
        **{kind: partial(step_seconds, model, kind) for kind in PRECISIONS},
        "short": partial(timed, partial(pyplom_chain, model, 1)),
        "long": partial(timed, partial(pyplom_chain, model, 1 + extra)),
        "gemm": partial(timed, lambda: matrix @ matrix),
    }
    times = best_of(rivals, TRIES)
    pyplom = (times["long"] - times["short"]) / extra
    return times | {"pyplom": pyplom, "rate": 2 * GEMM**3 / times["gemm"]}


def print_table() -> None:
    print_header(["Table", "N", "ν", "µs", "Times pyplom's speed", "In double", "Of the limit"])
    rates = []
    for name, data, options in cases():
        times = measure(model := plom.fit(data, **options))
        n, nu = model.eta.shape
        rates.append(times["rate"] / 1e9)
        print_row(
            *(name, f"{n:,}", nu, f"{times['single'] * 1e6:,.0f}"),
            *(f"{times['pyplom'] / times[kind]:.1f}" for kind in PRECISIONS),
            f"{4 * n * nu * (n + model.m) / times['rate'] / times['single']:.0%}",
        )
    print(f"\nThe limit: {min(rates):.0f} to {max(rates):.0f} Gflop/s in float32.")


def main() -> None:
    for kind, environment in kinds_of_cpu().items():
        print(f"With {kind}: ", end="", flush=True)
        subprocess.run([sys.executable, "-m", __name__], env=environment, check=True)
    print(
        "Targets against pyplom, least / aim. At ν = 9: 20 / 26 with AVX2, 8 / 12 in double, and "
        "an aim of 30 with AVX-512. At ν = 67: 25 / 40."
    )


if __name__ == "__main__":
    print(describe_machine(), end="\n\n", flush=True)
    print_table()
