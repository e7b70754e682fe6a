"""`optimize`, against optima that are known exactly."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import plom_dist as plom
from tests.allowed import allows
from tests.simulators import cantilever, cantilever_failure

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def model():
    """A margin of size - load, where the load is normal."""
    rng = np.random.default_rng(0)
    size, load = rng.uniform(0, 6, 200), rng.normal(2, 1, 200)
    return plom.fit(pd.DataFrame({"size": size, "load": load, "margin": size - load}))


def least_size(model, **options):
    asked = {"minimize": "size", "over": "size", "subject_to": "P(margin < 0) <= 0.1"}
    return plom.optimize(model, **asked | options)


def test_it_backs_off_by_the_error_of_a_quantile(model):
    sizes = [least_size(model, confidence=x).design["size"] for x in (0.5, 0.95)]
    error = np.sqrt(0.1 * 0.9 / 200) / norm.pdf(norm.isf(0.1))
    assert abs(sizes[0] - (2 + norm.isf(0.1))) < 4 * error
    assert 0.5 < (sizes[1] - sizes[0]) / (1.645 * error) < 2


def test_what_it_gives(model, tmp_path):
    best = least_size(model)
    limit = best.statements.iloc[1]
    assert best.feasible and 0.95 <= limit.confidence < 0.98 and limit.low < limit.value < 0.1
    assert plom.summarize(best).startswith(f"The best design is size = {best.design['size']:.5g}")
    assert plom.to_dict(best)["design"] == best.design
    assert (best.profiles.feasible == (best.profiles["at"] >= best.design["size"])).all()
    star = plom.figures.optimum(best).axes[0].lines[-1]
    assert star.get_xdata().tolist() == [best.design["size"]]
    plom.save(best, tmp_path / "best.csv")
    assert pd.read_csv(tmp_path / "best.csv")["size"][0] == pytest.approx(best.design["size"])


@slow
def test_the_same_limit_in_other_words(model):
    others = ["P(margin > 0) >= 0.9", "quantile(margin, 0.1) >= 0", "10% > P(load > size)"]
    sizes = [least_size(model, subject_to=x).design["size"] for x in others]
    np.testing.assert_allclose(sizes, least_size(model).design["size"], atol=0.02)


def test_with_no_feasible_design_it_gives_the_nearest(model):
    with pytest.warns(plom.PlomWarning, match="No design meets"):
        best = least_size(model, bounds={"size": (None, 2.5)})
    assert best.design == {"size": pytest.approx(2.5)} and not best.feasible
    assert plom.summarize(best).startswith("No design is feasible")


def test_bounds_beyond_the_data_are_searched_and_warned_of(model):
    with pytest.warns(plom.PlomWarning, match="size = 9 lies beyond"):
        best = plom.optimize(
            model, maximize=lambda rows: rows.margin, over="size", bounds={"size": "1:9"}
        )
    assert best.design == {"size": pytest.approx(9)}


@slow
@pytest.mark.parametrize("seed", range(2))
def test_a_narrow_well_that_is_deeper_than_a_wide_one(seed):
    a, b = np.random.default_rng(seed).random((2, 200))
    wide = np.exp(-((a - 0.3) ** 2 + (b - 0.3) ** 2) / 0.15)
    narrow = 1.4 * np.exp(-((a - 0.8) ** 2 + (b - 0.75) ** 2) / 0.02)
    model = plom.fit(pd.DataFrame({"a": a, "b": b, "y": -wide - narrow}))
    best = plom.optimize(model, minimize="y", over="a,b")
    assert best.design == {"a": pytest.approx(0.8, abs=0.03), "b": pytest.approx(0.75, abs=0.03)}


@slow
def test_labels_levels_and_whole_numbers_against_every_design():
    def simulator(t):
        stiff = t.wood.map({"fir": 1.0, "oak": 1.6, "ash": 1.3}) * t.plies**0.5 * t.bolts**0.3
        return t.assign(
            stiffness=stiff,
            cost=t.wood.map({"fir": 2, "oak": 9, "ash": 4}) + t.plies + 0.1 * t.bolts,
        )

    choices = {"wood": ["fir", "oak", "ash"], "plies": [1, 2, 3, 5], "bolts": range(10, 60)}
    every = simulator(
        pd.MultiIndex.from_product(choices.values(), names=choices).to_frame(index=False)
    )
    model = plom.fit(every.sample(150, random_state=0), categories="wood", rules="auto")
    best = plom.optimize(model, minimize="cost", over=list(choices), subject_to="stiffness >= 6")
    truth = every[every.stiffness >= 6].nsmallest(1, "cost")
    assert best.design == truth[list(choices)].to_dict("records")[0]


@slow
@allows("rests on")
@pytest.mark.parametrize(("noise", "confidence"), [(0, 0.95), (0.3, 0.965)])
def test_a_search_shares_the_risk_among_its_columns_as_far_as_the_trend_is_in_doubt(
    noise, confidence
):
    """If all the doubt came from the trend, two columns would need 0.975."""
    rng = np.random.default_rng(0)
    (a, b), (load, luck) = rng.uniform(1, 3, (2, 150)), rng.normal(size=(2, 150))
    data = pd.DataFrame({"a": a, "b": b, "load": load, "cost": a + b})
    model = plom.fit(data.assign(margin=a * b - 3 - load + noise * luck))
    best = plom.optimize(model, minimize="cost", over="a,b", subject_to="P(margin < 0) <= 0.1")
    assert confidence <= best.statements.confidence.iloc[1] < confidence + 0.014


@slow
@allows("rests on", "leaves out these rows")
@pytest.mark.parametrize("hidden", [[], ["Fx", "Fy"]])
def test_the_cantilever(hidden):
    model = plom.fit(cantilever(200, 0).drop(columns=hidden), rules="auto")
    asked = {"minimize": "mean(cost)", "over": "w,t,L", "subject_to": "P(margin < 0) <= 0.05"}
    w, t, length = plom.optimize(model, **asked, confidence=0.999).design.values()
    assert cantilever_failure(w, t, length) < 0.05
    assert 100 * w * t + 8 * (120 - length) < (1.1 if hidden else 1.05) * 980


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"maximize": "size"}, "A goal is given twice"),
        ({"over": "sise"}, "Did you mean 'size'"),
        ({"over": []}, "1 to 30"),
        ({"confidence": 95}, "below 1"),
        ({"bounds": {"load": (0, 1)}}, "not among"),
        ({"bounds": {"size": (3, 1)}}, "no value"),
        ({"bounds": {"size": 3}}, "low and high"),
        ({"given": {"size": 3}}, "none of those in `over`"),
        ({"subject_to": "P(margin < 0)"}, "needs a limit"),
    ],
)
def test_bad_input(model, options, cause):
    with pytest.raises(plom.PlomError, match=cause):
        least_size(model, **options)
