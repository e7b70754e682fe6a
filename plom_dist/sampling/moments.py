"""The learned means and variances against the data's, from running sums."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry
from plom_dist.errors import warn
from plom_dist.method.arrays import Array, Vector
from plom_dist.method.dynamics import Dynamics
from plom_dist.method.model import Model
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds
from plom_dist.runs.options import block_settings, chosen_seed, geometry_for, sampling_block

_LEAST_KEPT = 0.9
_PIECE_BYTES = 2**22


def compare(
    model: Model,
    *,
    realizations: int = 100,
    m: int | None = None,
    steps: int | None = None,
    dynamics: Dynamics | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Compare the data with the realizations that `sample` gives for the same options.

    For each feature the result has `data_mean`, `learned_mean`, `data_std`, `learned_std`,
    `variance_ratio` and `negative_share`. Its attribute `variance_kept` is the share of the
    whitened data's variance. Warns where over 10% is lost, or a positive column went negative.
    """
    block = sampling_block(model, realizations=realizations, m=m, steps=steps, dynamics=dynamics)
    block = replace(block, seed=chosen_seed(seed))
    job = Job(shape=(block.m, model.nu), reduce=block_sums, extra_seconds=decode_seconds(model))
    geometry = geometry_for(model, block.m)
    with Rounds(geometry, job, workers=workers, label="Comparing", progress=progress) as rounds:
        rounds.add(block)
        sums = sum((part for _, part in rounds), start=no_sums(geometry))
    return comparison(model, sums, block_settings(block))


def decode_seconds(model: Model) -> float:
    """The rough cost of turning one state into data, and of its sums."""
    return model.data.size * (4e-9 + 5e-11 * model.nu)


def piece_size(geometry: Geometry) -> int:
    """How many realizations make a few megabytes of data."""
    return max(1, _PIECE_BYTES // (8 * len(geometry.eta) * len(geometry.origin)))


def pieces(states: Array, size: int) -> Iterator[Array]:
    return (states[first : first + size] for first in range(0, len(states), size))


def no_sums(geometry: Geometry) -> Vector:
    return np.zeros(1 + 2 * geometry.eta.shape[1] + 3 * len(geometry.origin))


def sums_of(geometry: Geometry, states: Array, values: Array) -> Vector:
    """The count of realizations, then sums over their points.

    Those are of H and of H²; of x - centre and of its square; and of x < 0.
    """
    points = geometry.whitened(states).reshape(-1, states.shape[-1])
    rows = values.reshape(len(points), values.shape[-1])
    shifted = rows - _centre(geometry)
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
    varying = model._scaling.varying
    learned_std = np.sqrt(np.maximum(x_squared - x**2, 0.0))
    data_std = np.where(varying, model.data.std(axis=0, ddof=1), 0.0)
    ratio = np.square(np.divide(learned_std, data_std, out=np.full(n, np.nan), where=data_std > 0))
    kept = float(np.mean(h_squared - h**2))
    variables = {
        "data_mean": model.data.mean(axis=0),
        "learned_mean": x + _centre(geometry_for(model)),
        "data_std": data_std,
        "learned_std": learned_std,
        "variance_ratio": ratio,
        "negative_share": negative,
    }
    warnings = variance_warnings(model, kept) or _column_warnings(model, ratio)
    warnings += _sign_warnings(model, negative)
    for message in warnings:
        warn(message)
    return xr.Dataset(
        {name: ("feature", values) for name, values in variables.items()},
        coords={"feature": np.array(model.columns, dtype=object)},
        attrs={
            "variance_kept": kept,
            "realizations": int(sums[0]),
            **settings,
            "warnings": warnings,
        },
    )


def _centre(geometry: Geometry) -> Vector:
    """Near each feature's mean, so that the sums of squares lose no digits."""
    return np.exp(geometry.origin, out=geometry.origin.copy(), where=geometry.logged)


def block_sums(states: Array, geometry: Geometry, block: Block) -> Vector:
    parts = pieces(states, piece_size(geometry))
    return sum((sums_of(geometry, z, geometry.learned(z)) for z in parts), start=no_sums(geometry))


def _column_warnings(model: Model, ratio: Vector) -> list[str]:
    # No cure holds the variance of a column that is learned in logarithms, so those are left out.
    plain = ratio[~model._scaling.logged & np.isfinite(ratio)]
    what = "variance in the average column"
    return variance_warnings(model, float(plain.mean()), what) if len(plain) else []


def variance_warnings(model: Model, kept: float, what: str = "variance") -> list[str]:
    if kept >= _LEAST_KEPT:
        return []
    cure = (
        "Draw more realizations to be sure, or lower pca_tol."
        if model.constraint
        else "To keep it all, use --constrain (plom.constrain in Python)."
    )
    return [f"The learned samples keep only {kept:.0%} of the data's {what}. {cure}"]


def _sign_warnings(model: Model, negative: Vector) -> list[str]:
    crossed = np.flatnonzero((model.data > 0).all(axis=0) & (negative > 0))
    if not len(crossed):
        return []
    names = ", ".join(repr(model.columns[index]) for index in crossed[:5])
    more = f" and {len(crossed) - 5} more" if len(crossed) > 5 else ""
    return [
        f"All-positive columns went negative, in up to {100 * negative[crossed].max():.2g}% of "
        f"the learned samples: {names}{more}. To keep them positive, use --log NAME or "
        "--log-positive (log= or log_positive= in plom.fit)."
    ]
