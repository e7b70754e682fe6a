"""Standard normal noise inside the kernel: the SFC64 generator, then a vectorised Box-Muller.

NumPy's own normals would cost a third of a step at large m, and need the GIL between chains.
The tests hold the words to numpy.random.SFC64's, and the normals to NumPy's log, cos and sin.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import float64, int64, uint64
from numba.extending import register_jitable

from plom_dist.chains.simd import intrinsic
from plom_dist.method.arrays import Array

# No fastmath: LLVM would fuse other operations in a kernel just compiled than in one loaded from
# the cache, and the two would round differently. Where fusing pays, it is spelled out.
JIT_OPTIONS: dict[str, Any] = {"error_model": "numpy"}

_ONE = np.float64(1).view(np.uint64)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_TWO_52 = np.float64(2**52).view(np.uint64)
_FRACTION = np.uint64(2**52 - 1)
# Taylor series in the squared argument, highest power first, each exact to double rounding.
_ATANH = tuple(1 / (2 * k + 1) for k in reversed(range(10)))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(8)))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in reversed(range(9)))


@register_jitable(**JIT_OPTIONS)
def open_stream(stream: Array, seed: Array, words: Array) -> None:
    """Set the four words of `stream` from the three of `seed`. `words` holds 12 or more."""
    stream[0], stream[1], stream[2], stream[3] = seed[0], seed[1], seed[2], 1
    _draw_words(stream, words, 12)


@register_jitable(**JIT_OPTIONS)
def _draw_words(stream: Array, words: Array, count: int) -> None:
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    for position in range(count):
        word = a + b + counter
        counter += uint64(1)
        a, b = b ^ (b >> uint64(11)), c + (c << uint64(3))
        c = ((c << uint64(24)) | (c >> uint64(40))) + word
        words[position] = word
    stream[0], stream[1], stream[2], stream[3] = a, b, c, counter


@intrinsic
def _multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, values: list[Any]) -> Any:
        kind = values[0].type
        fused = builder.module.declare_intrinsic(
            "llvm.fmuladd", [kind], ir.FunctionType(kind, [kind] * 3)
        )
        return builder.call(fused, values)

    return float64(float64, float64, float64), codegen


@register_jitable(inline="always", **JIT_OPTIONS)
def _series(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for position in range(len(coefficients)):
        total = _multiply_add(total, x, coefficients[position])
    return total


@register_jitable(inline="always", **JIT_OPTIONS)
def _as_float(bits: np.uint64) -> float:
    return np.uint64(bits).view(np.float64)


@register_jitable(**JIT_OPTIONS)
def draw_normals(stream: Array, words: Array, out: Array) -> None:
    """Fill `out`, of even length, computing in float64 whatever its type.

    The first half of the words gives the radii and the second the angles; the first half of
    `out` gets the cosines and the second the sines.
    """
    pairs = len(out) // 2
    _draw_words(stream, words, 2 * pairs)
    turns, sines = words[pairs:], out[pairs:]
    for pair in range(pairs):
        # The uniform in (0, 1] is 2**exponent times a factor between sqrt(1/2) and sqrt(2).
        uniform = 2.0 - _as_float(_ONE | (words[pair] >> uint64(12)))
        bits = np.float64(uniform).view(np.uint64) + (_ONE - _ROOT_HALF)
        exponent = _as_float(_TWO_52 | (bits >> uint64(52))) - (2.0**52 + 1023)
        factor = _as_float((bits & _FRACTION) + _ROOT_HALF)
        ratio = (factor - 1.0) / (factor + 1.0)
        logarithm = exponent * math.log(2) + 2 * ratio * _series(_ATANH, ratio * ratio)
        radius = math.sqrt(-2.0 * logarithm)

        # An angle within an eighth of a turn of 0; the two top bits add quarter turns.
        turn = turns[pair]
        angle = (_as_float(_ONE | (turn & _FRACTION)) - 1.5) * (math.pi / 2)
        cosine, sine = _series(_COSINE, angle * angle), angle * _series(_SINE, angle * angle)
        quarter = int64(turn << uint64(1)) < 0
        radius = -radius if int64(turn) < 0 else radius
        out[pair] = radius * (-sine if quarter else cosine)
        sines[pair] = radius * (cosine if quarter else sine)
