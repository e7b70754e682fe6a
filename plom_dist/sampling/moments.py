"""The learned means and variances against the data's, from running sums."""

from typing import Any, Unpack

import numpy as np
import xarray as xr

from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry, pieces
from plom_dist.errors import warn
from plom_dist.method.arrays import Array, Vector
from plom_dist.method.model import Model, encoding_of
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds
from plom_dist.runs.constraints import plan_run, variance_warnings
from plom_dist.runs.cost import decode_seconds
from plom_dist.runs.options import RunOptions, where, with_options
from plom_dist.runs.results import with_origin

_PIECE_BYTES = 2**22


@with_options
def compare(model: Model, **options: Unpack[RunOptions]) -> xr.Dataset:
    """Compare the data with the realizations that `sample` gives for the same options.

    It warns where over 10% of the variance is lost, or a positive column went negative.

    Parameters
    ----------
    model : Model
        What `fit` returns.
    {options}

    Returns
    -------
    xarray.Dataset
        For each feature `data_mean`, `learned_mean`, `data_std`, `learned_std`, `variance_ratio`
        and `negative_share`. The attribute `variance_kept` is the share of the whitened data's.

    Examples
    --------
    >>> plom.compare(model, seed=0).attrs["variance_kept"] < 0.9
    True
    """
    model, block = plan_run(model, options)
    job = Job(shape=(block.m, model.nu), reduce=block_sums, extra_seconds=decode_seconds(model))
    geometry = Geometry.of(model, block.m)
    with Rounds(geometry, job, label="Comparing", **where(options)) as rounds:
        rounds.add(block)
        sums = sum((part for _, part in rounds), start=no_sums(geometry))
    return comparison(model, sums, block.settings())


def piece_size(geometry: Geometry) -> int:
    """How many realizations make a few megabytes of data."""
    return max(1, _PIECE_BYTES // (8 * len(geometry.eta) * len(geometry.encoding.columns)))


def no_sums(geometry: Geometry) -> Vector:
    return np.zeros(1 + 2 * geometry.eta.shape[1] + 3 * len(geometry.encoding.columns))


def sums_of(geometry: Geometry, states: Array, values: Array) -> Vector:
    """The count of realizations, then sums over their points.

    Those are of H and of H²; of x - centre and of its square; and of x < 0.
    """
    points = geometry.whitened(states).reshape(-1, states.shape[-1])
    rows = values.reshape(len(points), values.shape[-1])
    shifted = rows - geometry.encoding.centre  # so that the squares lose no digits
    return np.concatenate(
        [
            [len(states)],
            points.sum(axis=0),
            np.square(points).sum(axis=0),
            shifted.sum(axis=0),
            np.einsum("ij,ij->j", shifted, shifted),
            (rows < 0).sum(axis=0),
        ]
    )


def comparison(model: Model, sums: Vector, settings: dict[str, Any]) -> xr.Dataset:
    """The Dataset that `compare` returns, with its warnings issued."""
    nu, n = model.nu, model.n_features
    means = sums[1:] / (sums[0] * model.n_samples)
    h, h_squared, x, x_squared, negative = np.split(means, np.cumsum([nu, nu, n, n]))
    varying = encoding_of(model).varying
    learned_std = np.sqrt(np.maximum(x_squared - x**2, 0.0))
    data_std = np.where(varying, model.data.std(axis=0, ddof=1), 0.0)
    ratio = np.square(np.divide(learned_std, data_std, out=np.full(n, np.nan), where=data_std > 0))
    kept = float(np.mean(h_squared - h**2))
    variables = {
        "data_mean": model.data.mean(axis=0),
        "learned_mean": x + encoding_of(model).centre,
        "data_std": data_std,
        "learned_std": learned_std,
        "variance_ratio": ratio,
        "negative_share": negative,
    }
    warnings = variance_warnings(model, kept) or _column_warnings(model, ratio)
    warnings += _sign_warnings(model, negative)
    for message in warnings:
        warn(message)
    result = xr.Dataset(
        {name: ("feature", values) for name, values in variables.items()},
        coords={"feature": np.array(model.columns, dtype=object)},
        attrs={"variance_kept": kept, "realizations": int(sums[0]), **settings},
    )
    return with_origin(result.assign_attrs(warnings=warnings), "comparison", model)


def block_sums(states: Array, geometry: Geometry, block: Block) -> Vector:
    parts = pieces(states, piece_size(geometry))
    return sum((sums_of(geometry, z, geometry.learned(z)) for z in parts), start=no_sums(geometry))


def _column_warnings(model: Model, ratio: Vector) -> list[str]:
    # No cure holds the variance of a column that is learned in logarithms, so those are left out.
    plain = ratio[~encoding_of(model).logged & np.isfinite(ratio)]
    what = "variance in the average column"
    return variance_warnings(model, float(plain.mean()), what) if len(plain) else []


def _sign_warnings(model: Model, negative: Vector) -> list[str]:
    crossed = np.flatnonzero((model.data > 0).all(axis=0) & (negative > 0))
    if not len(crossed):
        return []
    names = ", ".join(repr(model.columns[index]) for index in crossed[:5])
    more = f" and {len(crossed) - 5} more" if len(crossed) > 5 else ""
    return [
        f"All-positive columns went negative, in up to {100 * negative[crossed].max():.2g}% of "
        f"the learned samples: {names}{more}. To keep them positive, fit with `log` or "
        "`log_positive=True`."
    ]
