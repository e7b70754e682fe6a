import sys

import numpy as np
import pandas as pd
import pytest

import plom_dist as plom
from plom_dist.runs.functions import evaluate

TABLE = pd.DataFrame({"x": [4.0, -1.0, 9.0]})


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda rows: sys.exit(0), r"failed .* SystemExit\(0\)"),
        (lambda rows: np.ma.sqrt(rows.x.to_numpy()), "masked 1 of 3"),
        (lambda rows: list(np.ma.masked_less(rows.x.to_numpy(), 0)), "NaN"),
        (lambda rows: np.ma.masked_array([1, 0, 1], [1, 1, 0], dtype=bool), "masked 2 of 3"),
        (lambda rows: rows.x.astype("Float64").where(rows.x > 0), "NaN"),
        (lambda rows: np.emath.sqrt(rows.x), "complex numbers for 1 of 3"),
        (lambda rows: (rows.x + 1j).astype(object), "complex numbers for 3 of 3"),
    ],
)
@pytest.mark.filterwarnings("ignore:Warning. converting a masked element")
def test_a_function_without_a_value_for_each_row_is_refused(function, words):
    with pytest.raises(plom.PlomError, match=words):
        evaluate(function, TABLE)


def test_an_array_with_nothing_masked_is_read():
    values = evaluate(lambda rows: np.ma.sqrt(rows.x.abs().to_numpy()), TABLE)
    assert (type(values), values.tolist()) == (np.ndarray, [2, 1, 3])


def test_complex_numbers_with_no_imaginary_part_are_real():
    values = evaluate(lambda rows: rows.x + 0j, TABLE)
    assert (values.dtype, values.tolist()) == (float, [4, -1, 9])


def test_ctrl_c_in_a_function_is_no_fault_of_it():
    def interrupted(rows):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        evaluate(interrupted, TABLE)
