"""Laws and limits as users write them, against closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import gamma, ndtri

from plom_dist.columns.rules import Rule
from plom_dist.law.curves import axis_of
from plom_dist.law.limits import parse_limits
from plom_dist.law.notation import marginal_of
from plom_dist.tables import column_positions

SCORES = ndtri((np.arange(200_000) + 0.5) / 200_000)


@pytest.mark.parametrize(
    ("law", "mean", "std"),
    [
        ("normal(10, 1.5)", 10, 1.5),
        ("Normal(mean=-3, std=2)", -3, 2),
        ("lognormal(2e11, 1e10)", 2e11, 1e10),
        ("gumbel(5e4, 7.5e3)", 5e4, 7.5e3),
        ("uniform(3, 5)", 4, 3**-0.5),
        ("loguniform(1, 2.718281828)", np.e - 1, ((np.e**2 - 1) / 2 - (np.e - 1) ** 2) ** 0.5),
        ("triangular(0, 0, 3)", 1, 0.5**0.5),
        ("weibull(2, 3)", 3 * gamma(1.5), 3 * (1 - np.pi / 4) ** 0.5),
        ("gamma(4, 0.5)", 2, 1),
        ("exponential(2)", 2, 2),
        ("beta(2, 3, 10, 20)", 14, 2),
        ("truncated(normal(0, 1), low=0)", (2 / np.pi) ** 0.5, (1 - 2 / np.pi) ** 0.5),
        ("truncated(exponential(1), 40)", 41, 1),
        ("levels(1: 0.25, 3: 0.75)", 2.5, 0.75**0.5),
        ("levels(0, 2)", 1, 1),
        ({1: 0.25, 3: 0.75}, 2.5, 0.75**0.5),
        ("scipy.stats.laplace(1, scale=2)", 1, 8**0.5),
        (stats.poisson(4), 4, 2),
        (stats.Normal(mu=1, sigma=2), 1, 2),
        (stats.rv_histogram(([1, 1], [0, 1, 2])), 1, 3**-0.5),
    ],
)
def test_a_law_has_its_mean_and_spread(law, mean, std):
    values = marginal_of(law, Rule()).at(SCORES)
    assert [values.mean() - mean, values.std()] == pytest.approx([0, std], abs=1e-3 * std)


def test_a_far_quantile_is_right():
    assert marginal_of("exponential(1)", Rule()).at(-ndtri(1e-9)) == pytest.approx(
        9 * np.log(10), 1e-5
    )


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        ("nromal(0, 1)", "Did you mean 'normal'"),
        ("normal(0)", r"write normal\(mean, std\)"),
        ("normal(0, -1)", "std must be positive"),
        ("uniform(5, 3)", "low end must lie below"),
        ("lognormal(-1, 1)", "must be positive"),
        ("normal(nan, 1)", "no law of one number"),
        ("normal(normal(0, 1), 1)", "no law of one number"),
        ("triangular(0, 5, 1)", "mode"),
        ("normal", "with its parameters"),
        ("normal(1,5; 2)", "with its parameters"),
        ("levels(1: 0.5, 2: 0.6)", "add up to 1"),
        ("levels(oak, pine)", "write levels"),
        ("t()", "no law of one number"),
        (3.0, "no text and no distribution"),
        ("normal(" * 400 + ")" * 400, "with its parameters"),
    ],
)
def test_a_wrong_law_names_its_cause(law, cause):
    with pytest.raises(ValueError, match=cause):
        marginal_of(law, Rule())


@pytest.mark.parametrize("form", ["normal(open({!r}, 'w').write('x'), 1)", "open({!r}, 'w')"])
def test_a_law_is_never_run(form, tmp_path):
    with pytest.raises(ValueError, match=r"there is no law|no plain number"):
        marginal_of(form.format(str(tmp_path / "ran")), Rule())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + 2*b <= 3", [({0: 1, 1: 2}, 3, False)]),
        ("b*2 - 1 > a", [({0: 1, 1: -2}, -1, False)]),
        ("-1 <= a-b + b <= 1e1", [({1: -1, 2: -1}, 1, False), ({1: 1, 2: 1}, 10, False)]),
        ("'a' - b + t [s] = 1", [({0: 1, 1: -1, 3: 1}, 1, True)]),
    ],
)
def test_a_limit_is_read(text, expected):
    limits = parse_limits(text, ["a", "b", "a-b", "t [s]"])
    assert [
        (dict(zip(x.columns, x.factors, strict=True)), x.bound, x.equal) for x in limits
    ] == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a * b <= 1", "linear"),
        ("a + c <= 1", "no column 'c'"),
        ("a + b", "write sums"),
        ("1 < 2", "needs a column"),
    ],
)
def test_a_wrong_limit_names_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_limits(text, ["a", "b"])


def test_a_pattern_names_columns_unless_one_has_that_name():
    names = ["u[1]", "u[2]", "u1", "a*b", "a2b"]
    assert column_positions(names, "u[*]", option="of") == [0, 1]
    assert column_positions(names, "a*b,u*", option="of") == [3, 0, 1, 2]


@pytest.mark.parametrize("form", ["u_{:.1f}", "t={:g} s", "ch2 at {:.2e}", "{:g}"])
def test_a_curve_has_the_axis_of_its_header(form):
    places = np.arange(-3, 7) / 2
    np.testing.assert_array_equal(axis_of(["a", *map(form.format, places)]), [np.nan, *places])
