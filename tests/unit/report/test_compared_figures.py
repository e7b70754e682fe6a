"""Figures of several studies, and of a study that xarray has opened from NetCDF."""

import io

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import plom_dist as plom
from plom_dist import figures
from plom_dist.output.subject import studies_of


@pytest.fixture(scope="module")
def path(curve, tmp_path_factory):
    curve.to_netcdf(file := tmp_path_factory.mktemp("studies") / "curve.nc")
    return file


@pytest.fixture(scope="module")
def other(data):
    options = {"realizations": 40, "sizes": [20], "stationary": True, "stationary_chains": 8}
    with pytest.warns(plom.PlomWarning, match="unsettled"):
        return plom.study(plom.fit(data[:30]), m=[2, 4, 30], steps=10, sweeps=10, seed=1, **options)


def contents(figure):
    return [
        (axes.get_title("left"), x.get_label().partition("_child")[0], x.get_xydata().tobytes())
        for axes in figure.axes
        for x in axes.lines
    ]


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("draw", "select"),
    [
        (figures.distance, lambda x: x.sel(m=slice(1, 14))),
        (figures.distance, lambda x: x.where(x.d2 > x.d2.min()).sel(m=[5, 3, 4])),
        (figures.traces, lambda x: x.sel(steps=10, m=6)),
        (figures.sizes, lambda x: x.where(x.m > 3).isel(feature=1)),
    ],
)
def test_an_opened_study_is_drawn_as_the_study_itself(curve, path, draw, select):
    assert contents(draw(select(xr.load_dataset(path)))) == contents(draw(select(curve)))


@pytest.mark.slow
def test_a_file_gives_the_phases_and_the_theory_where_that_applies(model, other, tmp_path, drawn):
    other.to_netcdf(tmp_path / "other.nc")
    assert contents(figures.phases(tmp_path / "other.nc")) == contents(figures.phases(other))
    (axes,) = figures.distance(str(tmp_path / "other.nc")).axes
    assert_array_equal(drawn(axes, "MaxEnt bound"), [other.m, other.d2_sup])
    bound = plom.study(plom.constrain(model, steps=2, seed=0), realizations=2, seed=0)
    bound.to_netcdf(tmp_path / "bound.nc")
    assert bound.d2_sup.notnull().all()
    assert "MaxEnt bound" not in legend(figures.distance(tmp_path / "bound.nc").axes[0])
    assert list(studies_of([other, tmp_path / "bound.nc"])) == ["N = 30", "constrained, N = 40"]


def test_variables_that_figures_do_not_know_stay_and_the_best_m_is_found_anew(path):
    opened = xr.load_dataset(path)[["d2"]].assign(extra=(("subset", "row"), np.eye(2)))
    opened["d2"] = opened.d2.where(opened.m != 13, 0.0)
    (study,) = studies_of(opened).values()
    assert study.extra.identical(opened.extra) and (study.best_m == 13).all()


def test_each_study_has_its_own_line(curve, path, other, drawn):
    whole, near = figures.distance([path, other]).axes
    assert legend(whole) == [*(f"{x} steps" for x in curve.steps.values), "N = 40", "N = 30"]
    assert_array_equal(drawn(whole, "N = 40"), [curve.m, curve.d2[:, 0]])
    assert_array_equal(drawn(whole, "N = 30"), [other.m, other.d2[:, 0]])
    rings = {tuple(x.get_xydata().ravel()) for x in near.lines if x.get_markersize() == 9}
    for d2 in curve.d2[:, 0], other.d2[:, 0]:
        assert (int(d2.idxmin()), float(d2.min())) in rings

    _, errors = figures.traces({"a": curve, "b": other}, m=4).axes
    assert drawn(errors, "a")[:, -1].tolist() == [110, float(curve.stderr.sel(m=4)[0])]
    assert drawn(errors, "b")[:, -1].tolist() == [40, float(other.stderr.sel(m=4)[0])]

    _, orders, distances, means, *_ = figures.sizes({"a": curve, "b": other}).axes
    assert_array_equal(drawn(orders, "b"), [[20, 30], other.size_m])
    assert_array_equal(drawn(distances, "a"), [[20, 30, 40], curve.size_d2[:, 0]])
    moved = abs(curve.size_mean - curve.size_mean[-1]) / curve.size_std[-1]
    assert_allclose(drawn(means, "a")[1], moved.max("feature"))


def test_an_unfinished_study_has_what_it_has_measured(model, half_done, unstarted, drawn):
    studies = {"half": half_done, "none": unstarted(model, m=[3, 4], steps=10)}
    whole, _ = figures.distance(studies).axes
    assert drawn(whole, "half")[0].tolist() == [*range(1, 9)] and not drawn(whole, "none").size
    assert drawn(figures.traces(studies, m=4).axes[1], "half")[0, -1] == 110


def test_names_stay_as_they_were_typed(other, drawn):
    figure = figures.phases({"_cost $x^$": other, 2: other.sel(m=[4, 30])})
    figure.savefig(io.BytesIO(), dpi=20)  # as mathematics, the first would fail
    assert [text.strip() for text in legend(figure.axes[1])] == ["_cost $x^$", "2"]
    assert_array_equal(drawn(figure.axes[0], "2"), [[4, 30], other.d2_stationary[1:]])


def test_a_list_is_named_by_what_differs(path):
    def names(*changes):
        return list(studies_of([opened.assign_attrs(x) for x in changes]))

    opened = xr.load_dataset(path)
    assert names({"f0": 1.5, "seed": 1}, {"seed": 2}) == ["f0 = 1.5", "f0 = 4"]
    assert names({"seed": 1}, {}, {"control_variates": 1}) == [
        "seed = 1",
        "seed = 3",
        "control variates, seed = 3",
    ]
    assert names({"f0": 2.0, "start": "kde"}, {})[0] == "f0 = 2, start = kde"
    assert names({}, {}) == ["study 1", "study 2"]


def test_mistakes_are_explained(model, curve, path, other, tmp_path):
    (tmp_path / "text.nc").write_text("no NetCDF")
    for mistake, message in [
        (lambda: figures.eigenvalues(path), "needs the Model"),
        (lambda: figures.samples(xr.load_dataset(path)), "needs the Model"),
        (lambda: figures.theory([curve, other]), "got several"),
        (lambda: figures.distance([]), "no study to draw"),
        (lambda: figures.distance([curve, model]), "got a Model"),
        (lambda: figures.distance({1: curve, "1": other}), "name of its own"),
        (lambda: figures.distance(tmp_path / "none.nc"), "no such file"),
        (lambda: figures.distance(tmp_path / "text.nc"), "cannot open it as NetCDF"),
        (lambda: figures.distance(xr.Dataset()), "Expected a study"),
        (lambda: figures.phases({"a": other, "b": path}), "'b' has no stationary"),
        (lambda: figures.traces([curve, other], m=5), "not studied in 'N = 30'"),
    ]:
        with pytest.raises(plom.PlomError, match=message):
            mistake()
