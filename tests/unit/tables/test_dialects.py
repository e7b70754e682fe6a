"""Random tables in random dialects read back exactly."""

import gzip
import warnings

import numpy as np
from hypothesis import given, settings, strategies as st
from hypothesis.extra.numpy import arrays

from plom_dist.errors import PlomError, PlomWarning
from plom_dist.tables import read_table

FLOATS = st.floats(allow_nan=False, allow_infinity=False) | st.floats(-1e7, 1e7)
TABLES = arrays(np.float64, st.tuples(st.integers(4, 9), st.integers(2, 5)), elements=FLOATS)
SPELLINGS = [
    repr,
    "{:.17e}".format,
    lambda value: f"{value:+.17E}".replace("E", "D"),
    "{:,}".format,
]
NAMES = ["load", "Höhe", "drift_1", "E", "T(max)"]


@st.composite
def dialects(draw):
    values = draw(TABLES)
    delimiter = draw(st.sampled_from([",", ", ", ";", "\t", " ", "    "]))
    marks = str.maketrans(".,", draw(st.sampled_from([".,", ",."])))
    spell = draw(st.sampled_from(SPELLINGS))
    cells = [[spell(value).translate(marks) for value in row] for row in values.tolist()]
    if "," in delimiter:
        cells = [[f'"{cell}"' if "," in cell else cell for cell in row] for row in cells]
    header = draw(st.sampled_from([None, "", "# ", "%"]))
    names = NAMES[: values.shape[1]]
    tail = draw(st.sampled_from(["", delimiter]))
    lines = [delimiter.join(row) + tail for row in cells]
    lines.insert(draw(st.integers(1, len(lines))), "")
    if header is not None:
        units = [delimiter.join(["[m]"] * len(names))] * draw(st.booleans())
        lines = [header + delimiter.join(names) + tail, *units, *lines]
    lines = draw(st.sampled_from([[], ["Results", ""], ["# run 7"]])) + lines
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(lines)
    content = text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    if draw(st.booleans()):
        content = gzip.compress(content, mtime=0)
    return content, values, None if header is None else names


@settings(max_examples=300)
@given(dialects())
def test_a_table_reads_back_from_any_dialect(tmp_path_factory, dialect):
    content, values, names = dialect
    path = tmp_path_factory.getbasetemp() / "dialect.txt"
    path.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PlomWarning)
        table = read_table(path)
    np.testing.assert_array_equal(table.to_numpy(), values, strict=True)
    assert names is None or list(table.columns) == names


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*'12,,;\t \n\n"#.-e\0é', "a", "NaN", "id", "1.5,2\n"])).map("".join)
)
def test_any_text_gives_a_clean_table_or_a_considered_message(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "noise.txt"
    path.write_bytes(text.encode())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PlomWarning)
        try:
            table = read_table(path)
        except PlomError as error:
            assert "damaged" not in str(error)  # which stands for an unforeseen exception
        else:
            assert table.size and np.isfinite(table.to_numpy()).all() and table.columns.is_unique
