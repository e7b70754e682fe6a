"""`predict` with `out`: the file that `save` would write, whole or not at all."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr

import plom_dist as plom
from plom_dist.answers import predict, predictor
from plom_dist.tables import write
from tests.allowed import allows

pytestmark = allows("play no part", "beyond the data")
READERS = {
    "csv": lambda path: pd.read_csv(path, dtype=str, keep_default_na=False),
    "xlsx": lambda path: pd.read_excel(path, engine="openpyxl", dtype=object),
    "parquet": pd.read_parquet,
    "nc": lambda path: xr.load_dataset(path).to_pandas(),
    "npy": lambda path: pd.DataFrame(np.load(path)),
    "mat": lambda path: pd.DataFrame(max(scipy.io.loadmat(path).values(), key=np.size)),
}
NEW = pd.DataFrame(
    {"id": [f"{k:03}" for k in range(23)], "a": np.linspace(0, 1.5, 23)},
    pd.Index(range(23, 0, -1), name="case"),
)


@pytest.fixture(scope="module")
def model():
    a = np.random.default_rng(0).random(60)
    labels = {"wood": np.where(a > 0.5, "oak", "fir"), "size": np.where(a > 0.3, 2.5, 40)}
    data = pd.DataFrame({"a": a, "y": np.sin(3 * a), "dry": a > 0.7, **labels})
    return plom.fit(data, categories=["wood", "size", "dry"], rules="auto")


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    monkeypatch.setattr(predictor, "TASK_ROWS", 3)


@allows("loses its spelling")
@pytest.mark.parametrize("ending", READERS)
def test_the_file_is_that_of_the_result_in_memory(model, tmp_path, ending):
    options = {"given": NEW, "features": ["y", "size"] if ending in ("npy", "mat") else None}
    whole = plom.predict(model, **options, workers=1)
    plom.save(whole, saved := tmp_path / f"saved.{ending}")
    head = plom.predict(model, **options, out=(out := tmp_path / f"out.{ending}"), workers=2)
    found = READERS[ending](out)
    assert found.shape == (23, 1 + whole.shape[1])
    pd.testing.assert_frame_equal(found, READERS[ending](saved), check_exact=True)
    pd.testing.assert_frame_equal(head, whole[:10], check_exact=True)
    assert plom.summarize(head) == plom.summarize(whole)
    counts = {"rows": 23, "beyond_data": whole.beyond_data.sum()}
    assert head.attrs["written"] == {"out": str(out), **counts}


def test_labels_keep_their_values_and_types(model):
    found = plom.predict(model, given={"a": [0.1, 0.9]})[["wood", "size", "dry"]]
    assert found.to_numpy().tolist() == [["fir", 40, False], ["oak", 2.5, True]]
    assert found.dry.dtype == bool


def test_only_a_result_in_memory_is_limited(model, tmp_path, monkeypatch):
    monkeypatch.setattr(predict, "_MOST_CELLS", 100)
    with pytest.raises(plom.PlomError, match="to a file with `out`"):
        plom.predict(model, given=NEW)
    plom.predict(model, given=NEW, out=tmp_path / "out.csv")
    assert READERS["csv"](tmp_path / "out.csv")["id"].tolist() == NEW["id"].tolist()


@pytest.mark.parametrize("ending", READERS)
def test_a_failure_midway_keeps_the_old_file(model, tmp_path, monkeypatch, ending):
    def failing(shared, given, usual=predictor._predicted):
        if given.max() > 1.4:
            raise KeyError("midway")
        return usual(shared, given)

    monkeypatch.setattr(predictor, "_predicted", failing)
    (out := tmp_path / f"out.{ending}").write_text("old")
    with pytest.raises(KeyError, match="midway"):
        plom.predict(model, given=NEW[["a"]], features="y", out=out, overwrite=True)
    assert list(tmp_path.iterdir()) == [out] and out.read_text() == "old"


@allows("loses its spelling")
@pytest.mark.parametrize(
    ("name", "given", "cause"),
    [
        ("old.csv", NEW, "exists"),
        ("out.zarr", NEW, "a table's name ends in"),
        ("out.npy", NEW, "holds only numbers, and 'wood'"),
        ("out.xlsx", NEW, r"holds 20 rows .* there are 23\. Write \.npy or \.csv\.$"),
        ("out.csv", NEW.rename_axis("y"), "the same name"),
    ],
)
def test_what_cannot_be_written_is_refused_before_any_row(
    model, tmp_path, monkeypatch, name, given, cause
):
    monkeypatch.setattr(predictor, "_predicted", None)
    monkeypatch.setattr(write, "_EXCEL_ROWS", 20)
    (old := tmp_path / "old.csv").touch()
    with pytest.raises(plom.PlomError, match=cause):
        plom.predict(model, given=given, out=tmp_path / name)
    assert list(tmp_path.iterdir()) == [old]
