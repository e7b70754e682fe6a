"""The compiled chains against plain NumPy, draw for draw."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import plom_dist as plom
from benchmarks.assembly import inner_loops
from plom_dist.chains import registers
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


def new_kernel(eta, q, precision, tilt=None, start="data"):
    dynamics = plom.Dynamics(f0=3.0, dt=0.15, start=start, precision=precision)
    return kernel.CompiledChains(eta, None if q.shape[1] == len(q) else q, dynamics, tilt)


def kernel_chain(z, eta, q, precision, *, steps, **options):
    seeds = stream_seeds(5, 0, len(z), range(7, 8))
    return new_kernel(eta, q, precision, **options).run(z[None], seeds, (steps,))[0, 0]


def assert_agrees(z, eta, q, precision, *, steps=1, tilt=None, **options):
    sequence = np.random.SeedSequence(5, spawn_key=(0, len(z), 7))
    extra = vars(tilt) if tilt else {}
    expected = oracle.chain(z, eta, q, sequence, steps=steps, f0=3.0, dt=0.15, **extra)
    found = kernel_chain(z, eta, q, precision, steps=steps, tilt=tilt, **options)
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
@pytest.mark.parametrize("start", ["data", "kde"])
@pytest.mark.parametrize(("n", "nu"), [(300, 1), (60, 40)])
def test_points_that_start_at_other_centres(n, nu, start, precision):
    """Their own centres then give a floor that is far too low."""
    eta, q, z = setting(n, nu, n)
    assert_agrees(z[::-1], eta, q, precision, steps=3, start=start)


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


@both_precisions
@pytest.mark.parametrize(("n", "nu", "m", "spared"), [(400, 1, 2, 0.01), (400, 67, 68, 0.4)])
def test_heights_bound_the_scores_that_they_spare(n, nu, m, spared, precision, monkeypatch):
    """With one component the bound is tight, and with many it spares most of the scoring."""
    monkeypatch.setattr(kernel, "LISTED_FROM_NU", 1)
    eta, q, _ = setting(n, nu, m)
    order = np.argsort(eta[:, 0])  # so that a tile's points lie together
    eta, q = eta[order], q[order]
    chains, (s, s_hat) = new_kernel(eta, q, precision), oracle.bandwidths(n, nu)
    centres, field = s_hat / s * eta, chains._field
    for steps in (2, 5, 9):
        chains.run((q.T @ eta)[None], stream_seeds(5, 0, m, range(1)), (steps,))
        scores = centres @ field.points - np.square(centres).sum(axis=1)[:, None] / 2
        above = scores / s_hat**2 / np.log(2) - field.floor[:, None]
        heights = (above * chains._centres.slowness[:, None]).max(axis=2)
        slack = (field.heights[:, :n] - heights) / chains._centres.lengths[:n]
        assert slack.min() > -1e-3
        assert (slack > 1e-2).mean() > spared  # these were not scored in the last step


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
@pytest.mark.parametrize(
    ("triple", "features", "precision"),
    [
        ("x86_64", "+avx512f", "single"),
        ("x86_64", "+avx", "double"),
        ("aarch64", "+neon", "double"),
        ("x86_64", "", "single"),
    ],
)
def test_other_cpus(triple, features, precision):
    """The same tests with another CPU's layout, which LLVM fits to this one's registers."""
    if registers.layout_for(triple, features) == registers.LAYOUT:
        pytest.skip("this CPU's own layout has been tested already")
    script = f"""if True:
        import pytest
        from plom_dist.chains import registers
        registers.LAYOUT = registers.layout_for({triple!r}, {features!r})
        chosen = "{precision} and not other_cpus"
        files = [{__file__!r}, {str(Path(__file__).with_name("test_lists.py"))!r}]
        raise SystemExit(pytest.main(["-q", "-p", "no:cacheprovider", *files, "-k", chosen]))
    """
    # The last case also has no fused multiply-add.
    plain = {} if features else {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    run = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | plain,
        cwd=Path(__file__).parents[3],
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout


@pytest.mark.slow
@both_precisions
def test_the_products_fit_the_registers_of_neon(precision):
    products = [loop for loop in inner_loops("neoverse-n1", precision) if loop.is_product]
    assert max(len(loop.registers) for loop in products) == 24
    assert not any(loop.spills for loop in products)
