import io
import pickle
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from matplotlib import font_manager
from numpy.testing import assert_allclose, assert_array_equal

import plom_dist as plom
from plom_dist import figures
from plom_dist.method.order import m_hat


def test_eigenvalues_and_the_root_of_the_projection_error(model, curve, drawn):
    spectrum, error = figures.eigenvalues(curve).axes
    ranks, values = spectrum.lines[0].get_xydata().T
    assert_array_equal(ranks, np.arange(1, model.n_resolved + 1))
    assert_array_equal(values, model.eigenvalues[: model.n_resolved])
    assert_allclose(drawn(spectrum, "a tenth of λ₂")[1], model.eigenvalues[1] / 10)
    residual = model.eta - model.a(3) @ model.g(3).T @ model.eta
    expected = np.linalg.norm(residual) / np.linalg.norm(model.eta)
    assert_allclose(error.lines[0].get_xydata()[2], [3, expected])


def test_theory_shows_f_d_and_g_bar(model, curve):
    for axes, name in zip(figures.theory(model).axes, ("f_d", "g_bar"), strict=True):
        shown = axes.lines[0].get_xydata()[curve.m.values - 1]
        assert_array_equal(shown.T, [curve.m, curve[name]])


def test_m_hat_is_that_of_a_fit_at_each_epsilon(data, model, drawn):
    epsilons = model.epsilon * np.array([0.05, 0.3, 1.0])
    (axes,) = figures.m_hat(model, epsilons=epsilons[::-1]).axes
    expected = [m_hat(plom.fit(data, epsilon=x).eigenvalues) for x in epsilons]
    assert len(set(expected)) == 3
    assert_array_equal(axes.lines[0].get_xydata().T, [epsilons, expected])
    assert_array_equal(drawn(axes, f"chosen ε = {model.epsilon:.4g}")[0], model.epsilon)
    assert model.epsilon in figures.m_hat(model).axes[0].lines[0].get_xdata()


def test_distance_has_a_line_and_a_band_for_each_horizon_and_start(curve, drawn, band):
    axes = figures.distance(curve).axes[0]
    for place, steps in enumerate(curve.steps.values):
        at = curve.sel(steps=steps)
        assert_array_equal(drawn(axes, f"{steps} steps"), [at.m, at.d2])
        assert_array_equal(axes.lines[2 * place + 1].get_ydata(), at.d2_other_start)
        edges = [at.d2 - 2 * at.stderr, at.d2 + 2 * at.stderr]
        assert_allclose(band(axes.collections[2 * place]), edges)


def test_the_approximations_begin_at_m_opt(curve, drawn):
    axes = figures.distance(curve).axes[0]
    for label, name in (("MaxEnt bound", "d2_sup"), ("rough approximation", "d2_app")):
        orders, values = drawn(axes, label)
        assert orders[np.isfinite(values)][0] == curve.attrs["m_opt"]
        assert_array_equal(values[curve.m.values - 1], curve[name])


def test_the_minimum_is_shown_close_up(curve):
    whole, near = figures.distance(curve).axes
    best, least = int(curve.best_m[0]), float(curve.d2.min())
    assert whole.get_xscale() == "log"
    assert near.get_xlim()[0] < best < near.get_xlim()[1] < 15
    assert near.get_ylim()[0] < least < near.get_ylim()[1]


def test_only_what_is_measured_or_selected_is_drawn(curve, half_done, drawn):
    assert drawn(figures.distance(half_done).axes[0], "10 steps")[0].tolist() == [*range(1, 9)]
    assert drawn(figures.distance(curve.sel(m=[4, 6])).axes[0], "10 steps")[0].tolist() == [4, 6]
    assert drawn(figures.sizes(half_done).axes[0], "order m")[0].tolist() == [20, 30]


def test_edited_values_are_drawn_and_judged_as_they_are_given(curve, drawn):
    edited = curve.assign(d2=100 * curve.d2.where(curve.m != 7, 1e-6))
    whole, near = figures.distance(edited).axes
    assert_array_equal(drawn(whole, "10 steps")[1], edited.d2.sel(steps=10))
    assert near.get_xlim()[0] < 7 < near.get_xlim()[1]
    assert [best["m"] for best in plom.to_dict(edited)["best"]] == [7] * curve.sizes["steps"]
    assert "changed after the study" in plom.to_dict(edited)["warnings"][-1]
    assert not plom.to_dict(curve)["warnings"]


@pytest.mark.parametrize(
    "operation",
    [
        lambda x: x.where(x.m > 3),
        lambda x: x.where(x.m > 3, drop=True),
        lambda x: x.where(x.d2 < 0.5),
        lambda x: x.sel(steps=10),
        lambda x: x.sel(steps=[10], m=[9, 4, 4]),
        lambda x: x.sel(m=5),
        lambda x: x[["d2", "stderr"]],
        lambda x: x.transpose(),
        lambda x: x.copy(deep=True),
        lambda x: pickle.loads(pickle.dumps(x)),
        lambda x: xr.concat([x.sel(m=[9]), x.sel(m=[2])], "m", data_vars="minimal"),
    ],
)
@pytest.mark.slow
def test_ordinary_xarray_operations_keep_the_model_and_are_drawn(curve, model, drawn, operation):
    changed = operation(curve)
    assert_array_equal(plom.model_of(changed).eta, model.eta)
    given = changed.d2 if "m" in changed.dims else changed.d2.expand_dims("m")
    given = given if "steps" in given.dims else given.expand_dims("steps")
    given = given.sel(steps=10).drop_duplicates("m").sortby("m").dropna("m")
    assert_array_equal(drawn(figures.distance(changed).axes[0], "10 steps"), [given.m, given])
    assert figures.traces(changed).axes
    assert "After 10 steps" in plom.summarize(changed)


def test_a_verdict_on_stationarity_goes_with_the_horizon_that_it_was_made_at(curve):
    def verdicts(part):
        return {row["stationarity"] for row in plom.to_dict(part)["curve"]}

    assert verdicts(curve) != {"unchecked"} == verdicts(curve.isel(steps=[0, 1]))


def test_a_trace_holds_the_estimates_of_shorter_runs(model, curve, drawn):
    estimates, errors = figures.traces(curve, m=5).axes
    short = plom.study(model, m=5, steps=10, realizations=80, seed=3, workers=1)
    counts, percent = drawn(estimates, "10 steps")
    assert counts.tolist() == [64, 80, 100, 110]
    last = float(curve.d2.sel(m=5, steps=10))
    assert_allclose(last * (1 + percent[[1, 3]] / 100), [short.d2.item(), last])
    assert_allclose(drawn(errors, "m = 5")[1][1], short.stderr.item())


def test_sizes_shows_the_fits_and_the_statistic_that_moved_most(curve, drawn):
    fits, distance, _, spreads, _ = figures.sizes(curve).axes
    assert_array_equal(drawn(fits, "dimension ν"), [[20, 30, 40], curve.size_nu])
    assert_array_equal(drawn(distance, "30 steps")[1], curve.size_d2.sel(steps=30))
    change = curve.size_std / curve.size_std[-1] - 1
    worst = abs(change[-2]).idxmax().item()
    assert_allclose(drawn(spreads, f"most: {worst}")[1], change.sel(feature=worst))


def test_samples_are_those_of_sample_with_the_settings_of_the_study(model, curve):
    cloud, histogram, _ = figures.samples(curve, features=["c", 1], realizations=3).axes
    learned = plom.sample(model, realizations=3, m=int(curve.best_m[0]), steps=10, seed=3)
    learned = learned.compute().reshape(-1, 3)
    assert (cloud.get_xlabel(), cloud.get_ylabel()) == ("c", "a")
    assert_allclose(cloud.lines[0].get_xydata(), learned[:, [2, 0]])
    assert_array_equal(cloud.lines[2].get_xydata(), model.data[:, [2, 0]])
    shares, edges, _ = histogram.patches[0].get_data()
    assert_allclose(shares.sum(), 100)
    assert_allclose(shares[1:-1], np.histogram(learned[:, 2], edges)[0][1:-1] / 1.2)


def test_moments_are_those_of_compare(model, drawn):
    options = {"realizations": 7, "m": 6, "steps": 12, "seed": 1}
    found = plom.compare(model, workers=1, **options)
    for figure in (figures.moments(model, **options), figures.moments(found)):
        means, variances = figure.axes
        shift = (found.learned_mean - found.data_mean) / found.data_std
        assert_allclose(drawn(means, "learned")[0], shift)
        assert_allclose(drawn(variances, "learned")[0], 100 * found.variance_ratio)


def test_names_are_not_read_as_mathematics(data):
    model = plom.fit(data.set_axis(["<script>", "$x_1^$", r"\$5 or $\oops$"], axis=1))
    figure = figures.moments(model, realizations=1, seed=0)
    figure.savefig(io.BytesIO())
    assert [text.get_text() for text in figure.axes[0].get_yticklabels()] == model.columns


def test_an_installed_font_supplies_the_letters_that_the_usual_one_lacks(data):
    # Matplotlib ships this script letter in STIXGeneral, and not in DejaVu Sans.
    name = "\N{SCRIPT SMALL G}"
    usual = font_manager.get_font(font_manager.findfont("DejaVu Sans"))
    assert not usual.get_char_index(ord(name))
    figure = figures.samples(plom.fit(data.rename(columns={"a": name})), realizations=1, seed=0)
    figure.savefig(io.BytesIO())
    assert len(figure.axes[0].xaxis.label.get_fontfamily()) == 2


@pytest.mark.slow
def test_a_figure_of_a_store_shows_in_a_notebook_without_pyplot(curve, tmp_path):
    plom.save(curve, tmp_path / "run.zarr")
    code = (
        "import sys, plom_dist as plom;"
        "print(plom.figures.distance('run.zarr')._repr_png_()[1:4].decode(),"
        " 'matplotlib.pyplot' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert printed.split() == ["PNG", "False"]


def test_mistakes_are_explained(model, curve, unstarted):
    compared = plom.compare(model, realizations=1, seed=0, workers=1)
    for mistake, message in [
        (lambda: figures.distance(model), "got a Model"),
        (lambda: figures.eigenvalues(model.data), "Expected a result"),
        (lambda: figures.distance(curve.drop_vars("d2")), "lost 'd2'"),
        (lambda: figures.distance(curve.isel(steps=0, drop=True)), "lost 'steps'"),
        (lambda: figures.distance(curve.expand_dims(run=2)), "no dimension 'run'"),
        (lambda: figures.distance(curve.assign_coords(m=curve.m + 50)), "within 1..40"),
        (lambda: figures.distance(curve.drop_attrs().drop_encoding()), "lacks the model"),
        (lambda: figures.traces(curve, m=20), "Choose from 1-14,40"),
        (lambda: figures.sizes(unstarted(model)), "no other sizes"),
        (lambda: figures.sizes(unstarted(model, sizes=20)), "measured yet"),
        (lambda: figures.samples(model, features="d"), "no column 'd'"),
        (lambda: figures.m_hat(model, epsilons=[0]), "must be positive"),
        (lambda: figures.moments(compared, seed=1), "Give the options to compare"),
    ]:
        with pytest.raises(plom.PlomError, match=message):
            mistake()
