"""Polynomials that are orthonormal for the law of one input, or of a group that go together.

They come from the monomials by Gram and Schmidt's process, under points of that law. For a uniform
or a normal input they are Legendre's or Hermite's. For a group they are the chaos of an arbitrary
measure (Soize and Ghanem, 2004), which needs no independence.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations_with_replacement, islice
from typing import Any, NamedTuple

import numpy as np

from plom_dist.arrays import Array, Matrix, Vector, magnitude

_MOST_DEGREE = 14  # above it, the monomials' coefficients cancel more than eight digits
_MOST_MONOMIALS = 250  # of a group: all of degree 2 in 20 inputs, or of degree 9 in three
_NEW = 1e-6  # of a monomial's size. With less left, it follows from those before it.

Variable = dict[str, Any]  # a `column`, with a `label` for its indicator; a `centre` and a `scale`


class Germ(NamedTuple):
    name: str
    law: str  # in words
    variables: list[Variable]
    powers: Array  # (monomials, variables)
    coefficients: Matrix  # (polynomials, monomials). The first polynomial is 1.

    @classmethod
    def of(
        cls,
        name: str,
        law: str,
        variables: Sequence[Variable],
        points: Mapping[str, Array],
        weights: Vector,
        degree: int = _MOST_DEGREE,
    ) -> "Germ":
        """`points` has each column's values, and their `weights` add up to 1."""
        standard = []
        for variable in variables:
            values = _raw(variable, points)
            centre, unit = weights @ values, magnitude(values)
            scale = unit * np.sqrt(weights @ np.square((values - centre) / unit))
            standard.append(variable | {"centre": float(centre), "scale": float(scale) or 1.0})
        powers = np.array([*islice(_powers(len(standard), degree), _MOST_MONOMIALS)])
        monomials = cls(name, law, standard, powers, np.eye(len(powers))).at(points)
        kept, coefficients = _orthonormal(monomials * np.sqrt(weights))
        return cls(name, law, standard, powers[kept], coefficients)

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Germ":
        arrays = np.array(saved["powers"], int), np.array(saved["coefficients"], float)
        return cls(saved["name"], saved["law"], saved["variables"], *arrays)

    def as_object(self) -> dict[str, Any]:
        arrays = {"powers": self.powers.tolist(), "coefficients": self.coefficients.tolist()}
        return self._asdict() | arrays

    @property
    def degrees(self) -> Array:
        """Of each polynomial, which ends with the monomial of its own number."""
        return self.powers.sum(axis=1)

    def up_to(self, number: int) -> "Germ":
        some = slice(number + 1)
        return self._replace(powers=self.powers[some], coefficients=self.coefficients[some, some])

    def at(self, columns: Mapping[str, Array]) -> Matrix:
        """(polynomials, points). An input that is empty counts as its mean."""
        raw = (_raw(x, columns) for x in self.variables)
        z = [(y - x["centre"]) / x["scale"] for x, y in zip(self.variables, raw, strict=True)]
        monomials = np.ones((len(self.powers), len(z[0])))
        for values, powers in zip(np.nan_to_num(z), self.powers.T, strict=True):
            monomials[powers > 0] *= np.vander(values, powers.max() + 1, True).T[powers[powers > 0]]
        return self.coefficients @ monomials


def _raw(variable: Variable, columns: Mapping[str, Array]) -> Vector:
    values = columns[variable["column"]]
    return np.array(values == variable["label"] if "label" in variable else values, float)


def _powers(width: int, most: int) -> Iterator[Array]:
    for degree in range(most + 1):
        for factors in combinations_with_replacement(range(width), degree):
            yield np.bincount(np.array(factors, int), minlength=width)


def _orthonormal(monomials: Matrix) -> tuple[list[int], Matrix]:
    """Those that bring something new, and the polynomials' coefficients in them."""
    basis, coefficients = np.zeros(monomials.shape), np.zeros((len(monomials),) * 2)
    kept: list[int] = []
    for k, monomial in enumerate(monomials):
        count, left = len(kept), monomial.copy()
        own = np.eye(len(monomials))[k]
        for _ in range(2):  # the second pass takes out the rounding of the first
            shares = basis[:count] @ left
            left -= shares @ basis[:count]
            own -= shares @ coefficients[:count]
        if (size := np.linalg.norm(left)) > _NEW * np.linalg.norm(monomial):
            basis[count], coefficients[count] = left / size, own / size
            kept.append(k)
    return kept, coefficients[: len(kept), kept]
