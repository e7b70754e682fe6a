"""Rows from `learn`, against the simulator or the formula that made the table."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import plom_dist as plom
from tests.allowed import allows
from tests.mixed_tables import KINDS, mixed_table
from tests.simulators import RANGES, circuit, resonance, resonance_table, table

CASES = Path(__file__).parents[2] / "data/cases"
slow = pytest.mark.slow


def learned(data, count=10_000, **options):
    """One horizon makes the choice quicker."""
    model = plom.learn(data, **{"steps": 3, "m": len(data)} | options)
    return model, plom.draw(model, count=count, seed=0)


def case(name, **options):
    data = plom.read_table(CASES / f"{name}.csv", **options)
    return data, *learned(data)


def misses(rows):
    return rows.y - circuit(*rows.to_numpy().T[:-1])


@pytest.fixture(scope="module")
def circuits():
    data = table("circuit", 100, 0)
    return data, *learned(data)


def test_rows_obey_the_simulator_and_it_says_so(circuits):
    data, model, rows = circuits
    assert np.sqrt(np.mean(misses(rows) ** 2)) < 0.01 * data.y.std()
    assert list(model.learned["responses"]) == ["y"] and model.learned["responses"]["y"] < 0.01
    assert model.learned["verdict"] == "helps" and len(rows.merge(data)) == 0
    assert (
        "Responses: 'y' (missed by 0." in plom.summarize(model)
        and "Independent" in model._repr_html_()
    )


def test_inputs_keep_their_ranges_and_distributions(circuits):
    data, _, rows = circuits
    for name, (low, high) in zip(data, RANGES[circuit], strict=False):
        # A tail holds 1/(2N) of the rows, and the rest is within the data's own range.
        assert ((rows[name] < low) | (rows[name] > high)).mean() < 1.5 / len(data)
        assert stats.ks_2samp(rows[name], data[name]).pvalue > 0.05


def test_it_is_format_4_and_gives_the_same_rows_however_it_is_run(circuits, tmp_path):
    _, model, _ = circuits
    plom.save(model, tmp_path / "model.zarr")
    loaded = plom.load(tmp_path / "model.zarr")
    assert xr.open_zarr(tmp_path / "model.zarr").attrs["plom_dist_format"] == 4
    assert plom.to_dict(loaded) == plom.to_dict(model)
    plom.sample(loaded, realizations=2, seed=1, out=tmp_path / "x.zarr")
    extended = plom.sample(model, realizations=9, out=tmp_path / "x.zarr").compute()
    np.testing.assert_array_equal(extended, plom.sample(model, realizations=9, seed=1, workers=9))
    assert not np.isin(extended[0, :, -1], extended[1:, :, -1]).any()
    whitened = plom.sample(model, realizations=2, seed=1, whitened=True, out=tmp_path / "h.zarr")
    np.testing.assert_array_equal(
        whitened, plom.sample(loaded, realizations=2, seed=1, whitened=True)
    )


@slow
@allows("chains alone", "drawn directly", "rests on only a few")
def test_it_conditions_calibrates_studies_and_reports(circuits, tmp_path):
    data, model, _ = circuits
    found = plom.conditional(model, given={"x1": 80}, features="y", seed=0)
    truth = circuit(80, *table("circuit", 50_000, 1).to_numpy().T[1:-1]).mean()
    assert abs(found["mean"] - truth) < 4 * found.mean_uncertainty
    tested = plom.calibrate(model, mean={"y": 5.6})
    assert abs(plom.draw(tested, count=10_000, seed=0).y.mean() - 5.6) < 0.05 * data.y.std()
    curve = plom.study(model, m=[8, 100], sizes=[50], realizations=5, seed=0)
    plain = plom.study(plom.fit(data, **model.options), m=[8, 100], steps=3, realizations=5, seed=0)
    np.testing.assert_allclose(curve.d2, plain.d2)
    plom.write_report(curve, tmp_path / "study.html")
    assert "from their trends" in (tmp_path / "study.html").read_text()


@slow
def test_noise_keeps_its_size_and_its_shape():
    data, noise = table("circuit", 300, 0), np.random.default_rng(1).exponential(size=300) - 1
    data["y"] += 0.005 * data.y**2 * noise
    _, rows = learned(data)
    real, ours = misses(data), misses(rows)
    assert ours.std() == pytest.approx(real.std(), rel=0.2) and ours.skew() > real.skew() / 2
    high = rows.y - ours > rows.y.median()
    assert ours[high].std() > 1.2 * ours[~high].std()  # twice in the law


@slow
def test_wild_runs_are_named_and_spoil_nothing():
    data = table("circuit", 100, 0)
    data.loc[[6, 70], "y"] += 6 * (spread := data.y.std())
    with pytest.warns(plom.PlomWarning, match="like runs that failed: 7, 71"):
        plom.learn(data, steps=3, m=100)
    model = plom.learn(data, steps=3, m=100, failed=[7, 71])
    rows = plom.sample(model, realizations=50, seed=0).compute().reshape(-1, 7)
    assert misses(pd.DataFrame(rows, columns=data.columns)).std() < 0.01 * spread


@slow
def test_a_correlation_of_inputs_is_kept():
    data = table("circuit", 200, 0)
    data["x2"] += 0.2 * data.x1
    data["y"] = circuit(*data.to_numpy().T[:-1])
    model, rows = learned(data)
    assert any({"x1", "x2"} <= set(group) for group in model.learned["groups"])
    assert rows.x1.corr(rows.x2) == pytest.approx(data.x1.corr(data.x2), abs=0.05)


@slow
def test_a_curve_of_300_points():
    _, rows = learned(data := resonance_table(100, 0), count=2000)
    errors = rows.iloc[:, 3:] - resonance(*rows.to_numpy().T[:3])
    assert np.sqrt(np.mean(errors**2) / data.iloc[:, 3:].var().mean()) < 0.15


@slow
class TestCases:
    def test_a_gap_stays_empty_and_each_row_is_on_its_side(self):
        *_, rows = case("snap")
        assert (rows.tip.abs() > 9).all() and (rows.tip * rows.a > 0).mean() > 0.95

    def test_each_group_keeps_its_spread(self):
        data, _, rows = case("tight_group", categories="shape")
        ours, real = (x.groupby("shape", observed=True).time.std() for x in (rows, data))
        np.testing.assert_allclose(ours, real, rtol=0.25)

    def test_so_do_a_gap_and_a_spread_without_any_trend(self):
        rng = np.random.default_rng(0)
        kind, side = rng.choice(["tight", "wide"], 160), rng.choice([-9, 9], 160)
        data = pd.DataFrame({"kind": kind, "jump": side + rng.random(160)})
        data["value"] = np.where(kind == "tight", 0.02, 1) * rng.normal(size=160)
        model, rows = learned(data, categories="kind")
        ours, real = (x.groupby("kind").value.std() for x in (rows, data))
        np.testing.assert_allclose(ours, real, rtol=0.25)
        assert not model.learned["responses"] and (rows.jump.abs() > 7).all()

    def test_products(self):
        _, model, rows = case("product")
        np.testing.assert_allclose(rows.area, rows.width * rows.height, rtol=0.01)
        np.testing.assert_allclose(rows.stress, rows.force / rows.area, rtol=0.01)
        assert model.log == model.columns

    def test_a_fragility_curve_rises(self):
        p = case("fragility")[2].filter(like="p_").to_numpy()
        assert (np.diff(p) >= 0).all() and p.min() >= 0 and p.max() <= 1

    def test_steps(self):
        *_, rows = case("steps")
        assert (rows.length % 25 == 0).all() and (rows.thick % 0.5 == 0).all()

    @pytest.mark.parametrize(("name", "sign"), [("heavy_one_zero", 1), ("heavy_neg", -1)])
    def test_logarithms_of_a_column_with_a_zero_or_below_it(self, name, sign, tmp_path):
        _, model, rows = case(name)
        plom.save(model, tmp_path / "model.zarr")
        asked = {"given": {"load": -1}, "features": "loss", "quantiles": [0.05, 0.95], "seed": 0}
        found = plom.conditional(plom.load(tmp_path / "model.zarr"), **asked).squeeze()
        assert sign * found["mean"].item() == pytest.approx(0.14, abs=0.02)
        np.testing.assert_allclose(np.sort(sign * found.quantiles), [0.08, 0.22], rtol=0.15)
        assert (sign * rows.loss >= 0).all()


@slow
@allows("far off", "flawed", "scored better")
@pytest.mark.parametrize("kinds", [KINDS[0::3], KINDS[1::3], KINDS[2::3]], ids=", ".join)
def test_every_rule_holds_after_the_trend(kinds):
    data, options, checks = mixed_table(kinds, 100, np.random.default_rng(0))
    model, rows = learned(data, groups=[], **options)
    assert model.learned["trend"] and all(check(rows).all() for check in checks)
    assert rows.dtypes.equals(data.dtypes) and len(rows.merge(data)) < 0.01 * len(rows)


class TestWhatTheUserSays:
    DATA = table("circuit", 60, 0)

    @slow
    def test_it_overrules_what_is_found(self):
        model, _ = learned(self.DATA, responses="x1", groups=[["x2", "y"]])
        assert list(model.learned["responses"]) == ["x1"] and model.learned["trend"]
        assert model.learned["groups"] == [["x2", "y"], ["x3"], ["x4"], ["x5"], ["x6"]]

    @slow
    def test_no_responses_breaks_the_relation_and_is_told_so(self):
        with pytest.warns(plom.PlomWarning, match="miss the trend of 'y'"):
            model, _ = learned(self.DATA, responses=[])
        assert not model.learned["responses"] and model.learned["verdict"] != "helps"

    @slow
    def test_a_response_that_is_not_predicted(self):
        data = self.DATA.assign(luck=np.random.default_rng(9).normal(size=60))
        with pytest.warns(plom.PlomWarning, match=r"hardly predict .*: 'luck' \(\d+%\)\.$"):
            _, rows = learned(data, responses=["y", "luck"])
        assert rows.luck.std() == pytest.approx(data.luck.std(), rel=0.25)

    @slow
    @allows("scored better", "There are only", "flawed", "nothing can be reduced")
    def test_too_few_rows(self):
        data = pd.DataFrame(np.random.default_rng(0).random((24, 101))).add_prefix("x")
        with pytest.warns(plom.PlomWarning, match="24 rows can show a trend in 6 inputs at most"):
            model = plom.learn(data.assign(y=data.iloc[:, 0] ** 2), responses="y", steps=3)
        assert not model.learned["trend"] and "not looked for" in plom.summarize(model)

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"responses": "x11"}, "`responses`.*'x1'"),
            ({"groups": [["x1", "x22"]]}, "`groups`.*'x2'"),
            ({"responses": "y", "groups": ["x1", "y"]}, "'y' is in `responses` too"),
            ({"groups": ["x1,x2", "x2,x3"]}, "'x2' is in two groups"),
            ({"responses": "1-7"}, "no input is left"),
            ({"responses": "fixed"}, "'fixed' is a constant"),
        ],
    )
    def test_mistakes(self, options, message):
        with pytest.raises(plom.PlomError, match=message):
            plom.learn(self.DATA.assign(fixed=1.0), **options)
