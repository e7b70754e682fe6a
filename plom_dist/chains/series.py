"""The shortest polynomials that give elementary functions to rounding, for floats of `bits` bits.

Coefficients are lowest first.
"""

import math
from collections.abc import Callable
from functools import cache

from numpy.polynomial import Chebyshev, Polynomial

_TAYLOR_TERMS = 20


@cache
def exp2(bits: int) -> list[float]:
    """2**x, for |x| <= 1/2."""
    terms = 6 if bits == 32 else 11
    return _shortened(lambda k: math.log(2) ** k / math.factorial(k), terms, -0.5, 0.5)


@cache
def log2(bits: int) -> list[float]:
    """log2((1 + x) / (1 - x)) / x, in x², where that ratio is between sqrt(1/2) and sqrt(2)."""
    terms, end = 4 if bits == 32 else 8, (3 - math.sqrt(8)) ** 2
    return _shortened(lambda k: 2 / math.log(2) / (2 * k + 1), terms, 0, end)


@cache
def cosine(bits: int) -> list[float]:
    """cos(pi x / 2), in x², for |x| <= 1/2."""
    return _shortened(lambda k: _wave(2 * k), 4 if bits == 32 else 7, 0, 0.25)


@cache
def sine(bits: int) -> list[float]:
    """sin(pi x / 2) / x, in x², for |x| <= 1/2."""
    return _shortened(lambda k: _wave(2 * k + 1), 4 if bits == 32 else 7, 0, 0.25)


def _wave(power: int) -> float:
    return (-1) ** (power // 2) * (math.pi / 2) ** power / math.factorial(power)


def _shortened(taylor: Callable[[int], float], terms: int, low: float, high: float) -> list[float]:
    """A Taylor series cut to so many terms, which also take up the rest as well as they can.

    Only the small rest goes through Chebyshev's basis, so the change of basis costs no accuracy.
    """
    rest = Polynomial([0] * terms + [taylor(k) for k in range(terms, _TAYLOR_TERMS)])
    folded = rest.convert(domain=[low, high], kind=Chebyshev).truncate(terms)
    return [taylor(k) + float(c) for k, c in enumerate(folded.convert(kind=Polynomial).coef)]
