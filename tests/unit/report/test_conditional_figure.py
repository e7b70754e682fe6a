import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import plom_dist as plom
from plom_dist import figures


def conditional(model, given, **options):
    return plom.conditional(model, given=given, **{"realizations": 8, "seed": 0} | options)


def test_a_line_has_the_mean_its_band_and_the_outer_quantiles(model, drawn, band):
    stats = conditional(model, {"a": [1.6, 1.2, 5.0, 1.4]}, bandwidth=0.5)
    (axes,) = figures.conditional(stats, feature="c").axes
    at = stats.sel(feature="c").sortby("a")
    mean, half = at["mean"].values, 2 * at["mean_stderr"].values
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("a", "c")
    assert_array_equal(drawn(axes, "mean"), [at["a"], mean])
    assert_allclose(band(axes.collections[0]), [mean - half, mean + half])
    assert_allclose(band(axes.collections[1]), at["quantiles"].sel(probability=[0.05, 0.95]).T)
    crossed = drawn(axes, "under 10 rows")[0]
    assert 0 < len(crossed) < 4
    assert_array_equal(crossed, at["a"][at["support"] < 10])


def test_the_band_includes_the_error_of_having_few_originals(model, band):
    stats = conditional(model, {"a": [1.2, 1.4]}).sel(feature="c")
    half = 2 * stats.mean_uncertainty
    edges = band(figures.conditional(stats).axes[0].collections[0])
    assert_allclose(edges, [stats["mean"] - half, stats["mean"] + half])


def test_the_expectation_is_the_default_where_there_is_one(model, drawn):
    stats = conditional(model, {"a": [1.2, 1.4]}, function=lambda table: table.b * table.c)
    assert_array_equal(drawn(figures.conditional(stats).axes[0], "mean")[1], stats["expectation"])


@pytest.mark.parametrize("value", [1.5, [1.5]])
def test_a_single_point_has_its_density(model, drawn, value):
    stats = conditional(model, {"a": value})
    (axes,) = figures.conditional(stats, feature="b").axes
    x, density = axes.lines[0].get_xydata().T
    mean = stats["mean"].sel(feature="b").item()
    assert_allclose([np.trapezoid(density, x), np.trapezoid(x * density, x)], [1, mean], rtol=0.01)
    assert_array_equal(drawn(axes, "mean")[0], mean)
    assert "a = 1.5" in axes.get_title("left")


def test_each_label_gets_a_curve_and_no_line_joins_two_labels(data):
    model = plom.fit(data.assign(wood=np.where(data.c > 1.5, "oak", "$fir")), categories="wood")
    both = {"wood": ["oak", "$fir"], "a": [1.2, 1.5, 1.8]}
    first, second = figures.conditional(conditional(model, both)).axes
    assert "wood = '$fir'" in first.get_title("left") and second.get_xlabel() == "a"
    (axes,) = figures.conditional(conditional(model, {"wood": both["wood"]})).axes
    assert axes.lines[0].get_linestyle() == "None"
    assert [text.get_text() for text in axes.get_xticklabels()] == ["$fir", "oak"]


def test_a_grid_has_maps_with_the_first_feature_across(model):
    stats = conditional(model, {"a": [1.2, 1.5, 1.8], "b": [1.3, 1.7]})
    means, _, errors, _ = figures.conditional(stats, feature="c").axes
    assert (means.get_xlabel(), means.get_ylabel()) == ("a", "b")
    for axes, name in ((means, "mean"), (errors, "mean_uncertainty")):
        assert_array_equal(axes.collections[0].get_array(), stats[name].sel(feature="c").T)
    assert figures.conditional(stats.sel(a=1.5, feature="c")).axes[0].get_xlabel() == "b"


@pytest.mark.parametrize(
    "given", [{"$x_1^$": 1.5}, {"$x_1^$": [1.2, 1.5], "c": 1.5}, {"$x_1^$": [1, 2], "c": [1, 2]}]
)
@pytest.mark.parametrize("feature", ["$y^$", "constant"])
@pytest.mark.slow
def test_one_realization_odd_names_and_a_constant_can_be_drawn(data, given, feature):
    model = plom.fit(data.set_axis(["$x_1^$", "$y^$", "c"], axis=1).assign(constant=2.0))
    figure = figures.conditional(conditional(model, given, realizations=1), feature=feature)
    figure.savefig(io.BytesIO())
    assert feature in {text for x in figure.axes for text in (x.get_xlabel(), x.get_ylabel())}


def test_mistakes_are_explained(data, model, curve):
    with pytest.raises(plom.PlomError, match="'a' is not among the names 'b', 'c'"):
        figures.conditional(conditional(model, {"a": 1.5}), feature="a")
    with pytest.raises(plom.PlomError, match="Expected the Dataset"):
        figures.conditional(curve)
    cube = conditional(plom.fit(data.assign(d=data.a * data.b)), dict.fromkeys("abc", (1.2, 1.6)))
    with pytest.raises(plom.PlomError, match="two features, not 3"):
        figures.conditional(cube)
