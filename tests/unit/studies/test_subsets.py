"""d² over N and m, from random subsets."""

import numpy as np
import pytest
import xarray as xr

import plom_dist as plom
from plom_dist.studies import recipe, subsets
from plom_dist.studies.record import record_of
from tests import oracle

DATA = oracle.curved_data(24)
ASKED = {"m": [2, 4, 10, 13], "steps": [2, 6], "sizes": [10, 16], "subsets": 3, "seed": 5}


@pytest.fixture(scope="module")
def model():
    return plom.fit(DATA)


@pytest.fixture(scope="module")
def curve(model):
    return plom.study(model, **ASKED, realizations=200)


def test_each_subset_agrees_with_plain_numpy(curve):
    """The oracle whitens the rows itself, and runs its own chains in its own basis."""
    chains, means, variances = 40, [], []
    for size, subset, m in np.ndindex(2, 3, 3):
        at = curve.isel(size=size, subset=subset, m=m, steps=-1)
        rows = DATA.to_numpy()[at.in_subset.values]
        eta = (
            np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)[0] * (len(rows) - 1) ** 0.5
        )
        q = np.linalg.qr(oracle.diffusion_maps(eta, float(at.subset_epsilon))[1][:, : int(at.m)])[0]
        moves = {"steps": 6, "f0": curve.attrs["f0"], "dt": curve.attrs["dt"]}
        states = [
            oracle.chain(q.T @ eta, eta, q, [size, subset, m, k], **moves) for k in range(chains)
        ]
        d = oracle.distances(q @ np.array(states), eta)
        means.append(d.mean() - float(at.d2_by_subset))
        variances.append(float(at.stderr_by_subset) ** 2 * (1 + 200 / chains))
        if m == 0:
            assert at.subset_epsilon == pytest.approx(plom.fit(rows).epsilon)
    assert (np.abs(means) < 4.5 * np.sqrt(variances)).all()
    assert abs(np.sum(means / np.sqrt(variances))) < 4 * np.sqrt(len(means))


def test_the_subsets_are_apart_and_the_whole_table_is_the_study(curve):
    assert (curve.in_subset.sum("row") == curve["size"]).all()
    assert len(np.unique(curve.in_subset[:2].values.reshape(6, -1), axis=0)) == 6
    assert (curve.d2_by_size.isnull() == (curve.m > curve["size"])).all()
    np.testing.assert_allclose(curve.d2_by_size.sel(size=24), curve.d2)
    assert (curve.spread_by_size.sel(size=24) == 0).all()
    assert (curve.best_m_by_size == 4).all() and (curve.best_m_by_subset == 4).all()


def test_the_spread_leaves_out_the_monte_carlo_error(model):
    """With four chains it would be mostly that."""
    asked = {"m": 4, "steps": 6, "sizes": 23, "subsets": 40, "seed": 0}
    at = plom.study(model, **asked, realizations=4).isel(size=0, m=0, steps=0)
    assert at.spread_by_size < 0.8 * at.d2_by_subset.std()
    # The subsets are all but the same table, so their means scatter by their errors.
    assert 0.55 < at.stderr_by_size * np.sqrt(40) / at.d2_by_subset.std() < 1.6


@pytest.mark.slow
def test_it_resumes_and_extends(model, curve, tmp_path, monkeypatch):
    path, measured = tmp_path / "x.zarr", subsets._measured

    def a_few(*arguments):
        yield from (x for _, x in zip(range(4), measured(*arguments), strict=False))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(subsets, "_measured", a_few)
        plom.study(model, **ASKED | {"m": [2, 4]}, realizations=30, out=path)
    stopped = plom.load(path)
    assert stopped.d2_by_subset[0].count() == 8 and not stopped.attrs["finished"]
    assert "unfinished" in str(plom.to_dict(stopped)) and "N = 24" in plom.summarize(stopped)
    for again in (plom.study(model, **ASKED, realizations=200, out=path), plom.load(path)):
        xr.testing.assert_allclose(again, curve, rtol=1e-9)
    with pytest.raises(plom.PlomError, match="subsets is 3 there and 4 here"):
        plom.study(model, **ASKED | {"subsets": 4}, out=path)


def test_it_is_told_saved_and_drawn(curve, tmp_path):
    text = " ".join(plom.summarize(curve).split())
    assert "the best m is 4 at N = 10, 4 at N = 16, 4 at N = 24" in text
    assert "overlap: two of 16 rows share about 67%" in text
    first = plom.to_dict(curve)["by_size"][0]
    assert first["curve"][0]["d2"] == curve.d2_by_size[0, 0, 0] and len(first["curve"]) == 6
    assert "--subsets 3" in recipe.commands(record_of(curve))
    plom.save(curve.sel(m=[4, 10]), tmp_path / "x.zarr")
    xr.testing.assert_equal(plom.load(tmp_path / "x.zarr").d2_by_size, curve.d2_by_size[:, 1:3])
    axes = {x.get_title("left"): x for x in plom.figures.sizes(curve).axes}["Distance at each size"]
    np.testing.assert_array_equal(axes.lines[1].get_ydata(), curve.d2_by_size[1, :, 0])
    curve.to_netcdf(tmp_path / "x.nc")
    both = plom.figures.sizes([curve, xr.load_dataset(tmp_path / "x.nc").sel(subset=1)])
    assert [list(line.get_ydata()) for line in both.axes[-1].lines] == [[4, 4, 4]] * 2
    assert "2 subsets" in plom.summarize(curve.sel(subset=[1, 2], size=[10, 24]))


@pytest.mark.slow
def test_its_page_has_the_best_m_by_size(curve, tmp_path):
    plom.write_report(curve, tmp_path / "x.html")
    page = (tmp_path / "x.html").read_text(encoding="utf-8")
    assert all(x in page for x in ("d² over N and m", "spread between subsets", "overlap"))


@pytest.mark.slow
def test_each_subset_of_a_constrained_model_is_constrained(model):
    asked = {"m": 4, "steps": 8, "sizes": 23, "subsets": 2, "realizations": 600, "seed": 0}
    plain, kept = (
        plom.study(model, **asked, constrain=x).d2_by_size[:, 0, 0] for x in (False, True)
    )
    assert abs(kept[0] - kept[1]) < abs(plain[0] - kept[1])


@pytest.mark.parametrize(
    ("options", "cause"), [({"subsets": 3}, "give `sizes` too"), ({"subsets": 1, "sizes": 9}, "2")]
)
def test_mistakes(model, options, cause):
    with pytest.raises(plom.PlomError, match=cause):
        plom.study(model, **options)
