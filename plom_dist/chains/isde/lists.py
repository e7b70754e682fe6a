"""Lists of the centres that are worth the next piece of work. `force` explains the quantities.

A list is made from flags 64 at a time, and without a branch: they are as good as random. The loads
of a word all come before its stores, because some CPUs hold every load back until they know where
the stores before it go.
"""

import math
from collections.abc import Callable

from llvmlite import ir
from numba import types
from numba.core import cgutils

from plom_dist.chains.isde.products import ROWS
from plom_dist.chains.simd import Strided, Value, Vectors, index, on_tiles

WORD = 64  # flags that become the bits of one integer
# For each byte, the places of its set bits, and then zeros.
_PLACES = b"".join(
    bytes(place for place in range(8) if byte >> place & 1).ljust(8, b"\0") for byte in range(256)
)


def room(count: int) -> int:
    """The length for so many flags, or for their list: whole words, and eight entries to spare."""
    return math.ceil((count + 8) / WORD) * WORD


def _list_flagged(v: Vectors, out: Strided, size: Value, flags: Callable[[Value], Value]) -> Value:
    """List the places below `size` that are flagged, and count them. It writes beyond the count.

    `flags` gives a word's truths, from its first place.
    """
    b, count = v.builder, v.variable(index(0))
    entries, eight = ir.VectorType(out.data.type.pointee, 8), ir.VectorType(ir.IntType(8), 8)
    table = cgutils.global_constant(b, "places", cgutils.make_bytearray(_PLACES))
    table = b.bitcast(table, eight.as_pointer())
    with v.rolled(v.groups(size, WORD)) as word:
        first = b.mul(word, index(WORD))
        bits, left = v.mask(flags(first)), b.sub(size, first)
        last = b.and_(bits, b.sub(b.shl(index(1), left), index(1)))
        bits = b.select(b.icmp_signed("<", left, index(WORD)), last, bits)
        parts = [b.and_(b.lshr(bits, index(shift)), index(255)) for shift in range(0, WORD, 8)]
        found = [b.load(v.offset(table, part), align=1) for part in parts]
        start = v.splat(b.trunc(first, entries.element), 8)
        for part, places in zip(parts, found, strict=True):
            target = b.bitcast(out.at(b.load(count)), entries.as_pointer())
            b.store(b.add(b.zext(places, entries), start), target, align=1)
            b.store(b.add(b.load(count), b.ctpop(part)), count)
            start = b.add(start, entries([8] * 8))
    return b.load(count)


@on_tiles(types.int64)
def list_near(v: Vectors, scores: Strided, places: Strided, signs: Strided, size: Value) -> Value:
    """List the places of the first `size` scores that are above the floor for some point."""
    b, kind = v.builder, ir.VectorType(signs.data.type.pointee, WORD)

    def flags(first: Value) -> Value:
        found = b.load(b.bitcast(signs.at(first), kind.as_pointer()), align=1)
        return b.icmp_unsigned("!=", found, kind([2**v.sign_bits - 1] * WORD))

    count = _list_flagged(v, places, size, flags)
    blank = ir.VectorType(places.data.type.pointee, 8)(None)  # `weigh` reads whole groups
    b.store(blank, b.bitcast(places.at(count), blank.type.as_pointer()), align=1)
    return count


@on_tiles(types.int64)
def list_risen(
    v: Vectors, heights: Strided, listed: Strided, lengths: Strided, growth: Value, size: Value
) -> Value:
    """Raise the heights of `size` centres, and list those that may have reached the floor."""
    b, word = v.builder, Vectors(v.builder, v.bits, WORD * v.bits // 8)

    def flags(first: Value) -> Value:
        rise, before = word.load(lengths.at(first)), word.load(heights.at(first))
        risen = word.fma(word.splat(growth), rise, before)
        word.store(risen, heights.at(first))
        return b.fcmp_unordered(">=", risen, word.constant(0))

    return _list_flagged(v, listed, size, flags)


@on_tiles()
def note_heights(
    v: Vectors, heights: Strided, scores: Strided, centres: Strided, slowness: Strided
) -> None:
    """Set the heights of `centres` from their scores."""
    b, slow = v.builder, v.load(slowness.data)
    with v.rolled(b.udiv(centres.shape[0], index(ROWS))) as group:
        places = [b.add(b.mul(group, index(ROWS)), index(r)) for r in range(ROWS)]
        numbers = [b.load(centres.at(place)) for place in places]
        highest = v.largest([b.fmul(v.load(v.row(scores, place)), slow) for place in places])
        for j, height in zip(numbers, highest, strict=True):
            b.store(height, heights.at(j))
