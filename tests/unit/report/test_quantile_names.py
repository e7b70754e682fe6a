"""The names of quantiles' columns."""

import pytest

from plom_dist.report.text import quantile_name


@pytest.mark.parametrize(
    ("level", "name"),
    [
        (0.025, "q02.5"),
        (0.07, "q07"),
        (0.5, "q50"),
        (0.999, "q99.9"),
        (1 / 3, "q33.33333333"),
        (1e-6, "q00.0001"),
        (1e-7, "q00.00001"),
        (2.5e-12, "q00.00000000025"),
        (1 - 1e-7, "q99.99999"),
        (1 - 1e-10, "q99.99999999"),
        (1 - 1e-12, "q99.9999999999"),
    ],
)
def test_a_name_is_the_percentage_in_plain_digits(level, name):
    assert quantile_name(level) == name
