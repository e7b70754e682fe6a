"""Logarithms of columns that keep to one side of zero, and the columns that they would suit."""

from dataclasses import dataclass

import numpy as np

from plom_dist.arrays import Array, Frozen, Matrix, Vector
from plom_dist.columns.relations import NEARLY, find_relations

Features = Array | slice | int
ALL = slice(None)
_SKEWED = 0.5  # three standard errors of the skewness of 200 normal values
_FEW_ZEROS = 0.1  # more of them are a state of their own, and no mere end of the range
_MOST_FACTORS = 30  # among more columns, as along a curve, smoothness passes for a product


@dataclass(frozen=True, eq=False)
class Logarithms(Frozen):
    """sign * log(sign * x + shift), which rises with x. A sign of 0 leaves a column as it is."""

    sign: Vector
    shift: Vector  # for a column with zeros, half of its least size besides; else 0

    @classmethod
    def of(cls, data: Matrix, logged: Array) -> "Logarithms":
        """A constant is left alone, so that it comes back exactly."""
        sign = np.where(logged & (np.ptp(data, axis=0) > 0), np.sign(data.sum(axis=0)), 0.0)
        least = np.abs(data).min(axis=0, where=data != 0, initial=np.inf)
        return cls(sign, np.where((sign != 0) & (data == 0).any(axis=0), least / 2, 0.0))

    @classmethod
    def none(cls, count: int) -> "Logarithms":
        return cls(np.zeros(count), np.zeros(count))

    @property
    def logged(self) -> Array:
        return self.sign != 0

    @property
    def positive(self) -> Array:
        """Where they are plain logarithms, as on a logarithmic axis."""
        return (self.sign > 0) & (self.shift == 0)

    @property
    def limits(self) -> tuple[Vector, Vector]:
        """The low and the high bound that they set."""
        return np.where(self.sign > 0, 0, -np.inf), np.where(self.sign < 0, 0, np.inf)

    def where(self, kept: Array) -> "Logarithms":
        return Logarithms(np.where(kept, self.sign, 0), np.where(kept, self.shift, 0))

    def subset(self, features: Array | slice) -> "Logarithms":
        return Logarithms(self.sign[features], self.shift[features])

    def size(self, values: Array, features: Features = ALL) -> Array:
        """What the logarithm is taken of, which is also the slope of `undo`. 1 without one."""
        sign = self.sign[features]
        return np.where(sign != 0, np.where(sign < 0, -values, values) + self.shift[features], 1.0)

    def apply(self, values: Array, features: Features = ALL) -> Array:
        copy, sign = np.array(values, dtype=np.float64), self.sign[features]
        if (self.positive[features] == (sign != 0)).all():  # the usual case, in a third of the time
            np.log(copy, out=copy, where=sign != 0)
        else:
            np.log(self.size(copy, features), out=copy, where=sign != 0)
            np.negative(copy, out=copy, where=sign < 0)
        return copy

    def undo(self, values: Array, features: Features = ALL) -> Array:
        """In place."""
        sign, plain = self.sign[features], self.positive[features]
        if plain.any():
            np.exp(values, out=values, where=plain)
        if (others := (sign != 0) & ~plain).any():
            sizes = np.exp(np.where(others, sign * values, 0)) - self.shift[features]
            np.multiply(sign, sizes, out=values, where=others)
        return values

    def within(self, values: Array, known: Matrix) -> Array:
        """`values`, where one with no logarithm is instead a thousandth of the least `known`."""
        low, high = self.edges(known)
        return np.minimum(np.maximum(values, low), high) if self.sign.any() else values

    def edges(self, known: Matrix) -> tuple[Vector, Vector]:
        sizes = self.size(known)  # some may have none, if the shift is that of other rows
        least = sizes.min(axis=0, where=sizes > 0, initial=sizes.max(initial=1.0))
        edge = self.sign * (1e-3 * least - self.shift)
        return np.where(self.sign > 0, edge, -np.inf), np.where(self.sign < 0, edge, np.inf)


def one_sided(data: Matrix) -> Array:
    """The varying columns that have logarithms: of one sign, with few zeros at most."""
    low, high = data.min(axis=0), data.max(axis=0)
    return (low < high) & ((low >= 0) | (high <= 0)) & ((data == 0).mean(axis=0) <= _FEW_ZEROS)


def skewed(data: Matrix) -> Array:
    """The columns with a long tail away from zero, which logarithms make more symmetric."""
    found = one_sided(data)
    sizes = np.abs(data[:, found])
    logs = Logarithms.of(sizes, found[found]).apply(sizes)
    plain = _skewness(sizes / sizes.max(axis=0))
    found[found] = (plain > _SKEWED) & (np.abs(_skewness(logs)) < plain)
    return found


def _skewness(values: Matrix) -> Vector:
    """SciPy's takes ten times as long, which counts in a search for responses."""
    centred = values - values.mean(axis=0)
    squares = np.square(centred)
    return (squares * centred).mean(axis=0) / np.maximum(squares.mean(axis=0) ** 1.5, 1e-300)


def in_products(data: Matrix) -> Array:
    """The columns of linear relations that hold only in logarithms."""
    found, columns = np.zeros(data.shape[1], bool), np.flatnonzero(one_sided(data))
    if len(columns) <= _MOST_FACTORS:
        logs = Logarithms.of(data, one_sided(data)).apply(data)
        for values, mark in ((logs, True), (data, False)):
            for relation in find_relations(values, columns, NEARLY):
                found[[relation.column, *relation.others]] = mark
    return found
