"""A coupled study: the same d² as plain chains give, from fewer, and the same resuming."""

import json
import logging
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.random.bit_generator import ISeedSequence

import plom_dist as plom
from plom_dist.model import maps_of
from plom_dist.studies import chains, recipe
from plom_dist.studies.coupled.tally import CoupledTally
from plom_dist.studies.record import record_of
from tests import oracle
from tests.allowed import allows

ASKED = {"m": "5-16", "steps": [3, 8], "seed": 3, "coupled": True}
FIGURES = ["d2", "stderr", "realizations", "difference_stderr", "drift_stderr"]


@pytest.fixture(scope="module")
def model():
    return plom.fit(oracle.curved_data(20))


@pytest.fixture(scope="module")
def curve(model):
    return plom.study(model, **ASKED, effective_realizations=2000)


class Words(ISeedSequence):
    def __init__(self, words):
        self.words = words

    def generate_state(self, n_words, dtype):
        return self.words


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-9), ("single", 1e-4)])
def test_every_m_gets_the_first_rows_of_one_noise(small_model, precision, tolerance):
    eta, orders, steps, dynamics = small_model.eta, [3, 16, 17, 36], 4, {"f0": 4.0, "dt": 0.15}
    moves = plom.Dynamics(**dynamics, precision=precision)
    asked = {"steps": steps, "realizations": 2, "seed": 7, "dynamics": moves, "coupled": True}
    curve = plom.study(small_model, m=orders, **asked)
    distances = np.zeros((2, len(orders)))
    for k in range(2):
        words = np.random.SeedSequence(7, spawn_key=(14, k)).generate_state(9, np.uint64)
        streams = [np.random.SFC64(Words(x)) for x in words.reshape(3, 3)]
        noise = [
            np.vstack([oracle.normals(bits, 48).reshape(3, 16).T for bits in streams])
            for _ in range(1 + steps)
        ]
        for place, m in enumerate(orders):
            q = maps_of(small_model).basis[:, :m]
            z = oracle.chain(q.T @ eta, eta, q, 0, steps=steps, noise=noise, **dynamics)
            distances[k, place] = oracle.distances(q @ z, eta)
    np.testing.assert_allclose(curve.d2[:, 0], distances.mean(axis=0), tolerance)
    errors = np.diff(distances).std(axis=0, ddof=1) / np.sqrt(2)
    np.testing.assert_allclose(curve.difference_stderr[1:, 0], errors, 30 * tolerance)


@pytest.mark.slow
def test_it_gives_the_d2_and_the_errors_of_more_plain_chains(model, curve):
    plain = plom.study(model, **ASKED | {"coupled": False, "seed": 4}, realizations=2000)
    both = plom.study(model, **ASKED, effective_realizations=2000, control_variates=True)
    for coupled in (curve, both):
        assert (abs(coupled.d2 - plain.d2) < 4 * np.hypot(coupled.stderr, plain.stderr)).all()
        assert coupled.target_met.all() and (coupled.effective_realizations >= 2000).all()
        assert (coupled.stderr < 1.25 * plain.stderr).all()  # each knows its error to 4%
        assert coupled.realizations.sum() < 0.6 * plain.realizations.sum()
    assert (curve.difference_stderr[1:] < 0.8 * np.sqrt(2) * curve.stderr[1:]).all()


@pytest.mark.slow
@allows("have collapsed")
def test_it_finds_the_exact_stationary_distance(tiny_model):
    asked = {"steps": 300, "dynamics": plom.Dynamics(dt=0.1, f0=1.5), "coupled": True}
    curve = plom.study(tiny_model, target_error=0.02, seed=0, **asked).isel(steps=0)
    assert (abs(curve.d2 - oracle.TINY_D2) < 4 * curve.stderr).all()


def test_the_verdict_rests_on_the_errors_of_the_differences(model):
    curve = plom.study(model, m="15-19", steps=3, realizations=24, seed=0, coupled=True)
    first, second = curve.isel(m=0, steps=0), curve.isel(m=1, steps=0)
    assert second.difference == pytest.approx(float(second.d2 - first.d2))
    assert curve.best_m == 15 and not curve.tied.any()
    for gap, is_tied in ((1.5, True), (3.0, False)):
        edited = curve.sel(m=[15, 16]).copy(deep=True)
        edited.d2[1] = first.d2 + gap * second.difference_stderr
        assert gap * second.difference_stderr < 1.9 * np.hypot(first.stderr, second.stderr)
        assert bool(len(plom.to_dict(edited)["best"][0]["tied"])) == is_tied


@pytest.mark.parametrize("controlled", [False, True])
def test_a_stopped_run_ends_as_an_unbroken_one(model, tmp_path, monkeypatch, controlled):
    """It stops in the first stage, or the pilot, and then within a stage that was planned."""
    asked = ASKED | {"m": "13-17", "effective_realizations": 15_000 if controlled else 1500}
    asked |= {"steps": 8, "control_variates": controlled}
    whole, add, path = plom.study(model, **asked, workers=1), CoupledTally.add, tmp_path / "x.zarr"
    for stop in (300, 0.7 * whole.realizations.sum().item()):

        def add_some(tally, *arguments, stop=stop):
            add(tally, *arguments)
            if tally.counts.sum() > stop:
                raise KeyboardInterrupt

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(CoupledTally, "add", add_some)
            plom.study(model, **asked, out=path)
        assert "unfinished" in plom.load(path).attrs["warnings"][0]
    for curve in (plom.study(model, **asked, out=path, workers=3), plom.load(path)):
        xr.testing.assert_allclose(curve[FIGURES], whole[FIGURES], rtol=1e-9)
        assert curve.attrs["finished"]
    np.testing.assert_allclose(xr.open_zarr(path).d2, whole.d2, rtol=1e-9)


@pytest.mark.parametrize("controlled", [False, True])
def test_more_realizations_give_what_one_run_does(model, tmp_path, controlled):
    asked = ASKED | {"m": "14-17", "control_variates": controlled}
    for count in (1, 70, 401):
        extended = plom.study(model, **asked, realizations=count, out=tmp_path / "x.zarr")
    whole = plom.study(model, **asked, realizations=401)
    xr.testing.assert_allclose(extended[FIGURES], whole[FIGURES], rtol=1e-9)
    assert (whole.realizations == 401).all()


def test_more_orders_lean_on_those_in_the_store(model, curve, tmp_path):
    asked = ASKED | {"effective_realizations": 2000, "out": tmp_path / "x.zarr"}
    first = plom.study(model, **asked | {"m": [5, 13, 15, 16]})
    added = plom.study(model, **asked | {"m": 14})
    assert added.m == 14 and added.target_met and added.realizations.max() < 1200
    whole = plom.load(tmp_path / "x.zarr")
    assert whole.target_met.all() and (whole.realizations >= first.realizations).all()
    assert (added.d2 == whole.d2).all() and (abs(whole.d2 - curve.d2) < 4 * curve.stderr).all()
    with pytest.raises(plom.PlomError, match="coupled is True there and False here"):
        plom.study(model, m=5, steps=[3, 8], out=tmp_path / "x.zarr")
    assert xr.open_zarr(tmp_path / "x.zarr").attrs["plom_dist_format"] == 4


def test_it_is_saved_shown_and_repeated(curve, tmp_path):
    plom.save(curve.sel(m=[6, 9]), tmp_path / "x.zarr")
    xr.testing.assert_identical(plom.load(tmp_path / "x.zarr"), curve)
    assert "coupled" in plom.summarize(curve) and plom.to_dict(curve)["coupled"] is True
    assert "--effective-realizations 2000 --coupled" in " ".join(
        recipe.commands(record_of(curve)).replace("\\", "").split()
    )


def test_both_starts_and_constraints(model):
    asked = {"m": "12-14", "steps": 2, "seed": 0, "check_stationarity": True}
    plain = plom.study(model, **asked, realizations=300)
    curve = plom.study(model, **asked, effective_realizations=500, coupled=True)
    errors = np.hypot(curve.stderr_other_start, plain.stderr_other_start)
    assert (abs(curve.d2_other_start - plain.d2_other_start) < 4 * errors).all()
    assert (curve.stationarity != "unchecked").all()
    kept = plom.constrain(model, steps=5, seed=0)
    plain, curve = (plom.study(kept, realizations=400, seed=0, coupled=x) for x in (False, True))
    assert abs(curve.d2 - plain.d2) < 4 * np.hypot(curve.stderr, plain.stderr)


def test_a_partition_s_groups_are_coupled_too():
    model = plom.fit(oracle.curved_data(20), partition=[[1, 2], [3]])
    asked = {"m": "14-16", "steps": 4, "seed": 0, "sizes": 16, "subsets": 2}
    plain = plom.study(model, **asked, realizations=300)
    curve = plom.study(model, **asked, realizations=300, coupled=True, control_variates=True)
    assert (abs(curve.d2 - plain.d2) < 4 * np.hypot(curve.stderr, plain.stderr)).all()
    assert (curve.difference_stderr[1:] < curve.stderr[1:]).all()
    errors = np.hypot(curve.stderr_by_size, plain.stderr_by_size)
    assert (abs(curve.d2_by_size - plain.d2_by_size) < 4 * errors).all()


def test_a_target_beyond_the_limit_warns(model):
    with pytest.warns(plom.PlomWarning, match="m = 5-6 did not reach the target error within 200"):
        plom.study(model, **ASKED | {"m": "5-6"}, effective_realizations=10**6, realizations=200)


def test_a_dry_run_foresees_the_chains(model, curve):
    cost = plom.study(model, **ASKED, effective_realizations=2000, dry_run=True)
    assert 1 / 1.5 < cost.attrs["chains"] / curve.realizations[:, 0].sum() < 1.5


@pytest.mark.parametrize(("m", "says"), [("all", True), ("2-8,20", False)])
def test_a_long_study_of_close_orders_mentions_it(small_model, m, says, caplog, monkeypatch):
    cost = plom.study(small_model, m=m, realizations=10**8, dry_run=True)
    assert ("`coupled`" in str(cost.attrs["notes"])) == says
    monkeypatch.setattr(chains, "LONG_SECONDS", 0.001)
    with caplog.at_level(logging.INFO, "plom_dist"):
        plom.study(small_model, m=m, realizations=1000, steps=1, seed=0)
    assert caplog.text.count("`coupled`") == says


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"coupled": False}, "is for `coupled=True`"),
        ({"target_error": 0.1}, "not both"),
        ({"effective_realizations": 0}, "effective_realizations"),
        ({"steps": "1-100", "check_stationarity": True}, "at most 4,000 combinations"),
    ],
)
def test_mistakes(model, options, cause):
    with pytest.raises(plom.PlomError, match=cause):
        plom.study(model, **{"coupled": True, "effective_realizations": 10} | options)


def test_a_frozen_store_of_format_4_opens_and_extends(tmp_path):
    archive = Path(__file__).parents[2] / "data/format4-coupled.tar.gz"
    shutil.unpack_archive(archive, tmp_path, filter="data")
    expected, out = json.loads((tmp_path / "expected.json").read_text()), tmp_path / "study.zarr"
    stored = plom.load(out)
    asked = {"m": "4,14-17", "steps": [2, 5], "sizes": 12, "subsets": 2, "coupled": True}
    moves = plom.Dynamics(precision="double")
    more = plom.study(plom.model_of(out), **asked, dynamics=moves, realizations=900, out=out)
    for name, values in expected.pop("more").items():
        np.testing.assert_allclose(more[name].fillna(-1), values, rtol=1e-5)
    for name, values in expected.items():
        np.testing.assert_allclose(stored[name].fillna(-1), values, rtol=1e-9)
