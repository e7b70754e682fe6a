"""The part of a Space that keeps linear limits: those of the table's inputs, and the user's own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import linprog

from plom_dist.answers.space import Space
from plom_dist.arrays import Array, Matrix, Vector
from plom_dist.columns.rules import some_names
from plom_dist.errors import PlomError
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.found_limits import found_limits
from plom_dist.law.limits import Limit

_ROUNDING = 1e-9  # of the range of a limit's sum
_SWEEPS = 200  # of projections onto one limit after another, and back into the unit cube


@dataclass(frozen=True, eq=False)
class Region:
    """factors @ values <= bounds, or = where `equal`. Each row is scaled to a range of 1."""

    space: Space
    texts: tuple[str, ...]
    factors: Matrix
    bounds: Vector
    equal: Array

    @classmethod
    def of(
        cls, law: FittedLaw, space: Space, given: dict[int, float], own: Sequence[Limit]
    ) -> "Region":
        """A column that is neither chosen nor given may take any value that the rows have."""
        known, spans = (*space.columns, *given), space.high - space.low
        rows: dict[Any, tuple[str, Vector, float, bool]] = {}
        for limit in own:
            for k in (k for k in limit.columns if k not in known):
                raise PlomError(
                    f"`subject_to`: in {limit.text!r}, {law.names[k]!r} is neither in `over` nor "
                    "given. For a limit on a formula of responses, give a `function`."
                )
        # An ordering of responses, as along a curve, says nothing of a design.
        inputs = {*known, *law.structure.inputs}
        kept = [x for x in law.limits if {*x.columns} <= inputs] + found_limits(law, known)
        for limit in (*own, *kept):
            by_column = dict(zip(limit.columns, limit.factors, strict=True))
            factors = np.array([by_column.pop(k, 0.0) for k in space.columns])
            bound = limit.bound - sum(by_column.pop(k, 0.0) * x for k, x in given.items())
            if not factors.any() and limit not in own:
                continue
            others = law.table.data[:, list(by_column)] @ np.array(list(by_column.values()))
            sides = [(factors, bound - others.min())]
            if limit.equal and by_column:
                sides.append((-factors, others.max() - bound))
            for row, end in sides:
                size, equal = np.abs(row) @ spans or 1.0, limit.equal and not by_column
                way = np.sign(row[np.abs(row).argmax()]) if equal else 1.0  # so that none is twice
                key = (*np.round(way * row * spans / size, 6), round(way * end / size, 6), equal)
                rows.setdefault(key, (limit.text, row / size, end / size, equal))
        texts, *arrays = zip(*rows.values(), strict=True) if rows else ((), (), (), ())
        factors, bounds = np.reshape(arrays[0], (-1, len(spans))), np.array(arrays[1], float)
        return cls(space, texts, factors, bounds, np.array(arrays[2], bool))._checked()

    def excess(self, u: Matrix) -> Array:
        """By how much each design breaks the limits, or 0."""
        misses = self._misses(u)
        return (np.where(self.equal, np.abs(misses), misses) - _ROUNDING).clip(0).sum(axis=-1)

    def projected(self, u: Matrix, fixed: int | None = None) -> Matrix:
        """Nearby designs within it. Levels stay, and so does the column `fixed`."""
        slopes, u = self._slopes * ~self.space.listed, u.copy()
        if fixed is not None:
            slopes[:, fixed] = 0
        for _ in range(_SWEEPS if len(slopes) else 0):
            for place in np.flatnonzero(slopes.any(axis=1)):
                miss = self._misses(u)[:, place]
                miss = miss if self.equal[place] else miss.clip(0)
                u = (u - np.outer(miss, slopes[place]) / (slopes[place] @ slopes[place])).clip(0, 1)
        return u

    def constraints(self, start: Vector, free: Array) -> list[dict[str, Any]]:
        """As SLSQP takes them, where only the `free` columns move."""
        slopes, constraints = self._slopes[:, free], []
        offsets = self._misses(start) - slopes @ start[free]
        for kind, rows in (("eq", self.equal), ("ineq", ~self.equal)):
            if (rows := rows & slopes.any(axis=1)).any():
                a, b = -slopes[rows], -offsets[rows]
                constraints.append(
                    {"type": kind, "fun": lambda x, a=a, b=b: a @ x + b, "jac": lambda x, a=a: a}
                )
        return constraints

    def equalities(self) -> "Region":
        rows = self.equal
        return replace(self, factors=self.factors[rows], bounds=self.bounds[rows], equal=rows[rows])

    @property
    def _slopes(self) -> Matrix:
        return self.factors * (self.space.high - self.space.low)

    def _misses(self, u: Matrix) -> Array:
        return self.space.values(u) @ self.factors.T - self.bounds

    def _checked(self) -> "Region":
        if not len(self.bounds):
            return self
        ends = np.column_stack([self.space.low, self.space.high])
        rows = [x[y] for y in (~self.equal, self.equal) for x in (self.factors, self.bounds)]
        if linprog(np.zeros(len(ends)), *rows, bounds=ends).status == 2:
            raise PlomError(
                "No design within the searched ranges keeps all of these: "
                f"{some_names(list(map(repr, dict.fromkeys(self.texts))), 8)}. Widen the ranges, "
                "or choose more columns in `over`."
            )
        return self
