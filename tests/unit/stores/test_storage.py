import json
import shutil

import numpy as np
import pytest
import xarray as xr

import plom_dist as plom
from tests import oracle
from tests.allowed import allows

NAMES = ["=A1", "温度 / °C", "<a very long name>" * 9]


@pytest.fixture(scope="module")
def model():
    return plom.fit(oracle.curved_data(24).set_axis(NAMES, axis=1), log=[3], kappa=2, m=5)


@pytest.fixture(scope="module")
def curve(model):
    return plom.study(model, m=[3, 4, 24], steps=5, check_stationarity=True, sizes=[12], seed=7)


def test_a_model_comes_back_whole(model, tmp_path):
    plom.save(model, tmp_path / "m.zarr")
    loaded = plom.load(tmp_path / "m.zarr")
    assert (plom.to_dict(loaded), loaded.columns, loaded.log) == (
        plom.to_dict(model),
        NAMES,
        NAMES[2:],
    )
    np.testing.assert_array_equal(loaded.g(), model.g())
    np.testing.assert_array_equal(*(plom.sample(x, m=20, seed=0) for x in (loaded, model)))
    opened = xr.open_zarr(tmp_path / "m.zarr")
    assert list(opened.feature.values) == NAMES and opened.attrs["plom_dist_format"] == 1
    assert [path.name for path in tmp_path.iterdir()] == ["m.zarr"]


def test_a_study_comes_back_whole_and_opens_in_xarray(curve, tmp_path):
    plom.save(curve, tmp_path / "run.zarr")
    xr.testing.assert_identical(plom.load(tmp_path / "run.zarr"), curve)
    opened = xr.open_zarr(tmp_path / "run.zarr")
    assert list(opened.m) == list(range(1, 25))
    np.testing.assert_array_equal(opened.d2.dropna("m"), curve.d2)


def test_a_selection_of_m_is_saved_and_an_edit_is_refused(curve, tmp_path):
    plom.save(curve.sel(m=[4]), tmp_path / "part.zarr")
    xr.testing.assert_identical(plom.load(tmp_path / "part.zarr").d2, curve.d2.sel(m=[4]))
    for edited in (
        curve.assign(d2=curve.d2 * 2),
        curve.assign_attrs(note="mine"),
        curve.drop_encoding().drop_attrs(),
    ):
        with pytest.raises(plom.PlomError, match=r"was changed|lacks the model"):
            plom.save(edited, tmp_path / "edited.zarr")


def test_nothing_is_replaced_unasked(model, curve, small_model, tmp_path):
    path = tmp_path / "x.zarr"
    plom.save(model, path)
    plom.save(model, path)
    for other, words in [(small_model, "24 samples of 3 features there"), (curve, "holds a model")]:
        with pytest.raises(plom.PlomError, match=f"{words}.*`overwrite=True`"):
            plom.save(other, path)
    assert plom.load(path).columns == NAMES
    plom.save(curve, path, overwrite=True)
    with pytest.raises(plom.PlomError, match="other values of m"):
        plom.save(curve.sel(m=[4]), path)
    xr.testing.assert_identical(plom.load(path), curve)


def test_overwrite_spares_an_ordinary_folder(model, tmp_path):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "draft.tex").write_text("years of work")
    with pytest.raises(plom.PlomError, match="not replaced"):
        plom.save(model, tmp_path / "thesis", overwrite=True)
    assert (tmp_path / "thesis" / "draft.tex").exists()


def test_a_lost_or_damaged_chunk_is_never_read_as_numbers(curve, tmp_path):
    plom.save(curve, tmp_path / "whole.zarr")
    needed = [*(tmp_path / "whole.zarr").glob("model/*/c.*"), *tmp_path.glob("*/tally/c.*")]
    assert len(needed) == 13
    for file in needed:
        content = file.read_bytes()
        for damaged in (None, content[:-5] + bytes([content[-5] ^ 1]) + content[-4:]):
            file.unlink() if damaged is None else file.write_bytes(damaged)
            with pytest.raises(plom.PlomError, match="damaged"):
                plom.load(tmp_path / "whole.zarr")
        file.write_bytes(content)


def test_what_is_no_store_of_this_format(model, tmp_path):
    with pytest.raises(plom.PlomError, match="does not exist"):
        plom.load(tmp_path / "none.zarr")
    with pytest.raises(plom.PlomError, match="not a plom-dist store"):
        plom.load(tmp_path)
    plom.save(model, tmp_path / "m.zarr")
    header = json.loads((tmp_path / "m.zarr/zarr.json").read_text())
    header["attributes"]["plom_dist_format"] = 99
    (tmp_path / "m.zarr/zarr.json").write_text(json.dumps(header))
    with pytest.raises(plom.PlomError, match=r"format 99.*Upgrade"):
        plom.load(tmp_path / "m.zarr")


def test_extending_a_study_gives_the_unbroken_one(model, tmp_path):
    path = tmp_path / "run.zarr"
    seed = plom.study(model, m=[3], realizations=70, out=path).attrs["seed"]
    extended = plom.study(model, m=[3, 9], realizations=150, out=path)
    unbroken = plom.study(model, m=[3, 9], realizations=150, seed=seed)
    xr.testing.assert_allclose(extended, unbroken, rtol=1e-10)
    assert list(plom.study(model, m=[12], out=path).m) == [12]
    assert list(plom.load(path).realizations[:, 0]) == [150, 150, 100]
    with pytest.raises(plom.PlomError, match=r"steps is \[30\] there and \[31\] here"):
        plom.study(model, steps=31, out=path)
    plom.study(model, m=[3], realizations=10, out=path, overwrite=True)
    assert plom.load(path).realizations.item() == 10


class TestFormat1:
    """Stores that release 1.0.0 wrote. They must open, and go on, in every later release."""

    @pytest.fixture
    def stores(self, request, tmp_path):
        shutil.unpack_archive(
            request.config.rootpath / "tests/data/format1.tar.gz", tmp_path, filter="data"
        )
        return tmp_path

    @pytest.fixture
    def expected(self, stores):
        return json.loads((stores / "expected.json").read_text())

    def test_model(self, stores, expected):
        model = plom.load(stores / "model.zarr")
        assert (model.columns, model.log) == (["t", "wave", "温度"], ["温度"])
        assert model.constraint == expected["constraint"]
        np.testing.assert_allclose(model.data, oracle.curved_data(12))
        kept = plom.compare(model, realizations=5000, seed=0).attrs["variance_kept"]
        assert kept == pytest.approx(1, abs=0.03)

    def test_study(self, stores, expected):
        curve = plom.load(stores / "study.zarr")
        for name, values in expected["study"].items():
            np.testing.assert_allclose(curve[name], values, rtol=1e-12)
        model = plom.fit(xr.open_zarr(stores / "study.zarr", group="model").data.to_pandas())
        options = {"steps": 4, "check_stationarity": True, "sizes": [8]}
        more = plom.study(model, m=[2, 4], realizations=90, out=stores / "study.zarr", **options)
        np.testing.assert_array_equal(more.trace_d2[..., 0], curve.trace_d2[..., 0])
        assert (more.realizations == 90).all()

    def test_samples(self, stores, expected):
        np.testing.assert_array_equal(
            plom.load(stores / "samples.zarr").samples, expected["samples"]
        )


class TestFormat2:
    """Stores of a Model with rules. They too must open, and go on, in every later release."""

    @pytest.fixture
    def expected(self, request, tmp_path, monkeypatch):
        archive = request.config.rootpath / "tests/data/format2.tar.gz"
        shutil.unpack_archive(archive, tmp_path, filter="data")
        monkeypatch.chdir(tmp_path)
        return json.loads((tmp_path / "expected.json").read_text())

    def test_model(self, expected):
        model = plom.load("model.zarr")
        for found, then in zip(plom.to_dict(model)["rules"], expected["rules"], strict=True):
            assert then.items() <= found.items()
        rows = plom.draw(model, count=200, seed=0)
        assert rows.dtypes.astype(str).tolist() == expected["dtypes"]
        assert set(rows.wood) == {"=fir", "oak"} and (abs(rows.a + rows.b - 1) < 1e-9).all()
        assert xr.open_zarr("model.zarr").attrs["plom_dist_format"] == 2

    def test_study(self, expected):
        np.testing.assert_allclose(plom.load("study.zarr").d2, expected["d2"], rtol=1e-12)
        model = plom.fit(plom.read_table("data.csv", categories="wood"), **expected["options"])
        assert plom.study(model, m=5, realizations=30, out="study.zarr").realizations.item() == 30

    def test_samples(self, expected):
        np.testing.assert_array_equal(plom.load("samples.zarr").samples, expected["samples"][:2])
        more = plom.sample(plom.model_of("samples.zarr"), realizations=4, out="samples.zarr")
        np.testing.assert_allclose(more, expected["samples"], rtol=1e-8, atol=1e-12)

    def test_a_study_with_a_part_of_the_basis(self, request, tmp_path):
        archive = request.config.rootpath / "tests/data/format2-large.tar.gz"
        shutil.unpack_archive(archive, tmp_path, filter="data")
        curve, plain = plom.load(path := tmp_path / "study.zarr"), xr.open_zarr(path)
        assert plain.m.values.tolist() == [2, 4] and plain.attrs["plom_dist_format"] == 2
        np.testing.assert_allclose(curve.d2, plain.d2.compute(), rtol=1e-12)
        model = plom.model_of(curve)
        values = oracle.diffusion_maps(model.eta, model.epsilon)[0]
        np.testing.assert_allclose(model.eigenvalues, values, atol=1e-12)
        again, options = plom.fit(model.data, **model.options), {"m": "2-4", "steps": 2, "seed": 5}
        more = plom.study(again, realizations=6, out=path, **options)
        np.testing.assert_allclose(more.d2, plom.study(again, realizations=6, **options).d2, 1e-4)

    def test_calibrated_samples(self, request, tmp_path):
        archive = request.config.rootpath / "tests/data/format2-calibrated.tar.gz"
        shutil.unpack_archive(archive, tmp_path, filter="data")
        model, later = (
            plom.model_of(path := tmp_path / "samples.zarr"),
            np.load(tmp_path / "later.npy"),
        )
        assert model.calibration["measured"] == ["t", "wave", "decay", "k"]
        assert model.calibration["features"].target_mean["decay"] == 2.3
        np.testing.assert_allclose(plom.sample(model, realizations=3, out=path), later, rtol=1e-8)

    @allows("is unsettled")
    def test_a_study_with_sweeps(self, request, tmp_path):
        archive = request.config.rootpath / "tests/data/format1-stationary.tar.gz"
        shutil.unpack_archive(archive, tmp_path, filter="data")
        curve = plom.load(path := tmp_path / "study.zarr")
        np.testing.assert_allclose(curve.d2_stationary, np.load(tmp_path / "d2.npy"), rtol=1e-9)
        effort = {"stationary": True, "stationary_chains": 20, "sweeps": 20, "realizations": 2}
        more = plom.study(plom.model_of(curve), m=2, out=path, **effort)
        assert more.chains_stationary.item() == 20

    def test_a_learned_model(self, expected):
        model = plom.load("learned.zarr")
        assert expected["learned"].items() <= plom.to_dict(model)["learned"].items()
        found = plom.sample(model, realizations=1, seed=3)
        np.testing.assert_allclose(found, expected["learned samples"], rtol=1e-8, atol=1e-12)
