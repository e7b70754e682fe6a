"""The compiled chains against plain NumPy, draw for draw."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import plom_dist as plom
from plom_dist.chains.isde import kernel
from plom_dist.chains.seeds import stream_seeds
from plom_dist.chains.simd import DTYPES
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


def new_kernel(eta, q, precision, tilt=None):
    dynamics = plom.Dynamics(f0=3.0, dt=0.15, precision=precision)
    return kernel.Kernel(eta, None if q.shape[1] == len(q) else q, dynamics, tilt)


def kernel_chain(z, eta, q, precision, *, steps, tilt=None):
    seeds = stream_seeds(5, 0, len(z), range(7, 8))
    return new_kernel(eta, q, precision, tilt).run(z[None], seeds, (steps,))[0, 0]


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
    + [(600, 3, 4), (530, 30, 31)]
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
def test_skipping_far_centres_is_exact_to_rounding(nu, precision, monkeypatch):
    def step(extra):
        monkeypatch.setattr(kernel, "skip_margin", lambda *given: usual(*given) + extra)
        return kernel_chain(z, eta, q, precision, steps=1)

    (eta, q, z), usual = setting(200, nu, nu + 1), kernel.skip_margin
    every, skipping, careless = step(32), step(0), step(-usual(200, DTYPES[precision]))
    rounding = 2 * np.finfo(every.dtype).eps * np.abs(every).max()
    assert np.abs(skipping - every).max() <= rounding
    # The margin does decide what is skipped; at large nu one centre has nearly all the weight.
    assert nu > 9 or np.abs(careless - every).max() > rounding


@both_precisions
@pytest.mark.parametrize(
    ("n", "nu", "m"), [(120, 3, 120), (150, 24, 25), (300, 40, 41), (90, 67, 90)]
)
@pytest.mark.parametrize("list_bytes", [2500, 2**20])
def test_lists_miss_no_centre_that_comes_near(n, nu, m, list_bytes, precision, monkeypatch):
    """With lists for some tiles or for all, while points travel from one centre to another."""
    monkeypatch.setattr(kernel, "LISTED_FROM_NU", 1)
    monkeypatch.setattr(kernel, "LIST_BYTES", list_bytes)
    eta, q, z = setting(n, nu, m)
    tilt = Tilt(np.full(nu, 25 / nu**0.5), np.zeros((nu, nu)))
    assert_agrees(z, eta, q, precision, steps=8, tilt=tilt)


def test_lists_spare_most_of_the_scoring_at_large_nu():
    eta, q, _ = setting(400, 67, 68)
    chains = new_kernel(eta, q, "single")
    chains.run((q.T @ eta)[None], stream_seeds(5, 0, 68, range(1)), (20,))
    # The centres that a further step as long as the last would score are those nearly risen.
    assert (chains._field.heights[:, :-1] < -chains.dt * 67**0.5).mean() > 0.5


@pytest.mark.parametrize(("nu", "m"), [(5, 6), (30, 31), (30, 70)])
def test_a_chain_is_the_same_however_it_is_cut(nu, m, monkeypatch):
    """Into calls of one tile each, with a horizon on the way, and after another chain."""
    eta, q, z = setting(70, nu, m)
    whole = kernel_chain(z, eta, q, "single", steps=7)
    monkeypatch.setattr(kernel, "CALL_FLOPS", 1)
    cut = new_kernel(eta, q, "single").run(z[None], stream_seeds(5, 0, m, range(6, 8)), (3, 7))
    np.testing.assert_array_equal(cut[1, 1], whole)


@pytest.mark.parametrize("dtype", DTYPES.values())
@pytest.mark.parametrize("n", [4, 200, 50_000])
def test_the_bound_on_what_is_skipped(n, dtype):
    assert (n - 1) * 2.0 ** -kernel.skip_margin(n, dtype) < np.finfo(dtype).eps / 2


@pytest.mark.slow
@pytest.mark.parametrize(("cpu", "features"), [("haswell", "+avx,+avx2,+fma"), ("generic", "")])
def test_other_cpus(cpu, features):
    """The same tests, with the kernel compiled for narrower vectors."""
    from plom_dist.chains.registers import TARGET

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
