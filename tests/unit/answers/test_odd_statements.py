"""Statements that mislead, that are very long, or that are of very small or large values."""

import numpy as np
import pytest

import plom_dist as plom
from plom_dist.answers.parser import Vocabulary, parse_constraint, parse_statement
from plom_dist.arrays import std
from plom_dist.columns.rules import Rule

DATA = np.random.default_rng(0).random((50, 3))
WORDS = Vocabulary(["a", "b", "|u|"], [Rule()] * 3, DATA)


def test_a_bar_means_or_and_warns():
    expected = parse_statement("P(a < 0.2 or b < 0.2)", WORDS, "of").subject
    found = parse_statement("P(a < 0.2 | b < 0.2)", WORDS, "of")
    assert found.subject == expected and "--or" not in plom.as_flags(*found.warnings)
    assert parse_constraint("P(a < 0.2 | b < 0.2) < 0.1", WORDS, "subject_to").statement.warnings
    assert not parse_statement("P(a < 0.2 || b < 0.2)", WORDS, "of").warnings


@pytest.mark.parametrize(
    ("answer", "options"),
    [
        (plom.estimate, {"of": "P(x1 < 0.4 | x2 < 0.4)"}),
        (plom.optimize, {"minimize": "P(x1 < 0.4 | x2 < 0.4)", "over": "x1"}),
    ],
)
def test_the_result_keeps_the_warning_of_a_bar(answer, options):
    model = plom.fit(np.random.default_rng(0).random((30, 2)))
    with pytest.warns(plom.PlomWarning, match="read as 'or'.*`given`") as caught:
        found = answer(model, **options)
    assert found.attrs["warnings"] == [str(x.message) for x in caught]


@pytest.mark.parametrize("text", ["P(a < 0.2 || b < 0.2)", "P(|u| < 0.2)"])
def test_other_bars_do_not(text):
    parse_statement(text, WORDS, "of")


@pytest.mark.parametrize("form", ["P(a < {0}x) < 0.1", "{0}", "P(a < {0}) < 0.1", "P(a < x{1}y)"])
def test_a_very_long_statement_gets_a_short_refusal(form):
    with pytest.raises(plom.PlomError, match=r"no column|no finite number") as caught:
        parse_constraint(form.format("1" * 16_000, " " * 16_000), WORDS, "subject_to")
    assert len(str(caught.value)) < 500


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_a_spread_is_in_the_unit_of_its_values(unit):
    found = parse_statement("std(a)", WORDS, "of").of(unit * DATA[:, 0])
    assert found / unit == pytest.approx(DATA[:, 0].std())


@pytest.mark.parametrize("axis", [None, 0, -1])
def test_ordinary_spreads_are_numpys_to_the_last_bit(axis):
    values = DATA * [0, 3e-9, 7e5]
    assert np.array_equal(std(values, axis, ddof=1), values.std(axis, ddof=1))
