"""The chains' law, against exact sums and an independent implementation."""

import numpy as np
import pytest

import plom_dist as plom
from tests import oracle
from tests.allowed import allows

both_precisions = pytest.mark.parametrize("precision", ["single", "double"])


@pytest.mark.slow
@both_precisions
@allows("have collapsed")
def test_long_chains_reach_the_exact_distance(tiny_model, precision):
    dynamics = plom.Dynamics(f0=1.5, dt=0.06, precision=precision)
    curve = plom.study(tiny_model, realizations=1500, steps=1500, dynamics=dynamics, seed=1)
    assert (np.abs(curve.d2[:, 0] - oracle.TINY_D2) < 4 * curve.stderr[:, 0]).all()
    assert (curve.stderr < 0.015 * curve.d2).all()


@both_precisions
def test_lemma_7_2_from_the_density(small_model, precision):
    dynamics = plom.Dynamics(start="kde", precision=precision)
    at = plom.study(small_model, m=37, realizations=4000, dynamics=dynamics, seed=2).squeeze()
    assert abs(at.d2 - (1 + 37 / 36)) < 4 * at.stderr < 0.03


@both_precisions
@pytest.mark.parametrize("start", ["data", "kde"])
@allows("have collapsed")
def test_the_reference_curve(paper_model, reference, start, precision):
    rows = reference["curve"][f"start_{start}"]
    curve = plom.study(
        paper_model,
        m=[row["m"] for row in rows],
        steps=[row["steps"] for row in rows],
        realizations=128,
        dynamics=plom.Dynamics(start=start, precision=precision),
        seed=0 if precision == "single" else 1,
    )
    for row in rows:
        at = curve.sel(m=row["m"], steps=row["steps"])
        assert abs(at.d2 - row["d2"]) < 4 * np.hypot(at.stderr, row["stderr"]), row


@pytest.mark.slow
def test_standard_errors_are_calibrated(small_model):
    truth = plom.study(small_model, m=[4, 37], realizations=40_000, seed=1000).d2
    runs = (plom.study(small_model, m=[4, 37], seed=seed, workers=1) for seed in range(200))
    covered = np.mean([np.abs(run.d2 - truth) < 1.96 * run.stderr for run in runs], axis=0)
    assert np.abs(covered - 0.95).max() < 3 * np.sqrt(0.95 * 0.05 / 200), covered
