"""Linear limits among columns, such as `a + 2*b <= 3`, or shares that add up to 1."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from plom_dist.arrays import Array, Frozen, Vector
from plom_dist.law.table import Positions

_NUMBER = r"(?:\d++(?:\.\d*+)?|\.\d++)(?:[eE][-+]?\d++)?"
_SIGNS = {"<=": 1, "<": 1, "≤": 1, ">=": -1, ">": -1, "≥": -1, "==": 0, "=": 0}
_AFTER_A_NAME = re.compile(r"\s*+($|[-+*<>=≤≥])")
_ROUNDING = 1e-9  # of the terms' size


@dataclass(frozen=True, eq=False)
class Limit(Frozen):
    """factors . columns <= bound, or = bound if it is `equal`."""

    text: str
    columns: Positions
    factors: Vector
    bound: float
    equal: bool = False

    @classmethod
    def order(cls, low: int, high: int, names: Sequence[str]) -> "Limit":
        return cls(f"{names[low]} <= {names[high]}", (low, high), np.array([1.0, -1.0]), 0.0)

    def excess(self, columns: Mapping[int, Array]) -> Array:
        """By how much it is broken beyond rounding, or else at most 0."""
        terms = [factor * columns[k] for k, factor in zip(self.columns, self.factors, strict=True)]
        excess, size = np.asarray(sum(terms) - self.bound), sum(map(np.abs, terms))
        return np.subtract(np.abs(excess) if self.equal else excess, _ROUNDING * size)


def broken(limits: Iterable[Limit], columns: Mapping[int, Array]) -> Array:
    """Where an inequality among these columns is. An equality is kept as a relation of the rows."""
    known = (x for x in limits if not x.equal and {*x.columns} <= columns.keys())
    return np.asarray(sum(x.excess(columns) > 0 for x in known)) > 0


class _Sum(NamedTuple):
    factors: dict[int, float]
    constant: float


def parse_limits(text: str, names: Sequence[str]) -> list[Limit]:
    """Of sums with a sign between each two, as in `0 <= a - b <= 1`. Raises ValueError."""
    reader = _SumReader(text, names)
    sums, signs = [reader.sum()], []
    while sign := reader.take("|".join(_SIGNS)):
        signs.append(_SIGNS[sign])
        sums.append(reader.sum())
    if reader.rest or not signs:
        raise ValueError("write sums of columns times numbers, as in 'a + 2*b <= 3'")
    limits = []
    for (left, right), way in zip(pairwise(sums), signs, strict=True):
        keys = sorted(left.factors.keys() | right.factors.keys())
        factors = {k: x for k in keys if (x := left.factors.get(k, 0) - right.factors.get(k, 0))}
        *values, bound = (way or 1) * np.array([*factors.values(), right.constant - left.constant])
        if not (factors and np.isfinite([*values, bound]).all()):
            raise ValueError("it needs a column, and finite numbers")
        limits.append(Limit(text.strip(), (*factors,), np.array(values), float(bound), not way))
    return limits


class _SumReader:
    def __init__(self, text: str, names: Sequence[str]) -> None:
        self.rest, self._names = text.strip(), names

    def take(self, pattern: str) -> str:
        found = re.match(pattern, self.rest)
        self.rest = self.rest[found.end() if found else 0 :].lstrip()
        return found[0] if found else ""

    def sum(self) -> _Sum:
        factors: dict[int, float] = {}
        constant, sign = 0.0, self.take("[-+]") or "+"
        while sign:
            column, factor = self._term()
            factor *= -1 if sign == "-" else 1
            if column is None:
                constant += factor
            else:
                factors[column] = factors.get(column, 0) + factor
            sign = self.take("[-+]")
        return _Sum(factors, constant)

    def _term(self) -> tuple[int | None, float]:
        column, factor = None, 1.0
        while True:
            if number := self.take(rf"{_NUMBER}(?={_AFTER_A_NAME.pattern})"):
                factor *= float(number)
            elif column is None:
                column = self._column()
            else:
                raise ValueError(
                    "a limit must be linear: a column may only have a number as factor"
                )
            if not self.take(r"\*"):
                return column, factor

    def _column(self) -> int:
        """The longest name that stands here, bare or in quotes."""
        spelled = [(k, q + x + q) for k, x in enumerate(self._names) for q in ("", "'", '"', "`")]
        for k, text in sorted(spelled, key=lambda pair: -len(pair[1])):
            if self.rest.startswith(text) and _AFTER_A_NAME.match(self.rest, len(text)):
                self.rest = self.rest[len(text) :].lstrip()
                return k
        word = re.split("[-+*<>=≤≥]", self.rest)[0].strip()[:60]
        close = "".join(f" (is it {x!r}?)" for x in get_close_matches(word, self._names[:2000], 1))
        raise ValueError(f"there is no column {word!r}{close}" if word else "a term is missing")
