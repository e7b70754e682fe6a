"""Sums over a chain's noise that have mean 0 exactly, and go along with its distance.

A step's noise is independent of all that came before it. So its inner product with anything that
is known by then has mean 0, and so has its square less its length. How much a step counts for a
horizon depends on how long ago it was, like a damped oscillation. Laguerre filters span such
weights with a few numbers, and need not know the horizon.
"""

from typing import NamedTuple

from plom_dist.arrays import Array
from plom_dist.chains.compiled import inlined
from plom_dist.chains.simd import Strided, Value, Vectors, index, on_tiles

PRODUCTS = 6  # of the noise with: itself, Z less the target, Y, the force, its first, the target
FILTERS = 7  # the plain sum, and six of Laguerre's. More gain only where few chains do already.
OPENING = 3
POLE = 0.7  # at the usual dt. The filters then reach back about 30 steps.


class Controls(NamedTuple):
    out: Array  # (chains, horizons, sums), in double precision. No chains if none are wanted.
    target: Array  # in tiles: the data's own Z, from which the distance is measured
    first_force: Array  # in tiles
    products: Array  # (products, lanes), of this step
    filters: Array  # (products, filters): the plain sum, and then the Laguerre filters
    opening: Array  # the products of the first Y, which is noise too
    pole: float


@inlined
def open_controls(start: Array, y: Array, controls: Controls) -> None:
    (m, nu), lanes = start.shape, y.shape[2]
    square = along_start = along_target = 0.0
    for a in range(m):
        tile, lane = divmod(a, lanes)
        for k in range(nu):
            speed = y[tile, k, lane]
            square += speed * speed - 1.0
            along_start += speed * start[a, k]
            along_target += speed * controls.target[tile, k, lane]
    controls.opening[0], controls.opening[1] = square, along_target
    controls.opening[2] = along_start - along_target
    for own in controls.filters:
        for k in range(len(own)):
            own[k] = 0.0


@on_tiles()
def add_products(
    v: Vectors,
    products: Strided,
    target: Strided,
    first_force: Strided,
    step: Value,
    z: Strided,
    y: Strided,
    force: Strided,
    bias: Strided,
    stiffness: Strided,
    rates: Strided,
    noise: Strided,
    stride: Value,
) -> None:
    """Of one tile, before its `kick`. The rate of the noise is 0 in spare lanes."""
    b = v.builder
    shake, is_first = v.load(v.row(rates, index(2))), b.icmp_signed("==", step, index(0))
    sums = [v.variable(v.load(v.row(products, index(row)))) for row in range(PRODUCTS)]
    with v.rolled(z.shape[0]) as k:
        here, there = v.load(v.row(z, k)), v.load(v.row(target, k))
        pull = b.fadd(v.load(v.row(force, k)), v.load(v.row(bias, k)))
        pull = v.fma(b.fneg(v.broadcast(stiffness.at(k))), here, pull)
        first = b.select(is_first, pull, v.load(v.row(first_force, k)))
        v.store(first, v.row(first_force, k))
        normal = v.load(noise.at(b.mul(k, stride)))
        v.add_product(sums[0], shake, v.fma(normal, normal, v.constant(-1)))
        known = b.fsub(here, there), v.load(v.row(y, k)), pull, first, there
        for slot, other in zip(sums[1:], known, strict=True):
            v.add_product(slot, b.fmul(shake, normal), other)
    for row, slot in enumerate(sums):
        v.store(b.load(slot), v.row(products, index(row)))


@inlined
def filter_products(controls: Controls) -> None:
    """Pass this step's products through the filters, and clear them for the next."""
    products, filters, pole = controls.products, controls.filters, controls.pole
    for row in range(len(products)):
        total = 0.0
        for lane in range(products.shape[1]):
            total += products[row, lane]
            products[row, lane] = 0
        filters[row, 0] += total
        for k in range(1, filters.shape[1]):
            before = filters[row, k]
            filters[row, k] = total + pole * before
            total = before - pole * filters[row, k]


@inlined
def record_controls(out: Array, controls: Controls) -> None:
    rows, columns = controls.filters.shape
    for row in range(rows):
        for k in range(columns):
            out[row * columns + k] = controls.filters[row, k]
    for k in range(len(controls.opening)):
        out[rows * columns + k] = controls.opening[k]
