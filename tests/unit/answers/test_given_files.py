"""Files of given rows: what passes through, files of labels, and the spelling of the header."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import plom_dist as plom
from plom_dist.tables.matching import label_codes
from tests.allowed import allows

pytestmark = allows("play no part")
WOODS = ["red oak", "fir", "none", "1.10"]
IDS = ["007", "1.10", "1.1", "12345678901234567891", "-2.50", "", "NA", "1e3"]


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(0)
    a, wood, dry = rng.random(80), np.arange(80) % 4, rng.random(80) < 0.5
    y = a + wood + dry + 0.01 * rng.standard_normal(80)
    data = pd.DataFrame({"a": a, "wood": np.take(WOODS, wood), "dry": dry, "y": y})
    return plom.fit(data, categories="wood", rules="auto")


@pytest.fixture
def predicted(model, tmp_path):
    def predict(text):
        (path := tmp_path / "new.csv").write_text(text)
        return plom.predict(model, given=path, features="y")

    return predict


READERS = {
    "csv": lambda path: pd.read_csv(path, dtype=str, keep_default_na=False),
    "xlsx": lambda path: pd.read_excel(
        path, engine="openpyxl", dtype=object, keep_default_na=False
    ),
    "parquet": pd.read_parquet,
    "nc": lambda path: xr.load_dataset(path).to_pandas(),
}


@pytest.mark.parametrize("ending", READERS)
def test_other_columns_stay_as_typed(predicted, tmp_path, ending):
    found = predicted("id,a\n" + "".join(f"{x},0.5\n" for x in IDS))
    plom.save(found, path := tmp_path / f"out.{ending}")
    assert found["id"].tolist() == READERS[ending](path)["id"].tolist() == IDS


def test_plain_numbers_pass_through_as_numbers(predicted):
    found = predicted("run,seen,a\n1,0.25,0.5\n2,3,0.6\n3,1.5e-05,0.7\n")
    assert (found.run.dtype.kind, found.seen.tolist()) == ("i", [0.25, 3, 1.5e-05])


@pytest.mark.parametrize("ending", ["xlsx", "parquet"])
def test_text_in_a_typed_file_stays_text(model, tmp_path, ending):
    rows = pd.DataFrame({"id": ["7", "1.10"], "n": [3, 4], "a": 0.5})
    plom.save(rows, path := tmp_path / f"new.{ending}")
    assert plom.predict(model, given=path, features="y")[list(rows)].to_dict() == rows.to_dict()


def test_a_format_of_numbers_takes_only_what_keeps_the_rows_apart(predicted, tmp_path):
    with pytest.warns(plom.PlomWarning, match="'seen' loses its spelling"):
        plom.save(predicted("seen,a\n2.50,0.5\n1e-3,0.5\n"), tmp_path / "out.npy")
    assert np.load(tmp_path / "out.npy")[:, 0].tolist() == [2.5, 0.001]
    for ids in (("1.10", "1.1"), ("12345678901234567891", "2")):
        with pytest.raises(plom.PlomError, match="holds only numbers, and 'id'"):
            plom.save(predicted("id,a\n{},0.5\n{},0.5\n".format(*ids)), tmp_path / "out.mat")


@pytest.mark.parametrize(
    ("text", "woods"),
    [
        ("wood\nred oak\nfir\n", ["red oak", "fir"]),
        ("wood\nnone\n", ["none"]),
        ("wood\n1.10\n", ["1.10"]),
        ("wood\nfir\n1.10\n1.10\n", ["fir", "1.10", "1.10"]),
        ("# made by hand\nWood;dry\nfir;true\nred oak;FALSE\n", ["fir", "red oak"]),
        ("id,wood,note\nA,fir,as built\n7,red oak,\nB,fir,\n", ["fir", "red oak", "fir"]),
    ],
)
def test_a_file_of_labels(model, predicted, text, woods):
    found = predicted(text)
    assert found.wood.tolist() == woods
    given = found[found.columns.intersection(["wood", "dry"])]
    assert found.y.tolist() == plom.predict(model, given=given, features="y").y.tolist()


def test_a_population_of_labels(model, tmp_path):
    rows = pd.DataFrame({"wood": ["fir", "red oak"] * 12})
    plom.save(rows, path := tmp_path / "woods.xlsx")
    found = plom.estimate(model, of="mean(y)", population=path)
    assert found.value.item() == pytest.approx(1.5, abs=0.15)


def test_letter_case_does_not_matter(model, predicted):
    expected = plom.predict(model, given={"a": 0.5, "wood": "fir"}, features="y").y.item()
    assert predicted("A,WOOD\n0.5,fir\n").y.item() == expected
    assert plom.predict(model, given={"A": 0.5, "Wood": "fir"}, features="y").y.item() == expected
    assert predicted("A,a,wood\n0.9,0.5,fir\n").y.item() == expected


def test_letter_case_is_not_guessed_at(predicted):
    with pytest.raises(plom.PlomError, match="no column 'Wood'"):
        predicted("Wood,WOOD,a\nfir,none,0.5\n")
    model = plom.fit(pd.DataFrame(np.random.default_rng(0).random((30, 2)), columns=["dt", "dT"]))
    with pytest.raises(plom.PlomError, match="no column 'DT'"):
        plom.predict(model, given={"DT": 0.5})


def test_an_unnamed_index_is_not_the_models_x1(tmp_path):
    model = plom.fit(np.random.default_rng(0).random((30, 3)))
    pd.DataFrame({"x2": [0.4, 0.5]}).to_csv(tmp_path / "new.csv")
    assert "x1_std" in plom.predict(model, given=tmp_path / "new.csv")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,wood\n0.5,fir\nhigh,fir\n", r"row 2 \(line 3\), column 'a' holds the text 'high'"),
        ("a,wood\nhigh,fir\n", "column 'a' holds the text 'high'"),
        ("a,dry\n50%,1\n60%,0\n", "column 'a' holds the text '50%'"),
        ("a,dry\n0.5,1\n,0\n", "column 'a' is empty"),
        ("a,dry\n0.5,1\n0.5,1\n0.5\n0.5,1\n", "Line 4 has 1 value"),
        ("a;dry\n1,234;1\n", "decimal mark or a thousands separator"),
        ("woood\nfir\n", "no column 'woood'. Did you mean 'wood'"),
        ("a,wood\n", "is empty"),
        ("wood\nfir\nash\n", "row 2, 'wood' cannot be 'ash'"),
    ],
)
def test_a_fault_is_named_with_no_option_that_predict_lacks(predicted, text, cause):
    with pytest.raises(plom.PlomError, match=cause) as caught:
        predicted(text)
    assert "`" not in str(caught.value).removeprefix("`given`")


def test_a_labels_spacing_counts_only_where_it_tells_two_apart(predicted):
    found = predicted("wood,a\nred oak,0.5\nred\xa0oak,0.5\nred  oak,0.5\nfir,0.5\n")
    assert found.y[:3].tolist() == pytest.approx([found.y[3] - 1] * 3, abs=0.05)
    cells = pd.Series(["Fo\u0308hre", "a  b", "a b", "a\xa0b", "föhre"])
    assert label_codes(cells, ["a b", "a  b", "Föhre"]).tolist() == [2, 1, 0, -1, -1]
