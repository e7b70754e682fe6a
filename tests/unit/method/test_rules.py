"""What `fit` finds that columns obey, what the user may state, and the geometry of keeping it."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import plom_dist as plom
from plom_dist.columns.enforce import nearest_originals, reflected
from tests.allowed import allows

CASES = Path(__file__).parents[2] / "data/cases"
INF = np.inf


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    part = rng.uniform(0.1, 0.9, 120)
    return pd.DataFrame(
        {
            "signed": rng.normal(size=120),
            "positive": rng.lognormal(size=120),
            "negative": -rng.lognormal(size=120),
            "part": part,
            "rest": 1 - part,
            "count": rng.integers(5, 900, 120),
            "level": rng.choice([0.5, 1.5, 4.0], 120),
            "capped": np.minimum(rng.normal(50, 10, 120), 57.5),
            "one zero": np.append(rng.uniform(2, 9, 119), 0),
            "fixed": 7.0,
        }
    )


def test_each_kind_is_found_and_told(table, caplog):
    with caplog.at_level(logging.INFO, "plom_dist"):
        rules = plom.fit(table, rules="auto").rules
    assert [tuple(row) for row in rules.drop(columns=["at_most", "step"]).to_numpy()] == [
        ("continuous", -INF, INF, (), (), ""),
        ("continuous", 0, INF, (), (), ""),
        ("continuous", -INF, 0, (), (), ""),
        ("continuous", 0, 1, (), (), "exact"),
        ("continuous", 0, 1, (), (), "exact"),
        ("whole", 0, INF, (), (), ""),
        ("levels", 0.5, 4, (0.5, 1.5, 4), (), ""),
        ("continuous", 0, 57.5, (), (57.5,), ""),
        ("continuous", 0, INF, (), (0,), ""),
        ("constant", -INF, INF, (), (), ""),
    ]
    for words in ("Whole numbers: 'count'", "'level' (3)", "'capped' (0 to 57.5)", " = 1 - '"):
        assert words in caplog.text


def test_the_user_overrules_in_objects_or_in_texts(table):
    objects = plom.fit(
        table,
        rules={"level": "continuous", "count": "free"},
        bounds={"signed": (-9, None), "part": (None, INF)},
        ordering=["negative", "part", "count"],
    )
    rules = objects.rules
    assert rules.loc["level", ["kind", "low", "high"]].tolist() == ["continuous", 0, INF]
    assert rules.loc["count", ["kind", "low"]].tolist() == ["free", -INF]
    assert (rules.low["signed"], rules.low["part"], rules.high["part"]) == (-9, 0, INF)
    assert (rules.at_most["negative"], rules.at_most["part"]) == (("part",), ("count",))
    texts = plom.fit(
        table,
        rules="auto,level=continuous,count=free",
        bounds="signed=-9:,part=:inf",
        ordering=["negative<=part", "part,count"],
    )
    for same in (texts, plom.fit(table, **objects.options)):
        pd.testing.assert_frame_equal(same.rules, rules)


@allows("beyond a floor", "keep the share", "took other values", "went negative")
@pytest.mark.slow
def test_a_bound_alone_finds_nothing_else_but_keeps_the_sum(table):
    model = plom.fit(table, bounds={"part": (0.1, 0.9)})
    rows = plom.draw(model, count=5000, m=120, seed=0)
    assert rows.part.between(0.1, 0.9).all() and (rows.positive < 0).any()
    np.testing.assert_allclose(rows.part + rows.rest, 1, atol=1e-12)


def test_repeated_rows_make_no_levels():
    rules = plom.fit(plom.read_table(CASES / "duplicates.csv"), rules="auto").rules
    assert set(rules.kind) == {"continuous"} and not any(rules.shared)


@allows("The PCA keeps", "There are only")
def test_wide_noise_has_no_relations():
    rules = plom.fit(np.random.default_rng(1).normal(size=(30, 200)), rules="auto").rules
    assert not any(rules.relation)


def test_rules_leave_the_whitened_samples_and_the_distance_alone(table):
    plain, ruled = plom.fit(table), plom.fit(table, rules="auto")
    options = {"realizations": 3, "seed": 0}
    np.testing.assert_array_equal(
        *(plom.sample(x, whitened=True, **options) for x in (plain, ruled))
    )
    np.testing.assert_array_equal(*(plom.study(x, m=9, **options).d2 for x in (plain, ruled)))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bounds": {"one zero": (1, None)}}, "'one zero' is 0 in row 120, which is below 1"),
        ({"bounds": {"level": (0, 3)}}, r"'level' is 4 in row \d+, which is above 3"),
        ({"ordering": ["count", "one zero"]}, "in row 1, 'count' is"),
        ({"rules": {"level": "whole"}}, r"in row \d+, which is no whole number"),
        ({"bounds": {"positiv": (0, 1)}}, "Did you mean 'positive'"),
        ({"rules": "levl=free"}, "Did you mean 'level'"),
        ({"ordering": "part,cont"}, "Did you mean 'count'"),
        ({"rules": "yes"}, "cannot read 'yes'"),
        ({"rules": True}, "cannot read True"),
        ({"rules": {"level": "integer"}}, "may be continuous, whole"),
        ({"bounds": "part=0"}, "needs a low and a high"),
        ({"bounds": {"part": (0, np.nan)}}, "needs a low and a high"),
        ({"bounds": "part=1:0"}, "is above"),
        ({"bounds": "part=0:1,part=0:2"}, "given twice"),
        ({"ordering": "part"}, "two different columns"),
        ({"categories": "level", "log": "level"}, "no logarithm"),
        ({"categories": "level", "bounds": "level=0:9"}, "is a category"),
        ({"categories": "level", "ordering": "level,count"}, "no order"),
        ({"categories": "signed"}, "nearly every row"),
    ],
)
def test_mistakes_are_explained(table, options, words):
    with pytest.raises(plom.PlomError, match=words):
        plom.fit(table, **options)


def test_reflection_is_that_of_mirrors():
    values = np.array([-0.25, 0.5, 1.25, 2.25, -1.25, 3.5])
    assert reflected(values, 0.0, 1.0).tolist() == [0.25, 0.5, 0.75, 0.25, 0.75, 0.5]
    assert reflected(values, 0.0, INF).tolist() == np.abs(values).tolist()
    assert reflected(values, 2.0, 2.0).tolist() == [2] * 6


@pytest.mark.parametrize("n_samples", [20, 700])
def test_the_anchor_is_the_nearest_original(n_samples):
    eta, *points = np.random.default_rng(0).normal(size=(4, n_samples, 3))
    expected = [cdist(one, eta).argmin(axis=1) for one in points]
    np.testing.assert_array_equal(nearest_originals(np.array(points), eta), expected)
