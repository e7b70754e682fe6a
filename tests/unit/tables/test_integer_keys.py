"""In a DataFrame labelled 0, 1, 2, the key 1 is the first column, and a warning says so."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import plom_dist as plom

VALUES = np.random.default_rng(0).uniform(1, 2, size=(60, 3))
FRAME = pd.DataFrame(VALUES).assign(k=np.arange(60) % 2).set_axis(range(4), axis=1)
USES = {
    "log": lambda data, key: plom.fit(data, log=[key]).log,
    "bounds": lambda data, key: plom.fit(data, bounds={key: (0, 5)}).rules["high"].tolist(),
    "given": lambda data, key: list(plom.conditional(plom.fit(data), given={key: 1.5}).feature),
    "mean": lambda data, key: (
        plom.calibrate(plom.fit(data), mean={key: 1.5})
        .calibration["features"]["target_mean"]
        .fillna(0)
        .tolist()
    ),
    "columns": lambda data, key: plom.select_table(
        pd.DataFrame(data), columns=[key]
    ).values.tolist(),
}


def used(option, data, key):
    """The result, and the warnings that speak of labels."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = USES[option](data, key)
    return result, [str(w.message) for w in caught if "labelled" in str(w.message)]


@pytest.mark.parametrize("option", USES)
def test_the_key_is_a_position_and_the_warning_names_both_columns(option):
    result, (said,) = used(option, FRAME, 1)
    assert said == (
        f"`{option}`: 1 is a position, counted from 1, so it takes the column labelled 0, or "
        "'x1'. For the column labelled 1, give 'x2'."
    )
    assert used(option, FRAME, "x1") == (result, [])
    assert used(option, FRAME, "x2")[0] != result


def test_an_array_has_no_labels_to_confuse():
    assert used("log", VALUES, 1) == (["x1"], [])


def test_the_key_0_is_refused_with_its_name():
    with pytest.raises(plom.PlomError, match=r"outside 1\.\.4.*labelled 0, give 'x1'"):
        plom.fit(FRAME, log=[0])


def test_categories_and_other_labels():
    with pytest.warns(plom.PlomWarning, match="`categories`: 1 .* labelled 0"):
        plom.fit(FRAME[[3, 0, 1]].set_axis(range(3), axis=1), categories=[1], m=10)
    with pytest.warns(plom.PlomWarning, match="takes the column labelled 3.*give 'x2'"):
        assert list(plom.select_table(FRAME[[3, 1]], columns=1)) == [3]
    assert list(plom.select_table(FRAME[[1, 2]], columns=2)) == [2]


def test_a_learned_model_warns_too():
    with warnings.catch_warnings(action="ignore", category=plom.PlomWarning):  # of its few rows
        model = pickle.loads(pickle.dumps(plom.learn(FRAME[:12], workers=1)))
    with pytest.raises(plom.PlomError, match="labelled 0, give 'x1'"):
        plom.conditional(model, given={0: 1.5})
