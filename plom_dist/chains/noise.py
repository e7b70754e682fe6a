"""Standard normal noise inside the kernel: the SFC64 generator, then a vectorised Box-Muller.

NumPy's own normals would cost a third of a step at large m, and need the GIL between chains.
The tests hold the words to numpy.random.SFC64's, and the normals to NumPy's log, cos and sin.
"""

import math

from plom_dist.arrays import Array
from plom_dist.chains import series
from plom_dist.chains.compiled import inlined
from plom_dist.chains.simd import VECTOR_BYTES, Strided, Value, Vectors, index, on_tiles

# The room that arrays of words and of normals need beyond their count, for whole vectors.
SPARE = VECTOR_BYTES // 4 + 1


@inlined
def open_stream(stream: Array, seed: Array, words: Array) -> None:
    """Set the four words of `stream` from the three of `seed`."""
    stream[0], stream[1], stream[2], stream[3] = seed[0], seed[1], seed[2], 1
    _draw_words(words, stream, 6)


@inlined
def draw_normals(stream: Array, words: Array, out: Array, count: int) -> None:
    """Fill out[:count]. Both precisions use the same words, and so agree to rounding.

    The first half of the words gives the radii and the second the angles; the first half of
    `out` gets the cosines and the second the sines.
    """
    pairs = (count + 1) >> 1
    _draw_words(words, stream, pairs)
    _box_muller(out, words, pairs)


@on_tiles()
def _draw_words(v: Vectors, words: Strided, stream: Strided, pairs: Value) -> None:
    """SFC64. LLVM's own unrolling of it takes twice the instructions."""
    build, places = v.builder, [stream.at(index(place)) for place in range(4)]
    slots = [v.variable(build.load(place)) for place in places]
    with v.rolled(pairs) as pair:
        a, b, c, counter = map(build.load, slots)
        for second in range(2):
            word = build.add(build.add(a, counter), b)
            build.store(word, v.offset(words.at(build.add(pair, pair)), index(second)))
            a, b = build.xor(b, build.lshr(b, index(11))), build.mul(c, index(9))
            c = build.add(build.or_(build.shl(c, index(24)), build.lshr(c, index(40))), word)
            counter = build.add(counter, index(1))
        for slot, value in zip(slots, (a, b, c, counter), strict=True):
            build.store(value, slot)
    for slot, place in zip(slots, places, strict=True):
        build.store(build.load(slot), place)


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
