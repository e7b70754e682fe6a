"""What can be asked of rows: a statistic of a column, the probability of an event, or a limit."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, log_ndtr, logit, logsumexp

from plom_dist.arrays import Array, Vector, std
from plom_dist.law.plausible import Columns

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
}
_NEVER = 1e-12  # a chance, whose log odds are still a number
_SOFT = 0.2  # of the depths' spread: a search for a least probability needs a slope everywhere


class Comparison(NamedTuple):
    """Of a column with a number, or with the column `other`."""

    column: int
    sign: str
    number: float
    other: int | None
    unit: float  # the spread of their difference

    def depth(self, columns: Columns) -> Array:
        """How far each row is inside the event. It is above 0 just where that holds."""
        left = columns[self.column]
        right = self.number if self.other is None else columns[self.other]
        size = 1.0 if self.sign in ("==", "!=") else np.abs(left - right) / self.unit + 1e-300
        return np.where(COMPARISONS[self.sign](left, right), size, -size)

    def comparisons(self) -> Iterator["Comparison"]:
        yield self


class Junction(NamedTuple):
    every: bool  # "and", or else "or"
    parts: tuple["Comparison | Junction", ...]

    def depth(self, columns: Columns) -> Array:
        return reduce(
            np.minimum if self.every else np.maximum, (x.depth(columns) for x in self.parts)
        )

    def comparisons(self) -> Iterator[Comparison]:
        return (comparison for part in self.parts for comparison in part.comparisons())


@dataclass(frozen=True)
class Statement:
    """A function counts as a column, after the table's own."""

    text: str
    kind: str  # "mean", "std", "quantile", "P", or "chance" for the mean of a column of chances
    subject: int | Comparison | Junction
    level: float = 0.5  # of a quantile
    stepwise: bool = False  # whether rows share values, so that a quantile moves in jumps
    warnings: tuple[str, ...] = ()  # of its wording

    @property
    def comparisons(self) -> list[Comparison]:
        return [] if isinstance(self.subject, int) else list(self.subject.comparisons())

    @property
    def columns(self) -> set[int]:
        if isinstance(self.subject, int):
            return {self.subject}
        return {k for x in self.comparisons for k in (x.column, x.other) if k is not None}

    def values(self, columns: Columns) -> Array:
        """What its answer is a statistic of, for each row."""
        return (
            columns[self.subject] if isinstance(self.subject, int) else self.subject.depth(columns)
        )

    def of(self, values: Vector) -> float:
        if self.kind == "P":
            return float(np.mean(values > 0))
        if self.kind != "quantile":
            return float(std(values) if self.kind == "std" else np.mean(values))
        if self.stepwise:
            return float(np.quantile(values, self.level, method="inverted_cdf"))
        # A mean over the ranks that chance cannot tell apart is smoother, and surer.
        half = min(np.sqrt(self.level * (1 - self.level) / len(values)), self.level, 1 - self.level)
        return float(
            np.quantile(values, self.level + half * np.linspace(-1, 1, 5), method="hazen").mean()
        )

    def stabilized(self, values: Vector) -> float:
        """The answer, on a scale on which its error hardly depends on its size."""
        if self.kind == "chance":
            return float(logit(np.clip(self.of(values), _NEVER, 1 - _NEVER)))
        return float(np.arcsin(np.sqrt(self.of(values)))) if self.kind == "P" else self.of(values)

    def in_units(self, stabilized: float) -> float:
        if self.kind == "chance":
            return float(expit(stabilized))
        if self.kind == "P":
            return float(np.sin(np.clip(stabilized, 0, np.pi / 2)) ** 2)
        return max(stabilized, 0.0) if self.kind == "std" else stabilized

    def smooth(self, values: Vector) -> float:
        """A stand-in that rises with the answer, for a search. A probability's is its log odds."""
        if self.kind != "P":
            return self.of(values)
        depths = values / (_SOFT * (std(values) or 1.0))
        return float(np.arcsinh(logsumexp(log_ndtr(depths)) - logsumexp(log_ndtr(-depths))))

    def tail(self, values: Vector) -> float:
        """The share of the rows that decides the answer."""
        share = self.of(values) if self.kind == "P" else self.level
        return min(share, 1 - share)

    def deciding(self, values: Vector) -> Array:
        """Those rows."""
        if self.kind not in ("P", "quantile"):
            return np.ones(len(values), bool)
        above = values > (0 if self.kind == "P" else np.quantile(values, self.level))
        return above if above.mean() <= 0.5 else ~above


@dataclass(frozen=True)
class Constraint:
    text: str
    statement: Statement
    at_most: bool
    limit: float

    @property
    def searched(self) -> tuple[Statement, float]:
        """A statement and a limit that say the same, and change smoothly with a design.

        A probability is at most p if the (1 - p)-quantile of the rows' depth is at most 0.
        """
        statement = self.statement
        if statement.kind != "P":
            return statement, logit(self.limit) if statement.kind == "chance" else self.limit
        if statement.stepwise:
            return statement, float(np.arcsin(np.sqrt(self.limit)))
        return replace(statement, kind="quantile", level=1 - self.limit), 0.0
