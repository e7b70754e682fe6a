"""The designs that `optimize` may choose from, as points of the unit cube."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from plom_dist.arrays import Array, Matrix, Vector
from plom_dist.columns.rules import DISCRETE
from plom_dist.columns.steps import on_steps
from plom_dist.errors import PlomError
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.found_limits import mixtures
from plom_dist.law.marginal import Marginal
from plom_dist.law.table import Positions
from plom_dist.regression.designs import is_factorial
from plom_dist.tables import column_positions

_MOST_COLUMNS = 30  # as many as a trend takes
_NEARLY = 0.05  # of a range: 60 evenly spread rows seldom stop farther from an end
_JOINTLY = 3  # columns of whole numbers whose steps are tried in every combination


@dataclass(frozen=True, eq=False)
class Space:
    columns: Positions
    low: Vector
    high: Vector
    steps: Vector  # of which a value is a multiple, or 0
    levels: tuple[Vector, ...]  # of each column, or none. They share its unit interval equally.

    @classmethod
    def of(cls, law: FittedLaw, over: Any, bounds: Any) -> "Space":
        names, table = law.names, law.table
        columns = tuple(column_positions(names, over, option="over"))
        if not 0 < len(columns) <= _MOST_COLUMNS:
            raise PlomError(f"`over` must name 1 to {_MOST_COLUMNS} columns, not {len(columns)}.")
        stated, ends, levels = _stated(names, bounds, columns), [], []
        factors, shares = factors_of(law), {k for x in mixtures(law) for k in x.columns}
        for k in columns:
            rule, known = table.rules[k], table.data[:, k]
            if not table.varying[k]:
                raise PlomError(
                    f"`over`: {names[k]!r} is constant, so the data tell nothing of it."
                )
            if k in stated and rule.kind == "category":
                raise PlomError(f"`bounds`: {names[k]!r} is a category, which has no order.")
            if k in law.declared.columns:
                known = _within_law(known, law.declared.marginals[law.declared.columns.index(k)])
            elif k in shares and known.min() < _NEARLY * np.ptp(known):  # it may be left out
                known = np.append(known, 0.0)
            pairs = zip(stated.get(k, (None, None)), (known.min(), known.max()), strict=True)
            low, high = (usual if given is None else given for given, usual in pairs)
            listed = rule.kind in DISCRETE and k not in factors
            allowed = np.unique(known[(low <= known) & (known <= high)] if listed else [])
            if step := rule.grid:
                low, high = step * np.ceil(low / step - 1e-9), step * np.floor(high / step + 1e-9)
            if low > high or (listed and not len(allowed)):
                raise PlomError(
                    f"`bounds` leave {names[k]!r} no value. In the data it goes from "
                    f"{known.min():g} to {known.max():g}."
                )
            ends.append((low, high, step))
            levels.append(allowed)
        low, high, steps = np.transpose(ends)
        return cls(columns, low, high, steps, tuple(levels))

    @property
    def listed(self) -> Array:
        return np.array([len(x) > 0 for x in self.levels])

    @property
    def stepped(self) -> Array:
        return (self.steps > 0) & ~self.listed

    def values(self, u: Matrix) -> Matrix:
        """Whole numbers are not rounded, so that a search may pass between them."""
        values = self.low + u.clip(0, 1) * (self.high - self.low)
        for k in np.flatnonzero(self.listed):
            places = (u[..., k] * len(self.levels[k])).astype(int)
            values[..., k] = self.levels[k][places.clip(0, len(self.levels[k]) - 1)]
        return values

    def design(self, u: Matrix) -> Matrix:
        return on_steps(self.values(u.round(12)), self.steps * self.stepped).clip(
            self.low, self.high
        )

    def rounded(self, u: Matrix) -> Matrix:
        spans = np.where(self.high > self.low, self.high - self.low, 1.0)
        return np.where(self.stepped, (self.design(u) - self.low) / spans, u)

    def differ(self, one: Vector, other: Vector, share: float) -> bool:
        """Whether two designs have other levels, or lie over such a share of a range apart."""
        levels = self.values(one) != self.values(other)
        return bool(np.where(self.listed, levels, np.abs(one - other) > share).any())

    def neighbours(self, u: Vector) -> Iterator[Vector]:
        """With one other level, or one step away."""
        for k in np.flatnonzero(self.listed):
            for other in (np.arange(count := len(self.levels[k])) + 0.5) / count:
                if int(other * count) != min(int(u[k] * count), count - 1):
                    yield np.where(np.arange(len(u)) == k, other, u)
        stepped = np.flatnonzero(self.stepped & (self.high > self.low))
        moves: Any = (
            list(product((0, -1, 1), repeat=len(stepped)))[1:] if len(stepped) <= _JOINTLY else []
        )
        for move in moves or [*np.eye(len(stepped)), *-np.eye(len(stepped))]:
            other = u.copy()
            other[stepped] += move * self.steps[stepped] / (self.high - self.low)[stepped]
            if (np.abs(other - 0.5) < 0.5 + 1e-9).all():
                yield other


def _within_law(known: Vector, marginal: Marginal) -> Vector:
    """The rows' values that a declared law allows, and its ends if the rows nearly reach them."""
    ends, reach = marginal.knots[[0, -1]], _NEARLY * np.ptp(known)
    near = (
        (known.min() - reach <= ends) & (ends <= known.max() + reach) & (marginal.chances is None)
    )
    decimals = 11 - int(np.log10(np.abs(known).max()))  # its table stops just short of the ends
    allowed = np.append(known[marginal.allows(known)], ends[near].round(decimals))
    return allowed if len(allowed) else known


def factors_of(law: FittedLaw) -> Positions:
    """The inputs of a factorial design whose levels only sample a range.

    Levels that the user stated are the only values that there are, and so are 1, 2, 3.
    """
    table, stated = law.table, f",{law.model.options.get('rules')},"
    inputs = [
        k for group in law.structure.groups for k in group if table.rules[k].kind != "category"
    ]
    return tuple(
        k
        for k in (inputs if is_factorial(table.data[:, inputs]) else ())
        if (rule := table.rules[k]).kind == "levels" and f",{law.names[k]}=levels," not in stated
        if k not in law.declared.columns
        if len(rule.values) > 2 and not (rule.integer and np.diff(rule.values).min() == 1)
    )


def _stated(names: list[str], bounds: Any, columns: Positions) -> dict[int, tuple[Any, ...]]:
    if not isinstance(bounds, Mapping | None):
        raise PlomError("`bounds` must give a low and a high end by name, such as {'w': (2, 3)}.")
    stated = {}
    named = [(column_positions(names, [x], option="bounds"), y) for x, y in (bounds or {}).items()]
    for k, ends in ((k, ends) for positions, ends in named for k in positions):
        if k not in columns:
            raise PlomError(f"`bounds`: {names[k]!r} is not among the columns of `over`.")
        try:
            pair = ends.split(":") if isinstance(ends, str) else ends
            low, high = stated[k] = tuple(None if x in (None, "") else float(x) for x in pair)
            if not np.isfinite([low or 0, high or 0]).all():
                raise ValueError
        except (TypeError, ValueError):
            raise PlomError(
                f"`bounds`: {names[k]!r} needs a finite low and high end, not {ends!r}."
            ) from None
    return stated
