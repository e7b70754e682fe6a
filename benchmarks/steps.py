"""A chain step on one core: against pyplom's, release 1.0.0's, and the matrix-multiply rate."""

import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from plom import utils as pyplom_utils
from plom.sampling import ItoSampler

import plom_dist as plom
from benchmarks.cpus import kinds_of_cpu
from benchmarks.stepper import Stepper, of_release
from benchmarks.timing import best_of, describe_machine, print_header, print_row, timed

TRIES = 15
GEMM = 1024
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


def measure(ours: Stepper, released: Callable) -> dict:
    """Seconds a step, and the flops a second. Our time includes seeding; pyplom's does not."""
    matrix, extra = np.ones((GEMM, GEMM), np.float32), 30 if ours.model.n_samples < 1000 else 4
    rivals = {
        **{("ours", kind): partial(ours.step_seconds, kind) for kind in PRECISIONS},
        **{("released", kind): partial(released, "step_seconds", kind) for kind in PRECISIONS},
        "short": partial(timed, partial(pyplom_chain, ours.model, 1)),
        "long": partial(timed, partial(pyplom_chain, ours.model, 1 + extra)),
        "gemm": partial(timed, lambda: matrix @ matrix),
    }
    times = best_of(rivals, TRIES)
    pyplom = (times["long"] - times["short"]) / extra
    return times | {"pyplom": pyplom, "rate": 2 * GEMM**3 / times["gemm"]}


def print_table(released: Callable) -> None:
    ratios = ["Times pyplom", "In double", "Of the limit", "Times 1.0.0", "In double"]
    print_header(["Data", "N", "ν", "µs", "pyplom, µs", *ratios])
    ours, rates, differences = Stepper(), [], dict.fromkeys(PRECISIONS, 0.0)
    for name, data, options in cases():
        ours.fit(data, options)
        released("fit", data, options | {"epsilon": ours.model.epsilon, "m": ours.model.m})
        released("adopt", {x: getattr(ours.geometry, x) for x in ("eta", "basis", "tile_order")})
        for kind in PRECISIONS:
            change = np.abs(ours.distances(kind) / released("distances", kind) - 1).max()
            differences[kind] = max(differences[kind], change)
        times, (n, nu) = measure(ours, released), ours.model.eta.shape
        rates.append(times["rate"] / 1e9)
        print_row(
            *(name, f"{n:,}", nu),
            *(f"{times[who] * 1e6:,.0f}" for who in (("ours", "single"), "pyplom")),
            *(f"{times['pyplom'] / times['ours', kind]:.1f}" for kind in PRECISIONS),
            f"{4 * n * nu * (n + ours.model.m) / times['rate'] / times['ours', 'single']:.0%}",
            *(f"{times['released', kind] / times['ours', kind]:.2f}" for kind in PRECISIONS),
        )
    print(f"\nThe limit: {min(rates):.0f} to {max(rates):.0f} Gflop/s in float32.")
    changes = ", ".join(f"{change:.0e} in {kind}" for kind, change in differences.items())
    print(f"A chain's d² differs from that of 1.0.0, relatively, by at most {changes}.")


def main() -> None:
    for kind, environment in kinds_of_cpu().items():
        print(f"With {kind}: ", end="", flush=True)
        subprocess.run([sys.executable, "-m", __name__], env=environment, check=True)
    print(
        "Targets against pyplom, least / aim. At ν = 9: 20 / 26 with AVX2, 8 / 12 in double, and "
        "an aim of 30 with AVX-512. At ν = 67: 25 / 40. No row slower than 1.0.0."
    )


if __name__ == "__main__":
    print(describe_machine(), end="\n\n", flush=True)
    with of_release() as call:
        print_table(call)
