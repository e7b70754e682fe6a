"""Standard normal noise inside the kernel: the SFC64 generator, then a vectorised Box-Muller.

NumPy's own normals would cost a third of a step at large m, and need the GIL between chains.
The tests hold the words to numpy.random.SFC64's, and the normals to NumPy's log, cos and sin.
"""

import math

from numba import uint64

from plom_dist.chains import series
from plom_dist.chains.compiled import inlined
from plom_dist.chains.simd import VECTOR_BYTES, Strided, Value, Vectors, index, on_tiles
from plom_dist.method.arrays import Array

# The room that arrays of words and of normals need beyond their count, for whole vectors.
SPARE = VECTOR_BYTES // 4 + 1


@inlined
def open_stream(stream: Array, seed: Array, words: Array) -> None:
    """Set the four words of `stream` from the three of `seed`."""
    stream[0], stream[1], stream[2], stream[3] = seed[0], seed[1], seed[2], 1
    _draw_words(stream, words, uint64(12))


@inlined
def draw_normals(stream: Array, words: Array, out: Array, count: int) -> None:
    """Fill out[:count]. Both precisions use the same words, and so agree to rounding.

    The first half of the words gives the radii and the second the angles; the first half of
    `out` gets the cosines and the second the sines.
    """
    pairs = (count + 1) >> 1
    _draw_words(stream, words, uint64(2 * pairs))
    _box_muller(out, words, pairs)


@inlined
def _draw_words(stream: Array, words: Array, count: int) -> None:
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    for position in range(count):
        word = a + b + counter
        counter += uint64(1)
        a, b = b ^ (b >> uint64(11)), c + (c << uint64(3))
        c = ((c << uint64(24)) | (c >> uint64(40))) + word
        words[position] = word
    stream[0], stream[1], stream[2], stream[3] = a, b, c, counter


@on_tiles()
def _box_muller(v: Vectors, out: Strided, words: Strided, pairs: Value) -> None:
    b = v.builder
    # Words become doubles, and are narrowed only once nothing more can cancel.
    wide = Vectors(b, 64, 8 * v.lanes)

    def narrow(x: Value) -> Value:
        return b.fptrunc(x, v.kind)

    def word(place: Value) -> Value:
        return wide.as_integers(wide.load(words.at(place)))

    def one_plus(fraction: Value) -> Value:
        return wide.as_floats(b.or_(fraction, wide.as_integers(wide.constant(1))))

    vectors = v.groups(pairs, v.lanes)
    with v.rolled(vectors) as number:
        first = b.mul(number, index(v.lanes))
        uniform = b.fsub(wide.constant(2), one_plus(b.lshr(word(first), wide.whole(12))))
        logarithm = v.log2(*map(narrow, wide.split(uniform)))
        v.store(v.sqrt(b.fmul(logarithm, v.constant(-2 * math.log(2)))), out.at(first))

    # Backwards, since the last vector of cosines runs over into the place of the first sines.
    with v.rolled(vectors) as number:
        first = b.mul(b.sub(vectors, b.add(number, index(1))), index(v.lanes))
        # An angle within an eighth of a turn of 0; the two top bits add quarter turns.
        turn = word(b.add(pairs, first))
        angle = narrow(b.fsub(one_plus(b.and_(turn, wide.whole(2**52 - 1))), wide.constant(1.5)))
        square = b.fmul(angle, angle)
        cosine = v.polynomial(series.cosine(v.bits), square)
        sine = b.fmul(angle, v.polynomial(series.sine(v.bits), square))
        top = b.trunc(b.lshr(turn, wide.whole(64 - v.bits)), v.integers)
        half, quarter = (b.icmp_signed("<", x, v.whole(0)) for x in (top, b.add(top, top)))
        radius = v.load(out.at(first))
        radius = b.select(half, b.fneg(radius), radius)
        v.store(b.fmul(radius, b.select(quarter, b.fneg(sine), cosine)), out.at(first))
        v.store(b.fmul(radius, b.select(quarter, cosine, sine)), out.at(b.add(pairs, first)))
