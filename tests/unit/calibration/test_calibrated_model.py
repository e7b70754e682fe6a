"""A calibrated Model among the other functions, and the targets that are refused."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import plom_dist as plom
from tests.allowed import allows


def mixes(count, seed=0):
    rng = np.random.default_rng(seed)
    sand, wood = rng.uniform(0.2, 0.7, count), rng.choice(["fir", "oak"], count)
    ash = np.where(rng.random(count) < 0.4, 0, rng.uniform(0, 3, count))
    days = rng.choice([7, 14, 28], count)
    strength = np.exp(2 * sand + 0.4 * (wood == "oak") + 0.02 * days + 0.1 * rng.normal(size=count))
    columns = {"sand": sand, "rest": 1 - sand, "ash": ash, "days": days, "wood": wood}
    return pd.DataFrame(
        columns | {"strength": strength, "peak": strength + ash + 0.1 * sand**2, "width": 2.0}
    )


@pytest.fixture(scope="module")
def ruled():
    options = {"log": "strength", "ordering": ["strength", "peak"], "categories": "wood"}
    return plom.fit(mixes(200), rules="auto", **options)


@pytest.fixture(scope="module")
def tested(ruled):
    return plom.calibrate(ruled, mean={"strength": 5.6, "ash": 0.6, "days": 19})


def test_the_rules_are_kept_and_the_means_are_met_all_the_same(tested):
    rows = plom.draw(tested, count=40_000, seed=0)
    for name, mean in {"strength": 5.6, "ash": 0.6, "days": 19}.items():
        assert abs(rows[name].mean() - mean) < 6 * rows[name].sem()
    np.testing.assert_allclose(rows.sand + rows.rest, 1)
    assert set(rows.days) == {7, 14, 28}
    assert (rows.ash >= 0).all()
    assert (rows.ash == 0).mean() > 0.45
    assert (rows.strength <= rows.peak).all()
    assert (rows.wood == "oak").mean() > 0.53


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
@pytest.mark.slow
def test_a_short_file_with_labels_is_matched_by_name(ruled, tmp_path, suffix):
    seen = pd.DataFrame({"strength": [4.1, 5.5], "days": [28, 28], "wood": ["fir", "oak"]})
    path = tmp_path / f"tests{suffix}"
    getattr(seen, f"to_{suffix[1:].replace('xlsx', 'excel')}")(path, index=False)
    found = plom.calibrate(ruled, observed=path)
    assert found.calibration["digest"] == plom.calibrate(ruled, observed=seen).calibration["digest"]
    rows = plom.draw(found, count=4000, seed=0)
    assert set(zip(rows.strength, rows.days, rows.wood, strict=True)) == set(seen.itertuples(False))


@pytest.mark.filterwarnings("ignore:Only about")
@pytest.mark.parametrize(
    "seen", [{"ash": [0, 0.05]}, {"sand": [0.69], "days": [7]}, {"peak": [4.0, 6.5]}]
)
@pytest.mark.slow
def test_measured_values_are_held_and_so_are_the_rules(ruled, seen):
    model = plom.calibrate(ruled, observed=seen)
    for given in (None, {"wood": "oak"}):
        with warnings.catch_warnings(action="ignore", category=plom.PlomWarning):
            rows = plom.draw(model, count=2000, given=given, seed=0)
        for name, values in seen.items():
            assert set(rows[name]) == set(values)
        np.testing.assert_allclose(rows.sand + rows.rest, 1)
        assert (rows.strength <= rows.peak).all()


def test_values_that_leave_no_possible_row_are_named():
    shares = np.random.default_rng(0).dirichlet([2, 3, 4], 200)
    model = plom.fit(pd.DataFrame(shares, columns=["a", "b", "c"]), rules="auto")
    with pytest.warns(plom.PlomWarning) as caught:
        found = plom.calibrate(model, observed={"a": [0.2, 0.6], "b": [0.3, 0.5]})
    assert any("no possible row for row 2" in str(x.message) for x in caught)
    rows = plom.draw(found, count=1000, seed=0)
    assert (rows >= 0).all(axis=None)
    np.testing.assert_allclose(rows.sum(axis=1), 1)


@pytest.mark.slow
def test_it_saves_and_a_store_resumes_for_its_own_target_only(ruled, tested, tmp_path):
    plom.save(tested, tmp_path / "model.zarr")
    loaded = plom.load(tmp_path / "model.zarr")
    assert plom.to_dict(loaded) == plom.to_dict(tested)
    assert (
        json.loads((tmp_path / "model.zarr/zarr.json").read_text())["attributes"][
            "plom_dist_format"
        ]
        == 2
    )
    out, whole = tmp_path / "rows.zarr", plom.sample(tested, realizations=7, seed=1).compute()
    plom.write_samples(tested, out, realizations=3, seed=1)
    assert np.array_equal(plom.sample(loaded, realizations=7, out=out).compute(), whole)
    assert np.array_equal(plom.load(out).samples, whole)
    for other, why in (
        (ruled, "this is not"),
        (plom.calibrate(ruled, mean="ash=1"), "other measurements"),
    ):
        with pytest.raises(plom.PlomError, match=why):
            plom.write_samples(other, out, realizations=7, seed=1)
    found = plom.write_samples(tested, tmp_path / "h.zarr", realizations=2, whitened=True, seed=1)
    assert plom.load(tmp_path / "h.zarr").samples.shape == (2, 200, tested.nu)
    assert "strength" in plom.summarize(found)


@allows("drawn directly")
@pytest.mark.slow
def test_a_learned_model_is_calibrated_like_a_fitted_one(tmp_path):
    with warnings.catch_warnings(action="ignore", category=plom.PlomWarning):
        learned = plom.learn(mixes(40)[["sand", "ash", "strength"]], seed=0)
    plom.save(plom.calibrate(learned, mean={"strength": 5}), tmp_path / "model.zarr")
    rows = plom.draw(plom.load(tmp_path / "model.zarr"), count=20_000, seed=0)
    assert abs(rows.strength.mean() - 5) < 6 * rows.strength.sem()


@pytest.mark.filterwarnings("ignore::plom_dist.PlomWarning")
@pytest.mark.parametrize("bandwidth", [None, 0.25])
@pytest.mark.slow
def test_conditioning_follows_the_calibrated_rows(ruled, tested, bandwidth):
    rows = plom.draw(tested, count=100_000, seed=0)
    near = rows[abs(rows.sand - 0.5) < 0.06]
    asked = {"given": {"sand": 0.5}, "features": ["ash", "days"], "bandwidth": bandwidth, "seed": 0}
    after, before = (plom.conditional(model, **asked) for model in (tested, ruled))
    for name in ("ash", "days"):
        miss = abs(after["mean"].sel(feature=name) - near[name].mean())
        assert miss < 4 * near[name].std() / 400**0.5
        assert miss < abs(before["mean"].sel(feature=name) - near[name].mean()) / 2
    assert after.support < before.support
    given = plom.draw(tested, count=3000, given={"sand": 0.5}, seed=0)
    assert abs(given.ash.mean() - near.ash.mean()) < 4 * near.ash.std() / 400**0.5


def test_a_label_that_the_calibration_rules_out_cannot_be_given(ruled):
    with pytest.raises(plom.PlomError, match="hardly ever have wood = 'fir'"):
        plom.draw(plom.calibrate(ruled, observed={"wood": "oak"}), count=9, given={"wood": "fir"})


def test_it_is_reported(tested, tmp_path):
    assert "rows carry the answer" in plom.summarize(plom.compare(tested, realizations=5, seed=0))
    json.dumps(plom.to_dict(tested), allow_nan=False)
    figure = plom.figures.calibration(tested, features=["ash", "wood"])
    after = {line.get_label(): line for line in figure.axes[-1].lines}["after"].get_ydata()
    assert after[2] == pytest.approx((0.6 - mixes(200).ash.mean()) / mixes(200).ash.std(), abs=0.02)
    with pytest.warns(plom.PlomWarning, match="before it was calibrated"):
        curve = plom.study(tested, m=[3, 8], realizations=4, seed=0)
    for subject in (tested, curve):
        plom.write_report(subject, tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text()
        assert 'id="calibration"' in page
        assert "no effect" not in page


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: plom.constrain(x), "lose no variance"),
        (lambda x: plom.draw(x, count=5, constrain=True), "lose no variance"),
        (lambda x: plom.validate(x), "before it is calibrated"),
        (lambda x: plom.study(x, stationary=True), "a calibrated Model does not"),
    ],
)
def test_what_would_undo_or_misjudge_it_is_refused(tested, call, message):
    with pytest.raises(plom.PlomError, match=message):
        call(tested)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({}, "Say what was measured"),
        ({"mean": {}}, "is empty"),
        ({"mean": {"strenght": 5}}, "'strenght'.*'strength'"),
        ({"observed": {"specimen": [3.1, 4.7], "ash": [1, 2]}}, "`observed`.*'specimen'"),
        ({"observed": np.ones((3, 2))}, "no names"),
        ({"observed": {"ash": [1, None, 2], "sand": [0.3] * 3}}, "row 2, column 'ash' is empty"),
        ({"observed": {"wood": ["elm"]}}, "the label 'elm'"),
        ({"observed": {"days": [7, 10]}}, r"cannot be 10 \(row 2\), since it has the levels"),
        ({"observed": {"sand": 0.3, "rest": 0.3}}, "break a linear relation"),
        ({"observed": {"ash": 1}, "mean": {"ash": 1}}, "in both"),
        ({"mean": "days=10", "std": "days=0"}, "it has the levels"),
        ({"mean": "ash=1", "error": 1e200}, "Check its unit"),
        ({"observed": {"strength": 1e200}}, "Check its unit"),
        ({"mean": {"ash": -0.1}}, "its rules keep it from 0"),
        ({"mean": {"strength": 0}}, "logarithms"),
        ({"mean": {"peak": 1e9}}, "Check its unit"),
        ({"mean": {"width": 3}}, "it is 2 in all of the data"),
        ({"mean": {"width": 2}}, "tells nothing"),
        ({"mean": {"strength": 6, "peak": 5}}, "against their ordering"),
        ({"mean": {"wood": 1}}, "is a category"),
        ({"mean": {"ash": float("nan")}}, "needs a finite number"),
        ({"mean": {"sand": 0.5}, "std": {"sand": 0.6}}, "can be 0.5 at most"),
        ({"mean": {"sand": 0.5}, "std": {"sand": -1}}, "not negative"),
        ({"mean": {"sand": 0.5}, "std": {"ash": 1}}, "needs a `mean` too"),
        ({"mean": {"sand": 0.5}, "error": {"ash": 1}}, "neither `observed` nor `mean`"),
        ({"mean": "ash=1,peak=6", "covariance": [[1, 2], [2, 1]]}, "not positive semidefinite"),
        ({"mean": "ash=1,peak=6", "covariance": [[1, 0], [0, -1]]}, "not positive semidefinite"),
        ({"mean": "ash=1,peak=6", "covariance": [[1, 0.2], [0, 1]]}, "not symmetric"),
        ({"mean": "ash=1,peak=6", "covariance": np.eye(3)}, "must be 2 by 2"),
    ],
)
def test_a_bad_target_is_named(ruled, target, message):
    with pytest.raises(plom.PlomError, match=message):
        plom.calibrate(ruled, **target)
