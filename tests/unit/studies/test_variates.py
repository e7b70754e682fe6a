"""A study with control variates: the same d², a smaller honest error, and the same resuming."""

import logging

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import plom_dist as plom
from plom_dist.chains.isde import controls
from plom_dist.chains.isde.kernel import CompiledChains
from plom_dist.chains.seeds import stream_seeds
from plom_dist.method.dynamics import default_dt
from plom_dist.studies import chains, recipe
from plom_dist.studies.record import record_of
from plom_dist.studies.variates import cross_fitted, weights_of
from tests import oracle
from tests.unit.chains.test_kernel import setting

ASKED = {"m": [4, 20], "steps": [4, 20], "seed": 3, "control_variates": True}


@pytest.fixture(scope="module")
def model():
    return plom.fit(oracle.curved_data(20))


@pytest.mark.parametrize(("n", "nu", "m"), [(33, 3, 5), (21, 2, 21)])
def test_the_sums_against_plain_numpy(n, nu, m):
    (eta, q, z), f0, dt, steps = setting(n, nu, m), 3.0, 0.15, 6
    kernel = CompiledChains(
        eta, None if m == n else q, plom.Dynamics(f0, dt=dt, precision="double"), None
    )
    seeds = stream_seeds(5, 0, m, range(6, 8))
    states, sums = kernel.run_with_controls(z[None], seeds, (2, steps))
    np.testing.assert_array_equal(states, kernel.run(z[None], seeds, (2, steps)))

    bits, beta = np.random.SFC64(np.random.SeedSequence(5, spawn_key=(0, m, 7))), f0 * dt / 4
    y, *noises = (oracle.normals(bits, z.size).reshape(nu, m).T for _ in range(steps + 1))
    target, forces, products = q.T @ eta, [], []
    opening = [(y**2 - 1).sum(), (y * target).sum(), (y * (z - target)).sum()]
    for noise in noises:
        z = z + dt / 2 * y
        forces.append(q.T @ oracle.force(q @ z, eta))
        known = noise - 1 / noise, z - target, y, forces[-1] / np.log(2), forces[0] / np.log(2)
        products.append([(noise * x).sum() for x in (*known, target)])
        y = ((1 - beta) * y + dt * forces[-1] + np.sqrt(f0 * dt) * noise) / (1 + beta)
        z = z + dt / 2 * y
    products = np.array(products) * np.sqrt(f0 * dt) / (1 + beta)
    pole = controls.POLE ** (dt / default_dt(oracle.bandwidths(n, nu)[1]))
    filters = [products.cumsum(axis=0), lfilter([1], [1, -pole], products, axis=0)]
    while len(filters) < controls.FILTERS:
        filters.append(lfilter([-pole, 1], [1, -pole], filters[-1], axis=0))
    for found, step in zip(sums[1], (2, steps), strict=True):
        expected = [*np.array(filters)[:, step - 1].T.ravel(), *opening]
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_pilot_s_chain_has_no_say_in_its_own_weights():
    """That keeps it unbiased: a change of its distance passes through whole."""
    pilot = np.random.default_rng(0).standard_normal((200, 2, 6)).cumsum(axis=-1)
    moved = pilot.copy()
    moved[17, :, 0] += 50
    after, before = (cross_fitted(x, weights_of(x)) for x in (moved, pilot))
    np.testing.assert_allclose((after - before)[17], 50)


@pytest.mark.parametrize("start", ["data", "kde"])
@pytest.mark.slow
def test_it_agrees_with_many_plain_chains(model, start):
    asked = ASKED | {"dynamics": plom.Dynamics(start=start)}
    own = plom.study(model, **asked, realizations=3000)
    plain = plom.study(model, **asked | {"control_variates": False, "seed": 4}, realizations=12_000)
    assert (abs(own.d2 - plain.d2) < 4 * np.hypot(own.stderr, plain.stderr)).all()
    gains = 4 * (plain.stderr / own.stderr) ** 2
    assert (gains > (2 if start == "data" else 0.9)).all()


def test_it_finds_the_exact_stationary_distance():
    model = plom.fit(oracle.TINY_DATA, epsilon=2)
    asked = {"steps": 400, "dynamics": plom.Dynamics(dt=0.1, f0=1.5), "control_variates": True}
    curve = plom.study(model, m=[1, 6], realizations=3000, seed=0, **asked).isel(steps=0)
    assert (abs(curve.d2 - np.array(oracle.TINY_D2)[[0, 5]]) < 4 * curve.stderr).all()


@pytest.mark.parametrize("count", [1, 2, 9, 30, 70])
@pytest.mark.slow
def test_few_chains_are_not_much_worse_than_plain_ones(model, count):
    own, plain = (
        plom.study(model, m="2-20", realizations=count, seed=0, control_variates=x)
        for x in (True, False)
    )
    assert own.d2.notnull().all() and (own.realizations == count).all()
    assert count == 1 or np.square(own.stderr).sum() < 1.3 * np.square(plain.stderr).sum()


@pytest.mark.parametrize(
    "goals",
    [
        [{"realizations": count} for count in (50, 500, 1000, 1300)],
        [{"target_error": error} for error in (0.03, 0.01, 0.003)],
    ],
)
@pytest.mark.slow
def test_extending_gives_what_one_run_does(model, tmp_path, goals):
    for goal in goals:
        extended = plom.study(model, **ASKED, **goal, out=tmp_path / "run.zarr")
    whole = plom.study(model, **ASKED, **goals[-1], workers=1)
    assert whole.realizations.max() > 1000 and whole.get("target_met", np.True_).all()
    for curve in (extended, plom.load(tmp_path / "run.zarr")):
        xr.testing.assert_allclose(curve[["d2", "stderr"]], whole[["d2", "stderr"]], rtol=1e-9)
        assert curve.attrs["control_variates"] and "control variates" in plom.summarize(curve)
    assert "--control-variates" in recipe.commands(record_of(whole))
    with pytest.raises(plom.PlomError, match="control_variates is True there"):
        plom.study(model, **ASKED | {"control_variates": False}, out=tmp_path / "run.zarr")


@pytest.mark.parametrize("controlled", [False, True])
def test_a_long_plain_study_mentions_it(model, controlled, caplog, monkeypatch):
    asked = ASKED | {"control_variates": controlled}
    cost = plom.study(model, **asked, realizations=10**8, dry_run=True)
    assert cost.attrs["core_hours"] > 0 and ("control_v" in str(cost.attrs["notes"])) != controlled
    with caplog.at_level(logging.INFO, "plom_dist"):
        plom.study(model, **asked, realizations=1000)
        assert "control_variates" not in caplog.text
        monkeypatch.setattr(chains, "LONG_SECONDS", 0.01)
        plom.study(model, **asked, realizations=1000)
    assert caplog.text.count("control_variates") == (not controlled)
