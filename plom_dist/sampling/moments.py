"""The learned means and variances against the data's, from running sums."""

from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr

from plom_dist.arrays import Array, Vector, magnitude, one_blas_thread, spreads, std
from plom_dist.chains.block import Block, chain_seconds, states as chain_states
from plom_dist.chains.geometry import Geometry, pieces
from plom_dist.columns.rules import some_names
from plom_dist.encoding import Encoding
from plom_dist.errors import log, warn
from plom_dist.generators.base import generator_of, geometry_of
from plom_dist.method.dynamics import collapse_warning, is_long
from plom_dist.model import Model, column_rules, encoding_of, rules_of
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds
from plom_dist.run_options import RunOptions, where, with_options
from plom_dist.runs.constraints import plan_run
from plom_dist.runs.cost import decode_seconds
from plom_dist.runs.origin import with_origin
from plom_dist.sampling import audit
from plom_dist.sampling.summary import COMPARISON
from plom_dist.stored_settings import read_dynamics

# A lazy array is due at once. So many chains are `compare`'s default, and show a loss of a tenth.
_PILOT_SECONDS, _PILOT_CHAINS = 1.0, 100
_FAR = 1.25
_COLLAPSED = 0.05
_PIECE_BYTES = 2**22
# Below this a column's squares lose their digits. Above it, the sums are in the column's own unit,
# as in the stores of earlier releases.
_TINY = 1e-155


@with_options
def compare(model: Model, **options: Unpack[RunOptions]) -> xr.Dataset:
    """Compare the data with the realizations that `sample` gives for the same options.

    It warns where over 10% of the variance is lost, of values that the data would never hold, and
    where over 1% of the rows are copies of originals.

    Parameters
    ----------
    model : Model
        What `fit` returns.
    {options}

    Returns
    -------
    xarray.Dataset
        For each feature `data_mean`, `learned_mean`, `data_std`, `learned_std`, `variance_ratio`
        and `negative_share`; and with rules `share_error`, the most by which the share of a level,
        a label or a shared value is missed. The attribute `variance_kept` is the share of the
        whitened data's variance, and `copies` the share of rows that equal an original.

    Examples
    --------
    >>> plom.compare(model, seed=0).attrs["variance_kept"] < 0.9
    True
    """
    model, block = plan_run(model, options)
    audited = audit.audited_realizations(model)
    reduce = partial(_sums_and_first_states, audited=audited)
    geometry, seconds = geometry_of(model, block.m), decode_seconds(model)
    job = Job(shape=geometry.state_shape(block.m), reduce=reduce, extra_seconds=seconds)
    sums, first = no_sums(geometry), []
    with Rounds(geometry, job, label="Comparing", **where(options)) as rounds:
        rounds.add(block)
        for _, (part, states) in rounds:
            sums += part
            first += [geometry.rows(states)] if len(states) else []
    return comparison(model, sums, block.settings(), np.concatenate(first))


def warn_by_first_chains(model: Model, geometry: Geometry, block: Block) -> None:
    """Issue the warnings of `compare`, from a few chains that run here, on no worker."""
    affordable = int(_PILOT_SECONDS / (chain_seconds(geometry, block) + decode_seconds(model)))
    if not (count := min(affordable, _PILOT_CHAINS, audit.audited_realizations(model))):
        log.info("A chain takes too long to check these rows beforehand. Use compare for that.")
        return
    first = chain_states(geometry, replace(block, chains=block.chains[:count]))
    rows = geometry.rows(first)
    comparison(model, sums_of(geometry, first, rows), block.settings(), rows)


def _sums_and_first_states(
    states: Array, geometry: Geometry, block: Block, *, audited: int
) -> tuple[Vector, Array]:
    return block_sums(states, geometry, block), states[: max(0, audited - block.chains.start)]


def piece_size(geometry: Geometry) -> int:
    """How many realizations make a few megabytes of data."""
    return max(1, _PIECE_BYTES // (8 * len(geometry.eta) * len(geometry.encoding.columns)))


def no_sums(geometry: Geometry) -> Vector:
    return np.zeros(1 + 2 * geometry.eta.shape[1] + 3 * len(geometry.encoding.columns))


def _units(encoding: Encoding) -> Vector:
    """Of each column in the sums."""
    sizes = np.where(encoding.logged, np.abs(encoding.centre), encoding.scaling.scale)
    return np.where((sizes > 0) & (sizes < _TINY), magnitude(sizes[None], axis=0), 1.0)


def sums_of(geometry: Geometry, states: Array, values: Array) -> Vector:
    """The count of realizations, then sums over their points.

    Those are of H and of H²; of x - centre and of its square; and of x < 0.
    """
    points = geometry.whitened(states).reshape(-1, geometry.eta.shape[1])
    rows = values.reshape(len(points), values.shape[-1])
    shifted = rows - geometry.encoding.centre  # so that the squares lose no digits
    shifted /= _units(geometry.encoding)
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


def comparison(model: Model, sums: Vector, settings: dict[str, Any], first: Array) -> xr.Dataset:
    """The Dataset that `compare` returns, with its warnings issued.

    `first` are the first realizations, at least as many of them as are audited.
    """
    rows = first[: audit.audited_realizations(model)].reshape(-1, model.n_features)
    nu, n = model.nu, model.n_features
    means = sums[1:] / (sums[0] * model.n_samples)
    h, h_squared, x, x_squared, negative = np.split(means, np.cumsum([nu, nu, n, n]))
    varying, units = encoding_of(model).varying, _units(encoding_of(model))
    learned_std = units * np.sqrt(np.maximum(x_squared - x**2, 0.0))
    data_std = np.where(varying, std(model.data, axis=0, ddof=1), 0.0)
    ratio = np.square(np.divide(learned_std, data_std, out=np.full(n, np.nan), where=data_std > 0))
    kept = float(np.mean(h_squared - h**2))
    variables = {
        "data_mean": model.data.mean(axis=0),
        "learned_mean": units * x + encoding_of(model).centre,
        "data_std": data_std,
        "learned_std": learned_std,
        "variance_ratio": ratio,
        "negative_share": negative,
    }
    copies = audit.share_of_copies(model.data, rows)
    if rules_of(model):
        numeric = np.array([rule.kind != "category" for rule in column_rules(model)])
        variables = {name: np.where(numeric, x, np.nan) for name, x in variables.items()}
        variables["share_error"] = audit.share_errors(model, rows)
    warnings = audit.impossible_values(model, rows, negative) + audit.copy_warnings(copies)
    if generator_of(model).like_data:
        lost = generator_of(model).variance_warnings(model, kept) or _column_warnings(
            model, variables["variance_ratio"]
        )
        warnings = lost + warnings + audit.level_warnings(model, rows)
        warnings += _collapse_warnings(model, rows, settings)
    for message in warnings:
        warn(message)
    result = xr.Dataset(
        {name: ("feature", values) for name, values in variables.items()},
        coords={"feature": np.array(model.columns, dtype=object)},
        attrs={"variance_kept": kept, "realizations": int(sums[0]), **settings},
    )
    return with_origin(result.assign_attrs(copies=copies, warnings=warnings), COMPARISON, model)


def block_sums(states: Array, geometry: Geometry, block: Block) -> Vector:
    parts = pieces(states, piece_size(geometry))
    return sum((sums_of(geometry, z, geometry.rows(z)) for z in parts), start=no_sums(geometry))


def _collapse_warnings(model: Model, rows: Array, settings: dict[str, Any]) -> list[str]:
    """Collapsed realizations can lie far apart, so each is measured by itself."""
    dynamics, steps = read_dynamics(settings), settings["steps"]
    if not is_long(dynamics, model.s_hat, steps):
        return []
    points = encoding_of(model).encode(rows).reshape(-1, *model.eta.shape)
    points -= points.mean(axis=1, keepdims=True)
    with one_blas_thread():
        variances = np.linalg.svd(points, compute_uv=False) ** 2 / model.n_samples
    # The first basis vector is constant, so m of them can spread the rows in m - 1 directions.
    held = variances[:, : settings["m"] - 1]
    if not (flat := round(float((held < _COLLAPSED).sum(axis=1).mean()))):
        return []
    evidence = (
        f"a realization keeps under {_COLLAPSED:.0%} of the data's variance in {flat} of its "
        f"{model.nu} directions"
    )
    return [collapse_warning(dynamics, model.s_hat, steps, evidence)]


def _column_warnings(model: Model, ratio: Vector) -> list[str]:
    if failed := generator_of(model).failed_rows:  # whose spread is not to be kept
        sound = np.delete(model.data, failed, axis=0)
        ratio = ratio * np.square(spreads(model.data) / spreads(sound))
    # No cure holds the variance of a column that is learned in logarithms, so those stand apart.
    plain = ratio[~encoding_of(model).logged & np.isfinite(ratio)]
    what = "variance in the average column"
    warnings = (
        generator_of(model).variance_warnings(model, float(plain.mean()), what)
        if len(plain)
        else []
    )
    far = np.flatnonzero(encoding_of(model).logged & ((ratio < _FAR**-2) | (ratio > _FAR**2)))
    if names := some_names([f"{model.columns[k]!r} ({ratio[k] ** 0.5:.0%})" for k in far]):
        warnings.append(
            "A column that is learned in logarithms keeps the spread of its logarithms, but not "
            f"always its own. The learned spread, as a share of the data's, is far off for {names}."
        )
    return warnings
