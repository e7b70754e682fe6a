"""A chain step on one core, against pyplom's and against the core's matrix-multiply rate."""

import os
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numba
import numpy as np
from plom import utils as pyplom_utils
from plom.sampling import ItoSampler

import plom_dist as plom
from benchmarks.timing import best_times, print_header, print_row
from plom_dist.chains import compiled
from plom_dist.chains.block import chain_seconds, distances
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.isde import verlet
from plom_dist.chains.isde.sampler import Isde
from plom_dist.runs.planning import sampling_block

TRIES = 9
GEMM = 1024


def cases() -> list[tuple[str, plom.Model, int]]:
    """Each case's name and model, and the least ratio to pyplom that is its target."""
    found = [("example", plom.fit(plom.example_data(n)), 20) for n in (200, 400, 2000)]
    if not (folder := os.environ.get("PLOM_DIST_DATA")):
        print("PLOM_DIST_DATA is unset: the cases on public data are left out.")
        return found
    first = plom.read_table(Path(folder, "soize_benchmark1.mat"), samples_in="columns")
    building = plom.read_table(Path(folder, "building_response.csv"))
    fourth = plom.read_table(Path(folder, "soize_benchmark4.mat"))
    return [
        ("soize_benchmark1", plom.fit(first[:200], epsilon=60), 20),
        ("soize_benchmark1", plom.fit(first), 20),
        *found,
        ("building_response", plom.fit(building), 14),
        ("soize_benchmark4", plom.fit(fourth, log=[401, 402], pca_tol=1e-3), 7),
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


def measure(model: plom.Model) -> tuple[dict, float]:
    """Seconds a step, and the flops a second. Our time includes seeding; pyplom's does not."""
    geometry, matrix = Geometry.of(model, model.m), np.ones((GEMM, GEMM), np.float32)
    block = sampling_block(model, realizations=1, m=None, steps=30, dynamics=None)
    block = replace(block, chains=range(max(1, int(0.04 / chain_seconds(geometry, block)))))
    double = replace(block, sampler=Isde(replace(block.sampler.dynamics, precision="double")))
    extra = 30 if model.n_samples < 1000 else 4
    rivals = {
        "single": partial(distances, geometry, block),
        "double": partial(distances, geometry, double),
        "short": partial(pyplom_chain, model, 1),
        "long": partial(pyplom_chain, model, 1 + extra),
        "gemm": lambda: matrix @ matrix,
    }
    times = best_times(rivals, TRIES)
    step = {name: times[name] / (30 * len(block.chains)) for name in ("single", "double")}
    return {**step, "pyplom": (times["long"] - times["short"]) / extra}, 2 * GEMM**3 / times["gemm"]


def vector_widths() -> str:
    """The registers of the packed multiply-adds in the kernel's x86 assembly."""
    (signature,) = compiled._kernels["run_chains_float32"].signatures
    kernel = numba.njit(signature, **compiled.JIT_OPTIONS)(verlet.run_chains)
    found = re.findall(
        r"vfn?m(?:add|sub)\d+(p[sd])\s.*%([xyz]mm)\d+\n", kernel.inspect_asm(signature)
    )
    return ", ".join(f"{found.count(kind)} {kind[0]} on {kind[1]}" for kind in sorted(set(found)))


def main() -> None:
    times = ["µs a step", "pyplom, µs", "Times pyplom", "Target", "In double", "Of the limit"]
    print_header(["Data", "N", "ν", "m", *times])
    rates = []
    for name, model, target in cases():
        (step, rate), (n, nu) = measure(model), model.eta.shape
        rates.append(rate / 1e9)
        print_row(
            *(name, n, nu, model.m),
            *(f"{step[who] * 1e6:,.0f}" for who in ("single", "pyplom")),
            f"{step['pyplom'] / step['single']:.1f}",
            target,
            f"{step['pyplom'] / step['double']:.1f}",
            f"{4 * n * nu * (n + model.m) / rate / step['single']:.0%}",
        )
    print(f"\nThe limit: {min(rates):.0f} to {max(rates):.0f} Gflop/s in float32.")
    print(
        f"Packed multiply-adds (ps: the force and projections; pd: the noise): {vector_widths()}."
    )
