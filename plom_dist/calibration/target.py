"""What was measured, as the user gave it: read, matched to the features, and checked."""

import hashlib
import math
import os
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plom_dist.arrays import Array, Matrix, Vector
from plom_dist.columns.check import on_levels
from plom_dist.columns.rules import Rule
from plom_dist.errors import PlomError
from plom_dist.fitting.empty_cells import with_stand_ins
from plom_dist.fitting.rule_options import by_column
from plom_dist.model import Model, column_rules
from plom_dist.tables import column_positions
from plom_dist.tables.names import listing
from plom_dist.tables.read import table_like

_ROUNDING = 1e-6  # of a correlation


class Target(NamedTuple):
    """In the features' own units. A vector has all the features, with NaN where nothing is said."""

    observed: Array  # the positions of the columns of `rows`
    rows: Matrix
    mean: Vector
    std: Vector
    correlation: Matrix | None  # among the features with a `std`; None for the data's own
    error: Vector

    @property
    def stated(self) -> Array:
        """The features with a mean."""
        return np.flatnonzero(~np.isnan(self.mean))

    @property
    def scattered(self) -> Array:
        """Those of them with a spread."""
        return np.flatnonzero(~np.isnan(self.std))

    @property
    def features(self) -> Array:
        return np.union1d(self.observed, self.stated)

    def means(self) -> Vector:
        """Of the rows too."""
        means = self.mean.copy()
        means[self.observed] = self.rows.mean(axis=0)
        return means

    def digest(self) -> str:
        arrays = [np.asarray(() if x is None else x, "<f8") + 0.0 for x in self]
        return hashlib.sha256(b"|".join(x.tobytes() for x in arrays)).hexdigest()


def target_of(
    model: Model, observed: Any, mean: Any, std: Any, covariance: Any, error: Any
) -> Target:
    if observed is None and mean is None:
        raise PlomError("Say what was measured: rows in `observed`, or means in `mean`.")
    if std is not None and covariance is not None:
        raise PlomError("Give `std` or a covariance, not both.")
    positions, rows = _observed(model, observed)
    means, spreads, correlation = _numbers(model, mean, "mean"), _numbers(model, std, "std"), None
    if covariance is not None:
        spreads, correlation = _covariance(model, covariance, list(means))
    for k in spreads.keys() - means.keys():
        raise PlomError(f"{model.columns[k]!r} has a spread, so it needs a `mean` too.")
    for k in means.keys() & set(positions):
        raise PlomError(f"{model.columns[k]!r} is in both `observed` and `mean`. Choose one.")
    if not (measured := [*positions, *means]):
        raise PlomError("`mean` is empty. Name a feature and its mean, such as sag=12.")
    errors = _errors(model, error, measured, list(positions) or list(means))
    vectors = [
        np.array([given.get(k, np.nan) for k in range(model.n_features)])
        for given in (means, spreads, errors)
    ]
    return Target(positions, rows, vectors[0], vectors[1], correlation, vectors[2])


def _observed(model: Model, observed: Any) -> tuple[Array, Matrix]:
    if observed is None:
        return np.empty(0, int), np.empty((1, 0))
    names, rules = model.columns, column_rules(model)
    if isinstance(observed, pd.Series):  # one row, as `table.iloc[0]` gives it, or one column
        is_column = observed.name in names
        observed = observed.to_frame() if is_column else pd.DataFrame([observed.to_dict()])
    elif isinstance(observed, dict):
        observed = {name: [x] if np.isscalar(x) else x for name, x in observed.items()}
    labelled = [name for name, rule in zip(names, rules, strict=True) if rule.kind == "category"]
    try:
        table = table_like(observed, names, labelled, incomplete=any(x.only_at for x in rules))
    except PlomError as error:
        raise PlomError(f"`observed`: {error}") from error.__cause__
    columns = {}
    for name, column in table.items():
        k = _position(model, str(name), "observed")
        columns[k] = _codes(column, rules[k]) if name in labelled else column.to_numpy(float)
        columns[k] = on_levels(columns[k], rules[k]) if rules[k].kind == "levels" else columns[k]
    for k in columns:
        columns[k] = with_stand_ins(model, k, columns, "observed")
    return np.array(sorted(columns)), np.column_stack([columns[k] for k in sorted(columns)])


def _position(model: Model, name: str, option: str) -> int:
    """By name alone: in a table, a name such as "3" is no position."""
    (k, *_) = column_positions(model.columns, [name], option=option)
    if model.columns[k] != name:
        raise PlomError(f"`{option}`: there is no column {name!r}. Name the columns as the data's.")
    return k


def _codes(column: pd.Series, rule: Rule) -> Vector:
    codes = dict(zip(map(str, rule.levels), rule.values, strict=True))
    labels = column.astype(str).astype(object)
    if not rule.labels:  # a code may be read as 2 in one table, and as 2.0 in the other
        codes = {code.removesuffix(".0"): value for code, value in codes.items()}
        labels = labels.str.removesuffix(".0")
    for label in sorted(set(labels[column.notna()]) - codes.keys()):
        raise PlomError(
            f"`observed`: {column.name!r} has the label {label!r}, which the data lack. Theirs are "
            f"{listing(list(codes))}."
        )
    return labels.map(codes).to_numpy(float)


def _numbers(model: Model, given: Any, option: str) -> dict[int, float]:
    given = given.to_dict() if isinstance(given, pd.Series) else given
    found, rules = {}, column_rules(model)
    for k, value in by_column(given, model.columns, option).items():
        name, number = model.columns[k], _number(value)
        if rules[k].kind == "category":
            raise PlomError(f"`{option}`: {name!r} is a category. Give its labels in `observed`.")
        if not math.isfinite(number) or (option != "mean" and number < 0):
            kind = "a finite number" + ("" if option == "mean" else " that is not negative")
            raise PlomError(f"`{option}`: {name!r} needs {kind}, not {str(value)[:60]!r}.")
        is_level = option == "mean" and rules[k].kind == "levels"
        found[k] = on_levels(np.array(number), rules[k]).item() if is_level else number
    return found


def _number(value: Any) -> float:
    try:
        return float(value) if isinstance(value, Real | str) else math.nan
    except ValueError:
        return math.nan


def _errors(model: Model, error: Any, measured: list[int], usual: list[int]) -> dict[int, float]:
    """A lone number is the error of the `usual` features."""
    rules, errors = column_rules(model), {}
    lone = None
    if isinstance(error, Real) or (isinstance(error, str) and "=" not in error):
        lone, error = error, None
    elif isinstance(error, str) and math.isfinite(_number(error.partition(",")[0])):
        lone, _, error = error.partition(",")
    if lone is not None:
        every = {model.columns[k]: lone for k in usual if rules[k].kind != "category"}
        errors = _numbers(model, every, "error")
    errors |= _numbers(model, error, "error")
    for k in errors.keys() - set(measured):
        raise PlomError(f"`error`: {model.columns[k]!r} is in neither `observed` nor `mean`.")
    return errors


def _covariance(model: Model, given: Any, order: list[int]) -> tuple[dict[int, float], Matrix]:
    """The spreads, and the correlations in the order of the features."""
    if isinstance(given, str | os.PathLike):
        given = table_like(given, model.columns, [])
    if isinstance(given, pd.DataFrame):
        order = [_position(model, str(name), "covariance") for name in given.columns]
        given = given.loc[given.columns] if set(given.index) == set(given.columns) else given
    try:
        matrix = np.atleast_2d(np.asarray(given, float))
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (len(order),) * 2 or not np.isfinite(matrix).all():
        raise PlomError(
            f"The covariance must be {len(order)} by {len(order)} finite numbers: a table with the "
            "features' names, or an array in the order of `mean`."
        )
    std = np.sqrt(np.abs(np.diag(matrix)))
    unit = np.where(std > 0, std, 1.0)
    correlation = matrix / unit / unit[:, None]
    if np.abs(correlation - correlation.T).max() > _ROUNDING:
        raise PlomError("The covariance is not symmetric. Give its rows in its columns' order.")
    sizes, vectors = np.linalg.eigh(correlation)
    if sizes[0] < -_ROUNDING * len(order):
        worst = [model.columns[order[k]] for k in np.argsort(-np.abs(vectors[:, 0]))[:2]]
        raise PlomError(
            "The covariance is not positive semidefinite, so no law has it: a combination of the "
            f"features, chiefly {listing(worst)}, would have a negative variance."
        )
    rank = np.argsort(order)
    return dict(zip(order, std.tolist(), strict=True)), correlation[np.ix_(rank, rank)]
