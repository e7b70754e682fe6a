"""What makes a wide table narrow: its curves, and the few columns that the others follow from."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from plom_dist.arrays import Matrix, Vector, spreads
from plom_dist.columns.relations import NEARLY
from plom_dist.law.table import Positions

_NUMBER = r"(?:(?<![^\W_])-)?(?:\d+(?:\.\d+)?)(?:[eE][-+]?\d+)?"
_SHORTEST = 8  # columns; a shorter run is cheap to take one by one
_NEAR = 0.35  # of the sum of two spreads: for equal ones, a correlation of 0.75


def find_curves(data: Matrix, names: Sequence[str], columns: Positions) -> list[Positions]:
    """Runs of `columns` that are named alike but for a number, and vary as their neighbours do."""
    values = data[:, columns]
    spread, steps = spreads(values), spreads(np.diff(values, axis=1), of_constant=0.0)
    return named_alike(names, columns, steps < _NEAR * (spread[1:] + spread[:-1]))


def named_alike(names: Sequence[str], columns: Positions, joined: Any = True) -> list[Positions]:
    """Runs of `columns` whose names differ in a number. `joined` is true between neighbours."""
    stems = np.array([re.sub(r"[-+\d.]+(e[-+]?\d+)?", "", names[k]) for k in columns])
    goes_on = (stems[1:] == stems[:-1]) & joined
    runs = np.split(np.array(columns, int), np.flatnonzero(~goes_on) + 1)
    return [tuple(run.tolist()) for run in runs if len(run) >= _SHORTEST]


def axis_of(names: Sequence[str]) -> Vector:
    """For the columns of curves, the number in the name that rises or falls along it. Else NaN."""
    axis = np.full(len(names), np.nan)
    for curve in named_alike(names, tuple(range(len(names)))):
        axis[list(curve)] = numbers_in([names[k] for k in curve])
    return axis


def with_axis(result: Any, axis: Vector) -> Any:
    """An xarray object by `feature`, with the coordinate `axis` if any of those is on a curve."""
    return result.assign_coords(axis=("feature", axis)) if np.isfinite(axis).any() else result


def numbers_in(names: Sequence[str]) -> Vector:
    """NaN unless the names differ in just one number. A dash after a letter is no minus."""
    numbers = [re.findall(_NUMBER, name) for name in names]
    if len({len(x) for x in numbers}) == 1:
        table = np.array(numbers, float).reshape(len(names), -1)
        if len(varying := table.T[np.ptp(table, axis=0) > 0]) == 1:
            steps = np.sign(np.diff(varying[0]))
            if abs(steps.sum()) == len(steps):
                return varying[0]
    return np.full(len(names), np.nan)


def spanning(data: Matrix, first: Positions, others: Positions, most: int) -> Positions | None:
    """At most `most` columns from which all follow linearly, or None. `first` are taken first."""
    columns = np.array([*first, *others])
    chosen: list[int] = []
    left = data[:, columns] - data[:, columns].mean(axis=0)
    left /= spreads(left) * np.sqrt(len(left))
    while (sizes := np.linalg.norm(left, axis=0)).max() > NEARLY:
        if len(chosen) == most:
            return None
        early = np.flatnonzero(sizes[: len(first)] > NEARLY)
        chosen.append(k := early[0] if len(early) else sizes.argmax())
        left -= np.outer(left[:, k], left[:, k] @ left / sizes[k] ** 2)
    return tuple(sorted(columns[chosen].tolist()))
