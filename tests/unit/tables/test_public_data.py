import pytest
from pandas.testing import assert_frame_equal

from plom_dist.tables import read_table

SHAPES = {
    "soize_benchmark1.mat": (400, 40),
    "soize_benchmark4.mat": (200, 402),
    "building_response.csv": (475, 27),
    "curve_2d.csv": (199, 2),
    "drifts.csv": (447, 11),
    "drifts.json": (447, 11),
    "drifts_200.mat": (200, 11),
    "site_hazard.csv": (6, 7),
    "two_circles.txt": (400, 2),
    "concrete.txt": (1030, 9),
    "energy_efficiency.xlsx": (768, 10),
}


@pytest.mark.parametrize("name", SHAPES)
def test_shapes(public_data, name):
    samples_in = "columns" if name == "soize_benchmark1.mat" else None
    assert read_table(public_data / name, samples_in=samples_in).shape == SHAPES[name]


def test_three_formats_of_one_table_agree(public_data):
    table = read_table(public_data / "drifts.csv")
    last_digit = {"rtol": 1e-13, "atol": 0}  # in which the files themselves differ
    assert_frame_equal(read_table(public_data / "drifts.json"), table, **last_digit)
    first = read_table(public_data / "drifts_200.mat", columns=table.columns)
    assert_frame_equal(first, table[:200], **last_digit)


def test_constant_columns_are_kept(public_data):
    assert (read_table(public_data / "site_hazard.csv").nunique() > 1).sum() == 3
