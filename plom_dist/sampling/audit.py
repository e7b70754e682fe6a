"""Looks among learned rows for values that the data would never hold, and for mere copies."""

import numpy as np

from plom_dist.arrays import Matrix, Vector, spreads
from plom_dist.columns.relations import NEARLY, directions, distinct_values
from plom_dist.columns.rules import DISCRETE, Rules, observed_rules, some_names, with_relations
from plom_dist.model import Model, column_rules, encoding_of, rules_of

_MOST_ROWS, _MOST_VALUES = 100_000, 2**20
_MOST_COPIES = 0.01
_SHARE_MISSED = 0.02
_FEWEST_ROWS, _FAR_SPREADS, _NOTABLE = 5, 2.0, 0.02
_LEVEL_MISSED = (
    "Where {!r} is {!r}, the mean of {!r} is {:.3g} in the data but {:.3g} in the learned rows. "
    "Name that column in `log` if it spans orders of magnitude, or draw each level with `given`."
)
_CURE = "fit with `rules='auto'`"


def audited_realizations(model: Model) -> int:
    """How many, from the first on, are looked at. A fixed count keeps the memory flat."""
    return -(-min(_MOST_ROWS, _MOST_VALUES // model.n_features + 1) // model.n_samples)


def share_of_copies(data: Matrix, rows: Matrix) -> float:
    column = distinct_values(data).argmax()
    originals = {row.tobytes() for row in data + 0.0}
    likely = rows[np.isin(rows[:, column], data[:, column])] + 0.0
    return sum(row.tobytes() in originals for row in likely) / len(rows)


def share_errors(model: Model, rows: Matrix) -> Vector:
    """For each column, the most by which the share of a level, label or shared value is missed."""
    errors = np.full(model.n_features, np.nan)
    for k, rule in enumerate(column_rules(model)):
        if rule.values and rule.kind != "constant":
            errors[k] = rule.share_gap(rows[:, k], model.data[:, k])
    return errors


def copy_warnings(share: float) -> list[str]:
    if share < _MOST_COPIES:
        return []
    return [
        f"{_percent(share)} of the learned rows are exact copies of originals, since few of "
        "their values are free to vary. If a column's levels only sample a range, overrule it in "
        "`rules` as continuous."
    ]


def level_warnings(model: Model, rows: Matrix) -> list[str]:
    """Rows are blurred alike everywhere, which swamps a level at which a column hardly varies."""
    rules, data, worst = column_rules(model), model.data, (_FAR_SPREADS, "")
    numbers = np.flatnonzero([rule.kind in ("continuous", "whole") for rule in rules])
    least = _NOTABLE * spreads(data[:, numbers])
    for k in np.flatnonzero([rule.kind in DISCRETE and len(numbers) > 0 for rule in rules]):
        for value, level in zip(rules[k].values, rules[k].levels, strict=True):
            real, learned = (x[x[:, k] == value][:, numbers] for x in (data, rows))
            if min(len(real), len(learned)) < _FEWEST_ROWS:
                continue
            there, here = real.mean(axis=0), learned.mean(axis=0)
            spread = spreads(real, of_constant=0.0)
            misses = np.abs(here - there) / np.maximum(spread, least)
            if misses[j := misses.argmax()] > worst[0]:
                worst = (
                    misses[j],
                    _LEVEL_MISSED.format(
                        model.columns[k], level, model.columns[numbers[j]], there[j], here[j]
                    ),
                )
    return [worst[1]] if worst[1] else []


def impossible_values(model: Model, rows: Matrix, negative: Vector) -> list[str]:
    """A warning for each kind of rule that the data obey, and the learned rows do not.

    `negative` is each column's share of negative values among all learned rows, not only `rows`.
    """
    if model.options.get("rules"):
        return []
    columns = observed_rules(model.data, rules_of(model), np.arange(model.n_features))
    found = with_relations(Rules(columns, (), (), {}), model.data, tuple(model.columns), NEARLY)
    shares: dict[str, dict[int, float]] = {"sign": {}, "range": {}, "level": {}}
    lost = []
    for k, (rule, column) in enumerate(zip(found.columns, rows.T, strict=True)):
        if rule.kind in ("category", "constant"):
            continue
        if rule.kind == "levels":
            shares["level"][k] = 1 - np.isin(column, rule.values).mean()
        elif rule.kind == "whole":
            shares["level"][k] = (column % 1 != 0).mean()
        elif rule.values:
            there, here = rule.shares(model.data[:, k]), rule.shares(column)
            if (there - here)[j := (there - here).argmax()] > _SHARE_MISSED:
                lost.append(
                    f"{model.columns[k]!r} is {rule.values[j]:g} in {_percent(there[j])} of the "
                    f"data and {_percent(here[j])} of the learned rows"
                )
        shares["sign"][k] = negative[k] * (rule.low >= 0)
        if rule.kind != "levels":
            shares["range"][k] = (
                (column > rule.high) | ((column < rule.low) & (rule.low != 0))
            ).mean()

    crossed = [k for k, share in shares["sign"].items() if share]
    logs = all(model.data[:, k].min() > 0 and not found.columns[k].relation for k in crossed)
    words = {
        "sign": "Columns that are never negative went negative",
        "range": "Columns went beyond a floor or a cap of theirs, such as 1 for a fraction",
        "level": "Columns of whole numbers or of a few levels took other values",
    }
    warnings = [
        f"{words[kind]}, in these shares of the learned rows: {listed}. To prevent it, {_CURE}"
        + (", or in logarithms with `log`." if kind == "sign" and logs else ".")
        for kind in words
        if (listed := _listed(model, shares[kind]))
    ]
    if lost:
        warnings.append(f"{some_names(lost, 3)}. To keep the share of such values, {_CURE}.")
    return warnings + ([] if rules_of(model) else _broken_relations(model, found, rows))


def _broken_relations(model: Model, found: Rules, rows: Matrix) -> list[str]:
    """Only logarithms break a linear relation."""
    related = np.flatnonzero([rule.relation == "exact" for rule in found.columns])
    if not encoding_of(model).logged[related].any():
        return []
    data = model.data[:, related]
    mean, spread = data.mean(axis=0), spreads(data)
    moves, learned = directions(data / spread, 1e-9), (rows[:, related] - mean) / spread
    share = (np.abs(learned - (learned @ moves.T) @ moves) > NEARLY).any(axis=1).mean()
    if not share:
        return []
    return [
        f"Logarithms broke a linear relation of the data, in {_percent(share)} of the learned "
        f"rows: {found.relations[0]}. To keep it, {_CURE}, which needs no logarithms."
    ]


def _listed(model: Model, shares: dict[int, float]) -> str:
    worst = sorted((k for k in shares if shares[k]), key=lambda k: -shares[k])
    return some_names([f"{model.columns[k]!r} ({_percent(shares[k])})" for k in worst])


def _percent(share: float) -> str:
    return f"{100 * share:.{3 if share > 0.99 else 2}g}%"
