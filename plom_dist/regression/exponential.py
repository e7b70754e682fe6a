"""The exponential of a kernel's matrix, compiled so that it takes whole vectors at a time.

It is most of what a trend costs, and without AVX-512 NumPy's takes one number at a time.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from plom_dist.arrays import Matrix, Vector

_LN2, _LN2_REST = (
    0.6931471803691238,
    1.9082149292705877e-10,
)  # the first has 21 zero bits at its end
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the last bits
_TERMS = tuple(1 / math.factorial(k) for k in range(13, -1, -1))  # leave 4e-18 within ln(2) / 2
_LEAST = -700.0  # whose exponential is still a normal number


def exponentiate(products: Matrix, of_rows: Vector, of_columns: Vector) -> Matrix:
    """exp(products - of_rows - of_columns), in place. No exponent may be far above 0."""
    _compiled()(products, of_rows, of_columns)
    return products


@cache
def _compiled() -> Callable[[Matrix, Vector, Vector], None]:
    import numba

    return numba.njit("void(f8[:, ::1], f8[::1], f8[::1])", nogil=True, error_model="numpy")(_loop)


def _loop(products: Matrix, of_rows: Vector, of_columns: Vector) -> None:
    a, b, c, d, e, f, g, h, i, j, k, m, n, o = _TERMS
    for row in range(products.shape[0]):
        line, of_row = products[row], of_rows[row]
        for column in range(products.shape[1]):
            x = line[column] - of_row - of_columns[column]
            x = x if x > _LEAST else _LEAST  # `max` would not be vectorized
            rounded = np.float64(x * (1 / math.log(2)) + _ROUNDER)
            x = x - (rounded - _ROUNDER) * _LN2 - (rounded - _ROUNDER) * _LN2_REST
            square = x * x
            odd = ((((a * square + c) * square + e) * square + g) * square + i) * square + k
            even = ((((b * square + d) * square + f) * square + h) * square + j) * square + m
            power = np.int64((rounded.view(np.int64) + 1023) << 52).view(np.float64)
            line[column] = (o + x * (n + x * even + square * odd)) * power
