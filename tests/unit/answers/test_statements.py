"""Statements mean what the same words mean in NumPy, and nothing in them is run."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import plom_dist as plom
from plom_dist.answers.parser import Vocabulary, parse_constraint, parse_statement
from plom_dist.columns.rules import Rule

NAMES = ["a", "a b", "u(1,2)", "x<y", "400", "500", "mean", "wood", "ok", "a and b", "σ [MPa]"]
DATA = np.random.default_rng(0).random((500, len(NAMES)))
DATA[:, 7:9] = DATA[:, 7:9] > 0.5
RULES = [Rule()] * len(NAMES)
RULES[7] = Rule("category", values=(0.0, 1.0), labels=("fir, dry", "oak"))
WORDS, COLUMNS = Vocabulary(NAMES, RULES, DATA), dict(zip(NAMES, DATA.T, strict=True))
a, wood = COLUMNS["a"], COLUMNS["wood"]


def value(text, words=WORDS):
    statement = parse_statement(text, words, "of")
    return statement.of(statement.values(dict(enumerate(DATA.T))))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("mean(a)", a.mean()),
        (" a b ", COLUMNS["a b"].mean()),
        ("mean", COLUMNS["mean"].mean()),
        ("std( u(1,2) )", COLUMNS["u(1,2)"].std()),
        ("Mean(σ [MPa])", COLUMNS["σ [MPa]"].mean()),
        ("P(a<0.3)", np.mean(a < 0.3)),
        ("P(30% ≥ a)", np.mean(a <= 0.3)),
        ("P(x<y<.5)", np.mean(COLUMNS["x<y"] < 0.5)),
        ("P(0.2 < a <= 7e-1)", np.mean((a > 0.2) & (a <= 0.7))),
        ("P(a > a b)", np.mean(a > COLUMNS["a b"])),
        ("P(400 < 500)", 1),
        ("P('400' < '500')", np.mean(COLUMNS["400"] < COLUMNS["500"])),
        ("P(0.5 < 400)", np.mean(COLUMNS["400"] > 0.5)),
        ("P(wood == fir, dry)", np.mean(wood == 0)),
        ("P('oak' != wood)", np.mean(wood == 0)),
        ("P(ok or a < 0.1 and wood = oak)", np.mean((DATA[:, 8] == 1) | (a < 0.1) & (wood == 1))),
        ("P((ok or a < 0.1) & wood = oak)", np.mean(((DATA[:, 8] == 1) | (a < 0.1)) & (wood == 1))),
        ("P(ok == false)", np.mean(DATA[:, 8] == 0)),
        ("P(a and b > 0.5)", np.mean(COLUMNS["a and b"] > 0.5)),
    ],
)
def test_what_a_statement_means(text, expected):
    assert value(text) == pytest.approx(expected, abs=1e-12)


def test_a_quantile_lies_among_the_values_of_its_rank():
    assert np.quantile(a, 0.885) < value("quantile(a, 0.9)") < np.quantile(a, 0.915)
    assert value("median(a)") == value("quantile(a, 50%)")


@given(st.text(min_size=1).filter(lambda name: name == name.strip()))
def test_any_name_serves(name):
    words = Vocabulary([name], [Rule()], DATA[:, :1])
    assert value(f"mean({name})", words) == a.mean()
    assert value(f"P({name} < 0.25)", words) == np.mean(a < 0.25)


@given(
    st.lists(
        st.sampled_from(
            ["P(", "mean(", "(", ")", "a", "wood", "<", "==", "1", " or ", ",", "'", "oak", "400"]
        )
    )
)
def test_any_text_is_read_or_refused(parts):
    try:
        assert np.isfinite(value("P(" + "".join(parts) + ")"))
    except plom.PlomError as error:
        assert str(error).startswith("`of`: cannot use")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mean(woood)", "Did you mean 'wood'"),
        ("mean(wood)", "is a category"),
        ("P(wood < oak)", "by =="),
        ("P(wood == ash)", "is never 'ash'"),
        ("P(a)", "not true or false"),
        ("P(a < 0.5", r"'\)' is missing at the end"),
        ("P(a < 0.5) <= 0.1", "should end before '<= 0.1'"),
        ("P(a - mean < 0)", "give a `function`"),
        ("P(a < 1e999)", "no finite number"),
        ("quantile(a, 99)", "between 0 and 1"),
        ("max(a)", "Write mean"),
        ("__import__('os').getcwd()", "there is no column"),
        ("P(" + "(" * 5000, "too many brackets"),
        (3, "is no statement"),
    ],
)
def test_a_mistake_is_named(text, cause):
    with pytest.raises(plom.PlomError, match=cause):
        parse_statement(text, WORDS, "of")


@pytest.mark.parametrize(
    ("text", "at_most", "limit"),
    [
        ("P(a < 0) <= 1%", True, 0.01),
        ("2 < mean(a)", False, 2),
        ("a>=-3", False, -3),
        ("400 < 7", True, 7),
    ],
)
def test_a_constraint(text, at_most, limit):
    found = parse_constraint(text, WORDS, "subject_to")
    assert (found.at_most, found.limit) == (at_most, limit)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("mean(a)", "needs a limit"), ("a == 2", "never equals"), ("P(a < 0) < 5", "between 0 and 1")],
)
def test_a_mistaken_constraint(text, cause):
    with pytest.raises(plom.PlomError, match=cause):
        parse_constraint(text, WORDS, "subject_to")
