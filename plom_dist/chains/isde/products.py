"""The kernel's matrix products, blocked so that their sums stay in registers.

A tile is a vector with one point, or one basis vector, in each lane. An array in tiles has the
shape (tiles, nu, lanes). All arrays are C-contiguous, and aligned where their last axis is lanes.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from plom_dist.chains.registers import LAYOUT
from plom_dist.chains.simd import Strided, Value, Vectors, index, on_tiles

ROWS = LAYOUT.rows
_ZERO = index(0)


def _product(
    v: Vectors,
    out: Strided,
    count: Value,
    term: Callable[[Value], tuple[Value, Value]],
    *,
    stride: int,
    add: bool,
) -> None:
    """out[r] = the sum of scalars[r * stride] * vector, over `count` terms.

    `term` gives the addresses of a term's scalars and of its vector. The rows are cut into groups
    of nearly equal size, since a small group would wait for its own multiply-adds.
    """
    b, rows = v.builder, out.shape[0]
    groups = v.groups(rows, ROWS)
    small, extra = b.udiv(rows, groups), b.urem(rows, groups)
    done = v.variable(_ZERO)
    with v.rolled(groups) as group:
        first = b.load(done)
        width = b.add(small, b.zext(b.icmp_unsigned("<", group, extra), small.type))
        b.store(b.add(first, width), done)
        after = b.append_basic_block()
        switch = b.switch(width, after)
        for case in range(1, ROWS + 1):
            switch.add_case(index(case), block := b.append_basic_block())
            b.position_at_end(block)
            sums = [v.variable(v.constant(0)) for _ in range(case)]
            with v.rolled(count) as place:
                scalars, vector = term(place)
                scalars = v.offset(scalars, b.mul(first, index(stride)))
                v.accumulate(sums, scalars, index(stride), v.load(vector))
            for row, slot in enumerate(sums):
                target = v.offset(v.row(out, first), index(row * v.lanes))
                v.store(b.fadd(v.load(target), b.load(slot)) if add else b.load(slot), target)
            b.branch(after)
        b.position_at_end(after)


@on_tiles()
def project(
    v: Vectors,
    out: Strided,
    tiled: Strided,
    places: Strided,
    basis: Strided,
    terms: Strided,
    count: Value,
) -> None:
    """out = the sum over i in terms[:count] of column i of `tiled`, times basis[i].

    places[i] is where that column starts.
    """

    def term(place: Value) -> tuple[Value, Value]:
        i = v.builder.load(terms.at(place))
        return v.offset(tiled.data, v.builder.load(places.at(i))), v.row(basis, i)

    _product(v, out, count, term, stride=v.lanes, add=False)


@on_tiles()
def add_weighted(
    v: Vectors, out: Strided, table: Strided, weights: Strided, terms: Strided, count: Value
) -> None:
    """out += the sum over p < count of the row terms[p] of `table`, times weights[p]."""

    def term(place: Value) -> tuple[Value, Value]:
        return table.at(v.builder.load(terms.at(place)), _ZERO), v.row(weights, place)

    _product(v, out, count, term, stride=1, add=True)


@contextmanager
def _groups(
    v: Vectors, points: Strided, table: Strided, centres: Strided, floor: Strided
) -> Iterator[tuple[Value, list[Value]]]:
    """Loop over groups of centres. Yields a group's first place, and its scores less `floor`."""
    b, nu = v.builder, points.shape[0]
    with v.rolled(b.udiv(centres.shape[0], index(ROWS))) as group:
        first = b.mul(group, index(ROWS))
        numbers = [b.load(v.offset(centres.at(first), index(r))) for r in range(ROWS)]
        rows = [table.at(j, _ZERO) for j in numbers]
        level, base = b.add(nu, index(1)), v.load(floor.data)
        sums = [v.variable(b.fsub(v.broadcast(v.offset(row, level)), base)) for row in rows]
        with v.rolled(nu) as k:
            component = v.load(v.row(points, k))
            for row, slot in zip(rows, sums, strict=True):
                v.add_product(slot, v.broadcast(v.offset(row, k)), component)
        yield first, [b.load(slot) for slot in sums]


@on_tiles()
def find_floor(
    v: Vectors, floor: Strided, points: Strided, table: Strided, centres: Strided, depth: Value
) -> None:
    """Put the floor `depth` below each point's highest score."""
    b, best = v.builder, v.variable(v.constant(float("-inf")))
    v.store(v.constant(0), floor.data)
    with _groups(v, points, table, centres, floor) as (_, scores):
        b.store(functools.reduce(v.maximum, [*scores, b.load(best)]), best)
    # Scores round otherwise when they are counted from the floor. That tells for far points.
    roundings = v.splat(b.sitofp(table.shape[1], v.kind.element))
    doubt = b.fmul(b.fmul(roundings, v.constant(2.0**-v.mantissa)), b.load(best))
    lower = b.fadd(v.splat(depth), v.maximum(doubt, b.fneg(doubt)))
    v.store(b.fsub(b.load(best), lower), floor.data)


@on_tiles()
def score(
    v: Vectors,
    scores: Strided,
    signs: Strided,
    points: Strided,
    table: Strided,
    centres: Strided,
    floor: Strided,
) -> None:
    """scores[p] = how far centres[p] scores above the floor, and signs[p] = Vectors.signs."""
    with _groups(v, points, table, centres, floor) as (first, group):
        for r, x in enumerate(group):
            v.store(x, v.offset(v.row(scores, first), index(r * v.lanes)))
            found = v.builder.trunc(v.signs(x), signs.data.type.pointee)
            v.builder.store(found, v.offset(signs.at(first), index(r)))
