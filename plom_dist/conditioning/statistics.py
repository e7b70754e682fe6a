"""Runs the chains for some queries, and turns their sums into statistics."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from plom_dist.arrays import Array, Vector
from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry
from plom_dist.columns.steps import on_steps
from plom_dist.conditioning.given_law import GivenLaw
from plom_dist.conditioning.weighted import Query, Weighted, added, moment_sums, tail_sums
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds

Statistics = dict[str, Array]  # each with the points along its first axis
_TAIL_CHAINS = 100  # run a second time, to measure how the weight below a quantile scatters


def measure(
    queries: list[Query],
    geometry: Geometry | GivenLaw,
    block: Block,
    levels: Vector,
    seconds: float,
    place: dict[str, Any],
) -> tuple[list[Statistics], float]:
    """Each query's statistics, and the variance that the chains kept.

    `seconds` is the rough cost of one chain's sums.
    """

    def total(label: str, chains: range, sums: Callable[..., list[Weighted]]) -> list[Weighted]:
        job = Job(shape=geometry.state_shape(block.m), reduce=sums, extra_seconds=seconds)
        with Rounds(geometry, job, label=label, **place) as rounds:
            rounds.add(replace(block, chains=chains))
            return reduce(added, (part for _, part in rounds))

    chains, some = len(block.chains), block.chains[:_TAIL_CHAINS]
    sums = total("Conditioning", block.chains, partial(moment_sums, queries=queries))
    counts = [x.linear[1].reshape(len(x.shift), -1, queries[0].bins) for x in sums]
    shares = [x / x.sum(axis=2, keepdims=True) for x in counts]
    cuts = [_inverse_cdf(x, levels) for x in shares]
    second = partial(tail_sums, queries=queries, cuts=cuts, levels=levels)
    tails, statistics = total("Errors of the quantiles", some, second), []
    for query, of_query, share, cut, tail in zip(queries, sums, shares, cuts, tails, strict=True):
        scatter = np.sqrt(tail.quadratic[0] * _unbiasing(len(some)) * len(some) / chains)
        scatter /= tail.linear[0][:, None, None]
        errors = _quantile_spreads(query, share, levels, scatter)
        moments = {name: query.unit * x for name, x in _moments(of_query, chains).items()}
        moments["mean"] += query.centre
        quantiles = {"quantiles": _quantiles(query, cut), "quantiles_stderr": errors}
        statistics.append(moments | quantiles | {"shares": share})
    h, h_squared = sums[0].plain / chains
    return statistics, float(np.mean(h_squared - h**2))


def _quantile_spreads(query: Query, shares: Array, levels: Vector, scatter: Array) -> Array:
    """How far the quantiles move if the weight below each is off by `scatter`."""
    above, below = (in_units(query, _inverse_cdf(shares, levels + x)) for x in (scatter, -scatter))
    return (above - below) / 2


def _unbiasing(chains: int) -> float:
    return chains / (chains - 1) if chains > 1 else np.nan


def _moments(sums: Weighted, chains: int) -> dict[str, Array]:
    """Centred means and spreads, with their errors across chains by the delta method."""
    weight, first, second = np.moveaxis(sums.linear[0], -1, 0)
    mean = first / weight
    variance = np.maximum(second / weight - mean**2, 0.0)
    std = np.sqrt(variance)

    def error(*slopes: Any) -> Array:
        gradient = np.stack(np.broadcast_arrays(*slopes), axis=-1) / weight[..., None]
        square = np.einsum("pfi,pfij,pfj->pf", gradient, sums.quadratic[0], gradient)
        return np.sqrt(np.maximum(square, 0.0) * _unbiasing(chains))

    return {
        "mean": mean,
        "mean_stderr": error(-mean, 1.0, 0.0),
        "std": std,
        "std_stderr": error(mean**2 - variance, -2 * mean, 1.0) / np.where(std > 0, 2 * std, 1.0),
    }


def _inverse_cdf(shares: Array, levels: Array) -> Array:
    """Where the histograms `shares` reach `levels`, in bins: (points, features, levels)."""
    levels = np.clip(
        np.broadcast_to(levels, (*shares.shape[:2], levels.shape[-1])), 1e-12, 1 - 1e-12
    )
    reached = shares.cumsum(axis=2)
    bins = np.stack(
        [(reached < x[..., None]).sum(axis=2) for x in np.moveaxis(levels, 2, 0)], axis=2
    )
    bins = np.minimum(bins, shares.shape[2] - 1)
    top, share = (np.take_along_axis(array, bins, axis=2) for array in (reached, shares))
    return bins + 1 - (top - levels) / np.where(share > 0, share, 1.0)


def in_units(query: Query, cells: Array) -> Array:
    """Places in bins, (..., features, any), as values of the features."""
    values = query.low[:, None] + query.step[:, None] * cells
    return query.encoding.unwarp(values.mT, query.wanted).mT


def _quantiles(query: Query, cuts: Array) -> Array:
    """As values that the rules allow. A bin that holds a level or a shared value stands for it."""
    values = in_units(query, cuts)
    below, above = (in_units(query, cuts + bins) for bins in (-1.001, 1.001))
    for f, rule in enumerate(query.rules[k] for k in query.wanted):
        quantiles = on_steps(values[:, f], rule.grid)
        if rule.values:
            listed = np.array(rule.values)
            nearest = listed[np.abs(quantiles[..., None] - listed).argmin(axis=-1)]
            near = (below[:, f] <= nearest) & (nearest <= above[:, f])
            quantiles = np.where(near | (rule.kind == "levels"), nearest, quantiles)
        values[:, f] = np.clip(quantiles, rule.low, rule.high)
    return values


def densities(
    queries: list[Query], shares: list[Array], counts: list[Vector]
) -> tuple[Array, Array]:
    """The smoothed histograms per unit of each feature, on bins that span those of all queries,
    and the middles of those bins. `counts` are the effective rows at each point."""
    edges = np.arange(queries[0].bins + 1.0)
    low = np.min([query.low for query in queries], axis=0)
    high = np.max([query.low + query.step * query.bins for query in queries], axis=0)
    common, smoothed = queries[0], list(map(_smoothed, shares, counts))
    if len(queries) > 1:
        common = replace(common, low=low, step=(high - low) / common.bins)
        for query, share in zip(queries, smoothed, strict=True):
            for point, f in np.ndindex(share.shape[:2]):
                narrow, wide = (x.low[f] + x.step[f] * edges for x in (query, common))
                reached = np.interp(wide[1:-1], narrow, np.append(0, share[point, f].cumsum()))
                share[point, f] = np.diff(reached, prepend=0, append=1)
    sizes = np.diff(in_units(common, edges))
    per_unit = np.concatenate(smoothed) / np.where(sizes > 0, sizes, np.nan)  # NaN for a constant
    return per_unit, in_units(common, edges[1:] - 0.5)


def _smoothed(shares: Array, counts: Vector) -> Array:
    """By Silverman's rule."""
    centres = np.arange(shares.shape[2]) + 0.5
    spread = np.sqrt(np.maximum(shares @ centres**2 - (shares @ centres) ** 2, 0.0))
    # Widths are rounded to quarter bins, so that one call smooths many histograms.
    widths = np.round(4 * 0.9 * spread * counts[:, None] ** -0.2) / 4
    smooth = shares.copy()
    for width in np.unique(widths[widths > 0]):
        smooth[widths == width] = gaussian_filter1d(shares[widths == width], width)
    return smooth
