"""Turns what the user stated into Declarations, and checks it against the rows."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from plom_dist.arrays import Matrix, Vector, spreads
from plom_dist.columns.relations import NEARLY, tied_columns
from plom_dist.columns.rules import MOST_LEVELS, Rule, some_names
from plom_dist.errors import PlomError
from plom_dist.law.declared import LEAST_ALLOWED, Declarations
from plom_dist.law.limits import Limit, parse_limits
from plom_dist.law.marginal import Marginal
from plom_dist.law.notation import labels_of, marginal_of
from plom_dist.learning.inputs import Stated
from plom_dist.model import Model, column_rules, rules_of
from plom_dist.tables import column_positions
from plom_dist.tables.names import tidy

_APART = 1e-3  # with less of a law within the rows' range, the two have nothing in common
# Shares of a law beyond the rows' range. A random sample of N leaves 2/N there, and seldom 8/N.
_FAR, _BY_CHANCE = 0.05, 8.0
_PILOT = 2**14  # draws of the laws, which tell a share to half a percent
_SHARES = "Leave one of them out of `inputs`, and limit the others, as in `limits='a + b <= 1'`."


def marginals_of(
    laws: dict[int, Any], names: list[str], values: Matrix, labels: dict[int, tuple[str, ...]]
) -> dict[int, Marginal]:
    marginals = {}
    for k, law in ((k, law) for k, law in laws.items() if law is not None):
        known = np.unique(values[~np.isnan(values[:, k]), k])
        rule = Rule("category", values=(*known,), labels=labels[k]) if k in labels else Rule()
        try:
            marginals[k] = marginal_of(law, rule).snapped(known)
        except ValueError as error:
            shown = f" {law[:80]!r}" if isinstance(law, str) else ""
            raise PlomError(
                f"`inputs`: cannot use the law{shown} of {names[k]!r}: {error}."
            ) from None
    return marginals


def without_table(stated: Stated) -> tuple[list[str], dict[int, tuple[str, ...]], Declarations]:
    """Before any run: the inputs' names, the labels of any categories, and what is declared."""
    keys = [str(key) for key, _ in stated.inputs or ()]
    names = list(dict.fromkeys(tidy(name) for key in keys for name in key.split(",")))
    laws = stated.laws(names)
    for name in (x for k, x in enumerate(names) if laws.get(k) is None or "*" in x or not x):
        raise PlomError(
            f"`inputs`: without a table, each needs its full name and a law, and {name!r} lacks "
            'one. Write "load=normal(10, 1.5)", say.'
        )
    if not names:
        raise PlomError("`inputs` must give the law of each input.")
    labels = {k: own for k, law in laws.items() if (own := labels_of(law))}
    codes = np.full((max(map(len, labels.values()), default=0), len(names)), np.nan)
    for k, own in labels.items():
        codes[: len(own), k] = range(len(own))
    marginals = marginals_of(laws, names, codes, labels)
    limits = tuple(x for text in stated.limits for x in _parsed_limits(text, names))
    for limit in limits:
        if limit.equal:
            raise PlomError(f"`limits`: inputs with laws cannot keep {limit.text!r}. {_SHARES}")
        for k in labels.keys() & {*limit.columns}:
            raise PlomError(f"`limits`: {names[k]!r} is no number among the `inputs`.")
    correlation = _correlation(names, stated, marginals)
    return names, labels, Declarations((*marginals,), (*marginals.values(),), correlation, limits)


def kind_of(marginal: Marginal, column: Vector) -> str:
    """Of a column's rule. What its rows show of bounds or levels gives way to the law."""
    known = column[~np.isnan(column)]
    if marginal.chances is None:
        return "free"
    if len(marginal.knots) <= MOST_LEVELS and np.isin(marginal.knots, known).all():
        return "levels"
    return "free" if (np.append(marginal.knots, known) % 1).any() else "whole"


def declarations_of(
    model: Model, stated: Stated, inputs: list[int], marginals: dict[int, Marginal], known: Matrix
) -> tuple[Declarations, list[str]]:
    """With their warnings. `known` are the Model's data, with NaN in the empty cells."""
    names = model.columns
    warnings: list[str] = []
    for k, marginal in marginals.items():
        warnings += _check_law(marginal, names[k], known[:, k], column_rules(model)[k])
    limits = (*_limits(model, stated.limits, inputs, known), *_implied(model, marginals))
    for limit in limits:
        if marginals.keys() & {*limit.columns} and limit.equal:
            raise PlomError(f"`limits`: inputs with laws cannot keep {limit.text!r}. {_SHARES}")
        if 0 < len(marginals.keys() & {*limit.columns}) < len(limit.columns):
            raise PlomError(
                f"`limits`: give a law to all the inputs of {limit.text!r}, or to none."
            )
    numbers = np.array([k for k in inputs if column_rules(model)[k].kind != "category"], int)
    for tied in tied_columns(model.data, numbers[np.ptp(model.data[:, numbers], axis=0) > 0]):
        if marginals.keys() & {*tied}:
            raise PlomError(
                f"`inputs`: in every row, {some_names([repr(names[k]) for k in sorted(tied)])} "
                f"keep a linear relation, so they cannot have laws of their own. {_SHARES}"
            )
    correlation, axis = _correlation(names, stated, marginals), _axis(names, stated)
    declared = Declarations((*marginals,), (*marginals.values(),), correlation, limits, axis)
    for law in map(declared.law, declared.groups):
        normal = np.random.default_rng(0).standard_normal((_PILOT, law.dimension))
        draws = law.unlimited(normal, np.empty(0))
        draws = draws[~law.breaks(draws, np.empty(0))] if law.limits else draws
        if len(draws) < LEAST_ALLOWED * _PILOT:
            raise PlomError(
                f"`limits`: {some_names([repr(x.text) for x in law.limits])} leave under "
                f"{LEAST_ALLOWED:.0%} of what the laws give. Declare narrower laws."
            )
        for k, column in zip(law.columns, draws.T, strict=True):
            warnings += _far_beyond(names[k], column, known[~np.isnan(known[:, k]), k])
    return declared, warnings


def _far_beyond(name: str, draws: Vector, rows: Vector) -> Iterator[str]:
    share = np.mean((draws < rows.min()) | (draws > rows.max()))
    if share > max(_FAR, _BY_CHANCE / len(rows)):
        yield (
            f"The law of {name!r} reaches far beyond the rows, which go from {rows.min():.4g} to "
            f"{rows.max():.4g}: {share:.0%} of it lies outside. Every answer extrapolates the "
            "trends there, so add runs there."
        )


def _check_law(marginal: Marginal, name: str, column: Vector, rule: Rule) -> Iterator[str]:
    rows = np.flatnonzero(~np.isnan(column))
    low, high, allowed = column[rows].min(), column[rows].max(), marginal.allows(column[rows])
    if low == high:
        raise PlomError(f"`inputs`: {name!r} is the same in all rows, so its law can do nothing.")
    span, within = f"go from {low:.4g} to {high:.4g}", marginal.share_within(low, high)
    if within < _APART or (marginal.chances is None and not allowed.any()):
        raise PlomError(
            f"`inputs`: the rows contradict the law {marginal.text} of {name!r}: they {span}, "
            "where it has hardly any chance. Check its parameters and its unit."
        )
    if not allowed.all():
        row = rows[allowed.argmin()]
        value = repr(rule.labels[int(column[row])]) if rule.labels else f"{column[row]:.6g}"
        yield (
            f"The law {marginal.text} of {name!r} leaves no real chance for {(~allowed).sum():,} "
            f"of the rows, such as row {row + 1} with {value}. They serve the trends all the same. "
            "If such values do occur, mend the law."
        )


def _parsed_limits(text: str, names: list[str]) -> list[Limit]:
    try:
        return list(parse_limits(text, names))
    except ValueError as error:
        raise PlomError(f"`limits`: cannot use {text[:200]!r}: {error}.") from None


def _limits(model: Model, texts: list[str], inputs: list[int], known: Matrix) -> Iterator[Limit]:
    names = model.columns
    for text in texts:
        for limit in _parsed_limits(text, names):
            for k in limit.columns:
                if k not in inputs or column_rules(model)[k].kind == "category":
                    raise PlomError(f"`limits`: {names[k]!r} is no number among the `inputs`.")
            rounding = NEARLY * np.abs(limit.factors) @ spreads(model.data[:, limit.columns])
            for row in np.flatnonzero(limit.excess(dict(enumerate(known.T))) > rounding)[:1]:
                values = ", ".join(f"{names[k]} = {known[row, k]:.6g}" for k in limit.columns)
                raise PlomError(f"`limits`: row {row + 1} contradicts {text!r}. It has {values}.")
            yield limit


def _implied(model: Model, marginals: dict[int, Marginal]) -> Iterator[Limit]:
    """What `bounds` and `ordering` say of inputs with laws."""
    for k in (k for k in marginals if column_rules(model)[k].stated):
        rule, text = column_rules(model)[k], f"the bounds of {model.columns[k]}"
        upper = Limit(text, (k,), np.ones(1), rule.high)
        both = upper, replace(upper, factors=-np.ones(1), bound=-rule.low)
        yield from (x for x in both if np.isfinite(x.bound))
    for low, high in rules.ordering if (rules := rules_of(model)) else ():
        if low in marginals and high in marginals:
            yield Limit.order(low, high, model.columns)


def _correlation(names: list[str], stated: Stated, marginals: dict[int, Marginal]) -> Matrix:
    """Spearman's is turned into that of the normal scores."""
    places, ranks = list(marginals), np.eye(len(marginals))
    for *keys, given in stated.correlation:
        if len(pair := column_positions(names, keys, option="correlation")) != 2:
            raise PlomError("`correlation` takes two different inputs at a time.")
        for k in (k for k in pair if k not in marginals or marginals[k].chances is not None):
            raise PlomError(f"`correlation`: {names[k]!r} needs a law in `inputs`, without levels.")
        (a, b), both = map(places.index, pair), " and ".join(repr(names[k]) for k in pair)
        try:
            if not abs(value := float(given)) < 1:
                raise ValueError
        except (TypeError, ValueError):
            raise PlomError(
                f"`correlation`: that of {both} must lie between -1 and 1, not {given!r}."
            ) from None
        if ranks[a, b] and not np.isclose(ranks[a, b], value):
            raise PlomError(f"`correlation`: {both} are given two different ones.")
        ranks[a, b] = ranks[b, a] = value
    correlation = np.where(np.eye(len(ranks)), 1.0, 2 * np.sin(np.pi / 6 * ranks))
    sizes, axes = np.linalg.eigh(correlation)
    if len(sizes) and sizes[0] < 1e-9:
        worst = some_names([repr(names[places[k]]) for k in np.argsort(-np.abs(axes[:, 0]))[:3]])
        raise PlomError(f"`correlation`: those among {worst} contradict each other.")
    return correlation


def _axis(names: list[str], stated: Stated) -> Vector | None:
    axis = np.full(len(names), np.nan)
    for key, given in stated.axes:
        columns = column_positions(names, key, option="axes")
        try:
            if isinstance(given, str) and ":" in given:
                first, last = map(float, given.split(":"))
                given = np.linspace(first, last, len(columns))
            values = np.array(given.split(",") if isinstance(given, str) else given, float)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.shape != (len(columns),) or not np.isfinite(values).all():
            raise PlomError(
                f"`axes`: {key!r} has {len(columns):,} columns. Give a number for each, or the two "
                "ends of evenly spaced ones, as in u_*=0:2.5."
            )
        axis[columns] = values
    return axis if stated.axes else None
