"""A sweep's inner loops, as Numba intrinsics. Each lane of a vector is one chain.

The sites of one chain must be redrawn in turn, so only separate chains can fill a vector and keep
the CPU busy. No operation mixes lanes. All arrays are C-contiguous, with the lanes last.
"""

from plom_dist.chains.registers import LAYOUT
from plom_dist.chains.simd import Strided, Value, Vectors, index, on_tiles

# Sums that are kept side by side, so that no multiply-add waits for the one before it.
AT_ONCE = min(8, LAYOUT.rows)
_ZERO = index(0)


def _group(v: Vectors, group: Value) -> list[Value]:
    first = v.builder.mul(group, index(AT_ONCE))
    return [v.builder.add(first, index(place)) for place in range(AT_ONCE)]


@on_tiles()
def move_and_project(
    v: Vectors, out: Strided, w: Strided, change: Strided, moved: Strided, row: Strided
) -> None:
    """w[k] += moved * change[k], and then out[k] = row @ w[k], in one pass over `w`.

    `w` is (nu, m, lanes), with m even.
    """
    b = v.builder
    with v.loop(w.shape[0]) as k:
        step, sums = v.load(change.at(k, _ZERO)), [v.variable(v.constant(0)) for _ in range(2)]
        with v.loop(b.udiv(w.shape[1], index(2))) as pair:
            for place, slot in enumerate(sums):
                a = b.add(b.mul(pair, index(2)), index(place))
                value = v.fma(v.broadcast(moved.at(a)), step, v.load(w.at(k, a, _ZERO)))
                v.store(value, w.at(k, a, _ZERO))
                v.accumulate([slot], row.at(a), _ZERO, value)
        v.store(b.fadd(*map(b.load, sums)), out.at(k, _ZERO))


@on_tiles()
def redraw(
    v: Vectors, drawn: Strided, sums: Strided, slopes: Strided, field: Strided, count: Value
) -> None:
    """Turn the uniforms in `drawn` into indices below `count`, of weights 2 ** (slopes @ field).

    `slopes` is (groups, terms, AT_ONCE), and `sums` is work space with a row for each index.
    """
    b = v.builder
    best = v.variable(v.constant(float("-inf")))
    with v.loop(slopes.shape[0]) as group:
        scores = [v.variable(v.constant(0)) for _ in range(AT_ONCE)]
        with v.loop(slopes.shape[1]) as term:
            factor = v.load(field.at(term, _ZERO))
            v.accumulate(scores, slopes.at(group, term, _ZERO), index(1), factor)
        for j, slot in zip(_group(v, group), scores, strict=True):
            v.store(b.load(slot), sums.at(j, _ZERO))
            b.store(v.maximum(b.load(slot), b.load(best)), best)

    total = v.variable(v.constant(0))
    with v.loop(count) as j:
        weight = v.exp2(b.fsub(v.load(sums.at(j, _ZERO)), b.load(best)))
        b.store(b.fadd(b.load(total), weight), total)
        v.store(b.load(total), sums.at(j, _ZERO))

    # The index is the number of running sums that the draw has passed.
    draw, passed = b.fmul(v.load(drawn.data), b.load(total)), v.variable(v.whole(0))
    with v.loop(b.sub(count, index(1))) as j:
        beyond = b.fcmp_ordered(">=", draw, v.load(sums.at(j, _ZERO)))
        b.store(b.sub(b.load(passed), b.sext(beyond, v.integers)), passed)
    v.store(b.sitofp(b.load(passed), v.kind), drawn.data)
