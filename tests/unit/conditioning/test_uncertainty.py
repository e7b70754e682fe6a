"""The errors and the outputs of `conditional`, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import plom_dist as plom
from plom_dist.generators.base import law_of
from tests.simulators import resonance_table, table


def line(seed):
    """`z` is all but exact, so its error is as large as its spread. That must not count."""
    w, noise = np.random.default_rng(seed).standard_normal((2, 100))
    return pd.DataFrame({"w": w, "y": w + noise, "z": np.sin(w)})


@pytest.mark.slow
def test_errors_of_a_probability_and_of_quantiles_match_their_scatter():
    misses, errors = [], []
    for seed in range(30):
        asked = {"given": {"w": 0.5}, "features": "y", "quantiles": [0.5, 0.9], "realizations": 20}
        found = plom.conditional(
            plom.fit(line(seed)), function=lambda x: x.y > 1.5, seed=0, **asked
        )
        misses.append(
            [found.expectation - norm.sf(1), *found.quantiles[0] - norm.ppf([0.5, 0.9], 0.5)]
        )
        errors.append([found.expectation_uncertainty, *found.quantiles_uncertainty[0]])
    ratios = np.sqrt(np.mean(np.square(misses), axis=0) / np.mean(np.square(errors), axis=0))
    assert np.abs(np.log(ratios)).max() < 4 / np.sqrt(2 * 30)


def test_a_table_as_given_names_predict():
    data = line(0).sort_values("w")
    with pytest.warns(plom.PlomWarning, match="plom.predict"):
        found = plom.conditional(plom.fit(data), given=data[["w", "z"]][50:52], seed=0)
    assert found["mean"].shape == (2, 2, 1)


def test_new_rows_of_six_inputs_are_not_outside_the_data():
    model, new = plom.fit(table("circuit", 200, 0)), table("circuit", 1000, 1).to_numpy()
    assert law_of(model).beyond(tuple(range(6)), new[:, :6]).mean() < 0.03


def test_named_features_a_band_along_a_curve_and_a_table(tmp_path):
    model = plom.fit(resonance_table(60, 0).iloc[:, :33])
    found = plom.conditional(model, given={"stiffness": 4}, features="4-33", realizations=5, seed=0)
    assert plom.summarize(found).count("amplitude_30") == 2
    band = plom.figures.conditional(found).axes[1]
    np.testing.assert_array_equal(band.lines[0].get_ydata(), found["mean"])
    plom.save(found, tmp_path / "stats.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "stats.csv").q95, found.quantiles[:, -1])
