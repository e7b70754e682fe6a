"""The kernel's inner loops, on one tile: as many points as a vector has lanes, one in each lane.

Each function is a Numba intrinsic. Its signature gives the call, and `emit` writes its code.
All arrays are C-contiguous.
"""

from typing import Any

from numba import types

from plom_dist.chains.simd import ACCUMULATORS, Strided, Value, Vectors, index, intrinsic, lowered

CENTRES_AT_ONCE = min(8, ACCUMULATORS)


def _centres_of(builder: Any, group: Value) -> list[Value]:
    first = builder.mul(group, index(CENTRES_AT_ONCE))
    return [builder.add(first, index(j)) for j in range(CENTRES_AT_ONCE)]


@intrinsic
def multiply(_: Any, out: Any, left: Any, right: Any, tile: Any, first: Any, width: Any) -> Any:
    """out[rows, tile's lanes] = left[rows, :k] @ right[tile], for `width` rows from `first`.

    `right` is (tiles, k, lanes).
    """

    def emit(v: Vectors, out: Strided, left: Strided, right: Strided, *where: Value) -> None:
        b, (tile, first, width) = v.builder, where

        def rows(count: int) -> None:
            sums = [v.variable(v.constant(0)) for _ in range(count)]
            with v.loop(right.shape[1]) as k:
                column = v.load(right.at(tile, k, index(0)))
                v.accumulate(sums, left.at(first, k), left.shape[1], column)
            for row, slot in enumerate(sums):
                place = out.at(b.add(first, index(row)), b.mul(tile, index(v.lanes)))
                v.store(b.load(slot), place)

        v.for_width(width, rows)

    return lowered(types.void, (out, left, right, tile, first, width), emit)


@intrinsic
def score(_: Any, scores: Any, best: Any, points: Any, tile: Any, slopes: Any, levels: Any) -> Any:
    """scores[j] = levels[j] + slopes[j] . points[:, tile's lanes], and best = their maximum.

    `slopes` is (groups, nu, CENTRES_AT_ONCE), and `levels` (groups, CENTRES_AT_ONCE).
    """

    def emit(v: Vectors, scores: Strided, best: Strided, points: Strided, *rest: Any) -> None:
        b, (tile, slopes, levels) = v.builder, rest
        highest = v.variable(v.constant(float("-inf")))
        at_once, lanes = index(CENTRES_AT_ONCE), index(v.lanes)
        with v.loop(slopes.shape[0]) as group:
            centres = _centres_of(b, group)
            sums = [v.variable(v.broadcast(v.offset(levels.data, j))) for j in centres]
            group_slopes = slopes.at(group, index(0), index(0))
            with v.loop(slopes.shape[1]) as k:
                component = v.load(points.at(k, b.mul(tile, lanes)))
                v.accumulate(sums, v.offset(group_slopes, b.mul(k, at_once)), index(1), component)
            for j, slot in zip(centres, sums, strict=True):
                v.store(b.load(slot), v.offset(scores.data, b.mul(j, lanes)))
                b.store(v.maximum(b.load(slot), b.load(highest)), highest)
        v.store(b.load(highest), best.data)

    return lowered(types.void, (scores, best, points, tile, slopes, levels), emit)


@intrinsic
def shortlist(_: Any, scores: Any, best: Any, margin: Any, near: Any) -> Any:
    """List in `near` the centres that score within margin[0] of the best in some lane.

    Returns their number.
    """

    def emit(v: Vectors, scores: Strided, best: Strided, margin: Strided, near: Strided) -> Value:
        b = v.builder
        least = b.fsub(v.load(best.data), v.broadcast(margin.data))
        count = v.variable(index(0))
        with v.loop(b.udiv(near.shape[0], index(CENTRES_AT_ONCE))) as group:
            # All of a group's loads come first. A CPU may hold a load back until it knows where
            # the stores before it go, which made a step a quarter slower for some addresses.
            centres = _centres_of(b, group)
            rows = [v.load(v.offset(scores.data, b.mul(j, index(v.lanes)))) for j in centres]
            for j, found in zip(centres, [v.any_reaches(row, least) for row in rows], strict=True):
                b.store(j, near.at(b.load(count)))
                b.store(b.add(b.load(count), found), count)
        return b.load(count)

    return lowered(types.int64, (scores, best, margin, near), emit)


def _averager(*, exponentiate: bool) -> Any:
    """out[rows, tile's lanes] = the softmax mean of centres[near[:count], rows].

    The call for the first rows exponentiates: it leaves the weights in `scores`, and the
    reciprocal of their sum in `best`, for the calls that follow.
    """

    def emit(v: Vectors, out: Strided, scores: Strided, best: Strided, *rest: Any) -> None:
        b, (centres, near, count, tile, first, width) = v.builder, rest

        def address(place: Value) -> Value:
            return v.offset(scores.data, b.mul(b.load(near.at(place)), index(v.lanes)))

        def rows(number: int) -> None:
            sums = [v.variable(v.constant(0)) for _ in range(number)]
            total, carried = v.variable(v.constant(0)), v.load(best.data)
            if exponentiate:
                ahead = v.variable(v.exp2(b.fsub(v.load(address(index(0))), carried)))
            with v.loop(count) as place:
                here, centre = address(place), centres.at(b.load(near.at(place)), first)
                weight = b.load(ahead) if exponentiate else v.load(here)
                if exponentiate:
                    # Working one weight ahead keeps the products from waiting for the exponential.
                    after = b.add(place, index(1))
                    after = b.select(b.icmp_signed("<", after, count), after, place)
                    b.store(v.exp2(b.fsub(v.load(address(after)), carried)), ahead)
                    v.store(weight, here)
                    b.store(b.fadd(b.load(total), weight), total)
                v.accumulate(sums, centre, index(1), weight)
            if exponentiate:
                carried = b.fdiv(v.constant(1), b.load(total))
                v.store(carried, best.data)
            for row, slot in enumerate(sums):
                target = out.at(b.add(first, index(row)), b.mul(tile, index(v.lanes)))
                v.store(b.fmul(b.load(slot), carried), target)

        v.for_width(width, rows)

    @intrinsic
    def average(
        _: Any,
        out: Any,
        scores: Any,
        best: Any,
        centres: Any,
        near: Any,
        count: Any,
        tile: Any,
        first: Any,
        width: Any,
    ) -> Any:
        kinds = (out, scores, best, centres, near, count, tile, first, width)
        return lowered(types.void, kinds, emit)

    return average


average_first = _averager(exponentiate=True)
average_more = _averager(exponentiate=False)
