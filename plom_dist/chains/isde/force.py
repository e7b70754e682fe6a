"""The softmax mean of the centres, which is the costly part of the force of Theorem 6.2.

Centre j gives the point u the *score* level_j + slope_j . u, and the weight 2**score. The slopes
are the centres times a constant, so it is their mean that is found, for one tile at a time.

Floor.  Scores are counted from a floor, and a centre that is below it for the whole tile is left
    out. That is exact to rounding if the total of the weights is at least 2**margin. The logarithm
    of the total is convex in u, and its gradient is the mean. So its tangent at the last step is a
    lower bound, which gives the floor before any centre is scored. Where the bound proves too
    loose, the tile is done again from its highest scores.
Height.  A move of u raises a score by at most |move| |slope|. So a centre far below the floor
    need not even be scored for some steps. Its height bounds how far above the floor it scores
    for any point of the tile, over that point's usual speed. It is scored again from height 0 on.
Home.  The mean is kept as its difference from the point's own centre. With many components that
    is nearly always nothing, and the point then takes no part in the projection.
"""

from typing import NamedTuple

from plom_dist.arrays import Array
from plom_dist.chains.compiled import inlined
from plom_dist.chains.isde.lists import list_near, list_risen, note_heights
from plom_dist.chains.isde.products import ROWS, add_weighted, find_floor, score
from plom_dist.chains.isde.tiles import LEEWAY, clear, is_exact, leave_home, move_floor, weigh

# So many centres are scored, weighed and averaged together, in the first-level cache. It is a
# whole number of groups in every layout.
CHUNK = 120


class Centres(NamedTuple):
    """What the force reads. The arrays of the points are in tiles."""

    # (N + 1, nu + 2): slope, 1 for the total, and level. The last row is a spare, of no weight.
    table: Array
    lengths: Array  # each |slope|, or more
    everyone: Array  # 0 .. N - 1, and then the spare, up to whole groups
    home: Array  # the slope of each point's own centre
    slowness: Array  # 1 / each point's usual speed
    bounds: Array  # the margin, and 1 / the least of the lengths
    series: Array  # the coefficients of the exponential


class Field(NamedTuple):
    """What a chain remembers of its last step, by tiles, and then work space."""

    points: Array
    away: Array  # the mean, less `home`
    floor: Array
    total: Array
    heights: Array  # for each centre, in those tiles that keep lists
    listed: Array  # the centres to score
    near: Array  # those of a chunk that are above the floor
    places: Array  # where they are in the chunk
    weights: Array  # a chunk's scores, and then their weights
    signs: Array
    sums: Array  # (nu + 1, lanes)


@inlined
def forget(centres: Centres, field: Field) -> None:
    """Begin a chain. The first lower bound is the weight of each point's own centre."""
    table, (tiles, lanes) = centres.table, field.floor.shape
    for tile in range(tiles):
        clear(field.points[tile])
        clear(field.away[tile])
        for lane in range(lanes):
            field.floor[tile, lane] = table[min(tile * lanes + lane, len(table) - 2), -1]
            field.total[tile, lane] = 1
    for tile in range(len(field.heights)):
        for j in range(len(table)):
            field.heights[tile, j] = 0


@inlined
def find_means(points: Array, tile: int, blind: bool, centres: Centres, field: Field) -> int:
    """Set field.away[tile]. Returns a bit for each point whose mean is not its own centre.

    `blind` says that the lower bound is known to be too loose to try.
    """
    table, everyone, (margin, flatness) = centres.table, centres.everyone, centres.bounds
    home, slowness = centres.home[tile], centres.slowness[tile]
    away, floor, total = field.away[tile], field.floor[tile], field.total[tile]
    depth = margin + table.dtype.type(LEEWAY)
    growth = move_floor(
        floor, total, field.points[tile], points, home, away, slowness, depth, flatness
    )
    heights, listed = floor[:0], everyone
    if tile < len(field.heights):
        heights = field.heights[tile]
        listed = field.listed[
            : _list_risen(heights, heights.dtype.type(growth), centres, field.listed)
        ]

    for again in range(blind, 2):
        if again:
            listed = everyone
            find_floor(floor, points, table, everyone, depth)
        clear(field.sums)
        for first in range(0, len(listed), CHUNK):
            chunk = listed[first : first + CHUNK]
            score(field.weights, field.signs, points, table, chunk, floor)
            if len(heights):
                note_heights(heights, field.weights, chunk, slowness)
            count = list_near(field.weights, field.places, field.signs, len(chunk))
            weigh(field.weights, field.near, field.places, chunk, centres.series, count)
            add_weighted(field.sums, table, field.weights, field.near, count)
        if is_exact(field.sums[-1], margin):
            break
    return leave_home(away, field.sums, total, home)


@inlined
def _list_risen(heights: Array, growth: float, centres: Centres, listed: Array) -> int:
    """Raise the heights, and list the centres that may have reached the floor, in whole groups."""
    spare = len(centres.table) - 1
    count = list_risen(heights, listed, centres.lengths, growth, spare)
    while count % ROWS:
        listed[count] = spare
        count += 1
    return count
