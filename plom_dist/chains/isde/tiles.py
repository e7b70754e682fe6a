"""The kernel's work on single tiles, other than products. `force` explains the quantities."""

from llvmlite import ir
from numba import types

from plom_dist.chains.registers import LAYOUT
from plom_dist.chains.simd import Strided, Value, Vectors, index, on_tiles

# An exponential is a long chain of steps, so several tiles take them side by side. Each needs the
# registers of three sums.
AT_ONCE = LAYOUT.rows // 3
# The floor is this much lower than it need be, so that rounding seldom fails `is_exact`.
LEEWAY = 0.5


def _ceiling(v: Vectors) -> float:
    """Scores are cut off here, before their sums overflow or their fractions lose digits."""
    return 90.0 if v.bits == 32 else 180.0


@on_tiles(types.float64)
def move_floor(
    v: Vectors,
    floor: Strided,
    total: Strided,
    before: Strided,
    points: Strided,
    home: Strided,
    away: Strided,
    slowness: Strided,
    depth: Value,
    flatness: Value,
) -> Value:
    """Set `floor` to `depth` below the tangent at the points `before`, which become `points`.

    Returns the most that any centre's height can have grown.
    """
    b, zero = v.builder, v.constant(0)
    rise, square = v.variable(zero), v.variable(zero)
    with v.rolled(points.shape[0]) as k:
        now = v.load(v.row(points, k))
        move = b.fsub(now, v.load(v.row(before, k)))
        v.store(now, v.row(before, k))
        v.add_product(rise, b.fadd(v.load(v.row(home, k)), v.load(v.row(away, k))), move)
        v.add_product(square, move, move)
    rise = b.fadd(b.load(rise), b.fsub(v.log2(*v.split(v.load(total.data))), v.splat(depth)))
    v.store(b.fadd(v.load(floor.data), rise), floor.data)
    growth = v.fma(v.maximum(b.fneg(rise), zero), v.splat(flatness), v.sqrt(b.load(square)))
    return b.fpext(*v.largest([b.fmul(growth, v.load(slowness.data))]), ir.DoubleType())


@on_tiles()
def clear(v: Vectors, sums: Strided) -> None:
    with v.rolled(sums.shape[0]) as k:
        v.store(v.constant(0), v.row(sums, k))


@on_tiles()
def weigh(
    v: Vectors,
    scores: Strided,
    near: Strided,
    places: Strided,
    centres: Strided,
    series: Strided,
    count: Value,
) -> None:
    """near[p] = centres[places[p]], and scores[p] = the weight of that centre, for p < count."""
    b, wide = v.builder, Vectors(v.builder, v.bits, AT_ONCE * LAYOUT.tile_bytes)
    with v.rolled(v.groups(count, AT_ONCE)) as group:
        first = b.mul(group, index(AT_ONCE))
        listed = [b.load(v.offset(places.at(first), index(r))) for r in range(AT_ONCE)]
        listed = [b.zext(place, first.type) for place in listed]
        x = v.joined([v.load(v.row(scores, place)) for place in listed])
        for r, j in enumerate([b.load(centres.at(place)) for place in listed]):
            b.store(j, v.offset(near.at(first), index(r)))
        wide.store(wide.exp2(wide.limited(x, _ceiling(v)), series.data), v.row(scores, first))


@on_tiles(types.boolean)
def is_exact(v: Vectors, total: Strided, margin: Value) -> Value:
    """Whether the floor was right: every total is at least 2**margin, and no score was cut off."""
    b, found = v.builder, v.load(total.data)
    enough = b.fcmp_ordered(">=", found, v.exp2(v.splat(margin)))
    whole = b.fcmp_ordered("<", found, v.constant(2 ** (_ceiling(v) - 1)))
    return b.icmp_unsigned("==", v.mask(b.and_(enough, whole)), index(2**v.lanes - 1))


@on_tiles(types.int64)
def leave_home(v: Vectors, out: Strided, sums: Strided, total: Strided, home: Strided) -> Value:
    """Set `total` to the last of `sums`, and `out` to the others over it, less `home`.

    Returns a bit for each lane where that is more than rounding.
    """
    b, zero = v.builder, v.constant(0)
    v.store(v.load(v.row(sums, out.shape[0])), total.data)
    share = b.fdiv(v.constant(1), v.load(total.data))
    apart, size = v.variable(zero), v.variable(zero)
    with v.rolled(out.shape[0]) as k:
        own = v.load(v.row(home, k))
        away = v.fma(v.load(v.row(sums, k)), share, b.fneg(own))
        v.store(away, v.row(out, k))
        v.add_product(apart, away, away)
        v.add_product(size, own, own)
    rounding = b.fmul(b.load(size), v.constant(4.0**-v.mantissa))
    return v.mask(b.fcmp_unordered(">", b.load(apart), rounding))


@on_tiles()
def kick(
    v: Vectors,
    z: Strided,
    y: Strided,
    force: Strided,
    bias: Strided,
    stiffness: Strided,
    rates: Strided,
    noise: Strided,
    stride: Value,
    dt: Value,
) -> None:
    """Give a tile of Y its force, damping and noise. Then Z drifts for the time `dt`."""
    b = v.builder
    decay, push, shake = (v.load(v.row(rates, index(row))) for row in range(3))
    with v.rolled(z.shape[0]) as k:
        here = v.load(v.row(z, k))
        pull = b.fadd(v.load(v.row(force, k)), v.load(v.row(bias, k)))
        pull = v.fma(b.fneg(v.broadcast(stiffness.at(k))), here, pull)
        speed = b.fmul(shake, v.load(noise.at(b.mul(k, stride))))
        speed = v.fma(push, pull, v.fma(decay, v.load(v.row(y, k)), speed))
        v.store(speed, v.row(y, k))
        v.store(v.fma(v.splat(dt), speed, here), v.row(z, k))
