"""`conditional`: statistics of the other features for given values of some (section 1.1)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter1d

from plom_dist import checks
from plom_dist.chains.geometry import Geometry
from plom_dist.conditioning import query as queries
from plom_dist.conditioning.given import given_values, shown
from plom_dist.conditioning.weighted import Query, Weighted, moment_sums, tail_sums
from plom_dist.errors import warn
from plom_dist.method.arrays import Array, Vector
from plom_dist.method.model import Model, check_model
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds
from plom_dist.runs.constraints import plan_run, variance_warnings
from plom_dist.runs.cost import decode_seconds
from plom_dist.runs.options import RunOptions, where, with_options
from plom_dist.runs.results import NamedByUser, with_origin

Variables = dict[str, tuple[tuple[str, ...], Array]]
_TAIL_CHAINS = 100  # run a second time, to measure how the weight below a quantile scatters
_OWN_NAMES = {
    *("feature", "probability", "bin", "value", "density", "support"),
    *(x + end for x in ("mean", "std", "quantiles", "expectation") for end in ("", "_stderr")),
}


@with_options
def conditional(
    model: Model,
    *,
    given: Mapping[Any, Any],
    features: str | Sequence[str | int] | None = None,
    function: Callable[[pd.DataFrame], Any] | None = None,
    quantiles: Sequence[float] = (0.05, 0.25, 0.5, 0.75, 0.95),
    bandwidth: float | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Find the mean, spread, quantiles and density of some features, given the values of others.

    Parameters
    ----------
    model : Model
        What `fit` returns.
    given : mapping
        A value for each given feature, or a list of values. Lists span a grid. A category takes
        its labels.
    features : str or sequence, optional
        The features to describe. By default all the others.
    function : callable, optional
        Takes a DataFrame of samples, and returns a number for each row. Its conditional mean is
        the result's `expectation`.
    quantiles : sequence of float
        The probabilities of the quantiles.
    bandwidth : float, optional
        The width of the kernel, in standard deviations of each given feature.
    {options}

    Returns
    -------
    xarray.Dataset
        `mean`, `std`, `quantiles` and `density`. The standard errors are those of the Monte Carlo
        estimate alone, and `support` tells how many original samples stand behind each point.

    Examples
    --------
    >>> stats = plom.conditional(model, given={"depth": [0.35, 0.4]}, seed=0)
    >>> stats["mean"].dims
    ('depth', 'feature')
    """
    check_model(model)
    values, levels = given_values(model, given), queries.check_probabilities(quantiles)
    if bandwidth is None:
        bandwidth = queries.default_bandwidth(model.n_samples, len(values))
    bandwidth = checks.positive_number(bandwidth, "bandwidth")
    query = queries.build_query(
        model, values, features=features, function=function, bandwidth=bandwidth
    )
    support, warnings = queries.support(model, query)
    for message in warnings:
        warn(message)
    model, block = plan_run(model, options)
    geometry = Geometry.of(model, block.m)
    pairs = model.n_samples * len(query.points) * (len(query.wanted) + 10)

    def total(label: str, chains: range, sums: Callable[..., Weighted], cost: float) -> Weighted:
        seconds = 4 * decode_seconds(model) + cost * pairs
        job = Job(shape=(block.m, model.nu), reduce=sums, extra_seconds=seconds)
        with Rounds(geometry, job, label=label, **where(options)) as rounds:
            rounds.add(replace(block, chains=chains))
            return reduce(Weighted.__add__, (part for _, part in rounds))

    sums = total("Conditioning", block.chains, partial(moment_sums, query=query), 2e-9)
    h, h_squared = sums.plain / len(block.chains)
    kept = float(np.mean(h_squared - h**2))
    for message in variance_warnings(model, kept):
        warnings.append(message)
        warn(message)
    statistics = _moments(sums, len(block.chains))
    shares = sums.linear[1].reshape(len(query.points), len(query.wanted), query.bins)
    shares = shares / shares.sum(axis=2, keepdims=True)
    cuts = _inverse_cdf(shares, levels)

    some = block.chains[:_TAIL_CHAINS]
    tails = partial(tail_sums, query=query, cuts=cuts, levels=levels)
    tail = total("Errors of the quantiles", some, tails, 2e-9 * len(levels))
    scatter = np.sqrt(tail.quadratic[0] * _unbiasing(len(some)) * len(some) / len(block.chains))
    scatter /= tail.linear[0][:, None, None]
    above, below = (_in_units(query, _inverse_cdf(shares, levels + x)) for x in (scatter, -scatter))

    n_wanted = len(query.wanted)
    variables: Variables = {
        **{name: (("feature",), array[:, :n_wanted]) for name, array in statistics.items()},
        "quantiles": (("feature", "probability"), _quantiles(query, cuts)),
        "quantiles_stderr": (("feature", "probability"), (above - below) / 2),
        "density": (("feature", "bin"), _density(query, shares, support * len(block.chains))),
        "support": ((), support),
    }
    if function is not None:
        variables["expectation"] = ((), statistics["mean"][:, -1] + query.centre[-1])
        variables["expectation_stderr"] = ((), statistics["mean_stderr"][:, -1])
    variables["mean"][1][...] += query.centre[:n_wanted]

    stats = _on_grid(query, values, variables).assign_coords(probability=levels)
    stats.attrs |= {"bandwidth": bandwidth, "variance_kept": kept}
    stats.attrs |= {"realizations": len(block.chains), **block.settings(), "warnings": warnings}
    return with_origin(stats, "conditional result", model)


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


def _in_units(query: Query, cells: Array) -> Array:
    """Places in bins, (..., features, any), as values of the features."""
    values = query.low[:, None] + query.step[:, None] * cells
    return query.encoding.unwarp(values.mT, query.wanted).mT


def _quantiles(query: Query, cuts: Array) -> Array:
    """As values that the rules allow. A bin that holds a level or a shared value stands for it."""
    values = _in_units(query, cuts)
    below, above = (_in_units(query, cuts + bins) for bins in (-1.001, 1.001))
    for f, rule in enumerate(query.rules[k] for k in query.wanted):
        found = np.rint(values[:, f]) if rule.kind == "whole" else values[:, f]
        if rule.values:
            listed = np.array(rule.values)
            nearest = listed[np.abs(found[..., None] - listed).argmin(axis=-1)]
            near = (below[:, f] <= nearest) & (nearest <= above[:, f])
            found = np.where(near | (rule.kind == "levels"), nearest, found)
        values[:, f] = np.clip(found, rule.low, rule.high)
    return values


def _density(query: Query, shares: Array, counts: Vector) -> Array:
    """The histograms per unit of each feature, smoothed by Silverman's rule. NaN for a constant."""
    centres = np.arange(query.bins) + 0.5
    spread = np.sqrt(np.maximum(shares @ centres**2 - (shares @ centres) ** 2, 0.0))
    # Widths are rounded to quarter bins, so that one call smooths many histograms.
    widths = np.round(4 * 0.9 * spread * counts[:, None] ** -0.2) / 4
    smooth = shares.copy()
    for width in np.unique(widths[widths > 0]):
        smooth[widths == width] = gaussian_filter1d(shares[widths == width], width)
    sizes = np.diff(_in_units(query, np.arange(query.bins + 1.0)))
    return smooth / np.where(sizes > 0, sizes, np.nan)


def _on_grid(query: Query, values: dict[int, Array], variables: Variables) -> xr.Dataset:
    """The Dataset, with the axis of points unfolded into one dimension for each list given."""
    names = [query.encoding.columns[position] for position in values]
    names = [f"given_{name}" if name in _OWN_NAMES else name for name in names]
    axes = {x: shown(values[k], query.rules[k]) for x, k in zip(names, values, strict=True)}
    grid = {name: len(axis) for name, axis in axes.items() if axis.ndim}
    return NamedByUser(
        {
            name: ((*grid, *dims), array.reshape((*grid.values(), *array.shape[1:])))
            for name, (dims, array) in variables.items()
        },
        coords={
            **axes,
            "feature": np.array(query.encoding.columns, dtype=object)[query.wanted],
            "value": (("feature", "bin"), _in_units(query, np.arange(query.bins) + 0.5)),
        },
        attrs={"given": names, "grid": list(grid)},
    )
