"""The compiled chains against plain NumPy, draw for draw."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import plom_dist as plom
from plom_dist.chains.compiled import run_compiled
from plom_dist.chains.isde import operands
from plom_dist.chains.isde.verlet import run_chains
from plom_dist.chains.seeds import stream_seeds
from plom_dist.method.dynamics import Tilt
from tests import oracle

TOLERANCE = {"single": 2e-5, "double": 1e-12}
both_precisions = pytest.mark.parametrize("precision", TOLERANCE)


def setting(n, nu, m):
    """Whitened data, an orthonormal basis, and a state near the data."""
    rng = np.random.default_rng([n, nu, m])
    eta = np.linalg.qr(rng.standard_t(4, size=(n, nu)))[0] * np.sqrt(n - 1)
    q = np.eye(n) if m == n else np.linalg.qr(np.hstack([eta, rng.normal(size=(n, n))]))[0][:, :m]
    return eta, q, q.T @ (0.8 * eta + 0.3 * rng.normal(size=eta.shape))


def kernel_chain(z, eta, q, precision, *, steps, tilt=None, margin=None):
    dynamics = plom.Dynamics(f0=3.0, dt=0.15, precision=precision)
    given = operands.operands(eta, None if q.shape[1] == len(q) else q, dynamics, tilt)
    if margin is not None:
        given.margin[:] = margin
    out = np.empty((1, 1, *z.T.shape), given.centres.dtype)
    starts, seeds = np.array([z.T], out.dtype), stream_seeds(5, 0, len(z), range(7, 8))
    run_compiled(run_chains, out, starts, seeds, np.array([steps]), given, operands.scratch(given))
    return out[0, 0].T


def assert_agrees(z, eta, q, precision, *, steps=1, tilt=None):
    sequence = np.random.SeedSequence(5, spawn_key=(0, len(z), 7))
    extra = vars(tilt) if tilt else {}
    expected = oracle.chain(z, eta, q, sequence, steps=steps, f0=3.0, dt=0.15, **extra)
    found = kernel_chain(z, eta, q, precision, steps=steps, tilt=tilt)
    assert np.abs(found - expected).max() < TOLERANCE[precision] * np.abs(expected).max()


@both_precisions
@pytest.mark.parametrize(
    ("n", "nu", "m"),
    [(4, 1, 1), (5, 1, 5), (17, 3, 4), (33, 13, 17), (200, 9, 10), (101, 67, 68), (47, 25, 47)]
    + [(31, nu, 19) for nu in (2, 4, 5, 6, 7, 8, 10, 11, 12)],
)
def test_one_step(n, nu, m, precision):
    eta, q, z = setting(n, nu, m)
    assert_agrees(z, eta, q, precision)


@both_precisions
def test_several_steps(precision):
    eta, q, z = setting(45, 5, 6)
    assert_agrees(z, eta, q, precision, steps=10)


@both_precisions
@pytest.mark.parametrize("distance", [30, 1e4, 1e9])
def test_points_far_from_every_centre(distance, precision):
    eta, q, z = setting(37, 5, 37)
    assert_agrees(distance * z, eta, q, precision)


@both_precisions
@pytest.mark.parametrize("m", [6, 23])
@pytest.mark.parametrize("coupled", [0, 1])
def test_tilted_steps(m, coupled, precision):
    eta, q, z = setting(23, 5, m)
    quadratic = np.diag([0.3, -0.2, 0.1, 0.0, -0.4]) + 0.05 * coupled
    assert_agrees(z, eta, q, precision, steps=2, tilt=Tilt(np.arange(5.0) - 1, quadratic))


@both_precisions
@pytest.mark.parametrize("nu", [9, 27, 67])
def test_skipping_far_centres_is_exact_to_rounding(nu, precision):
    eta, q, z = setting(200, nu, nu + 1)
    every, skipping, careless = (
        kernel_chain(z, eta, q, precision, steps=1, margin=x) for x in (np.inf, None, 0.0)
    )
    rounding = 2 * np.finfo(every.dtype).eps * np.abs(every).max()
    assert np.abs(skipping - every).max() <= rounding
    # The margin does decide what is skipped; at large nu one centre has nearly all the weight.
    assert nu > 9 or np.abs(careless - every).max() > rounding


@pytest.mark.parametrize("dtype", operands.DTYPES.values())
@pytest.mark.parametrize("n", [4, 200, 10_000])
def test_the_bound_on_what_is_skipped(n, dtype):
    assert (n - 1) * 2.0 ** -operands.skip_margin(n, dtype) < np.finfo(dtype).eps / 2


@pytest.mark.slow
@pytest.mark.parametrize(("cpu", "features"), [("haswell", "+avx,+avx2,+fma"), ("generic", "")])
def test_other_cpus(cpu, features):
    """The same tests, with the kernel compiled for narrower vectors."""
    from plom_dist.chains.simd import TARGET

    if not all(feature in TARGET[2] for feature in features.split(",")):
        pytest.skip(f"this CPU cannot run code for {cpu}")
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__]
    run = subprocess.run(
        [*command, "-k", "single and not other_cpus"],
        env={**os.environ, "NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features},
        cwd=Path(__file__).parents[3],
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout
