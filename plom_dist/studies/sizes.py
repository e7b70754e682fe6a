"""Convergence in N: the same fit and chains on nested subsets of the data."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from plom_dist.arrays import Array, Matrix, Vector, std
from plom_dist.chains.block import all_states, distances_of
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.errors import PlomError
from plom_dist.generators.base import generator_of, geometry_of
from plom_dist.model import Model
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds
from plom_dist.run_options import DEFAULTS
from plom_dist.studies.plan import StudySettings
from plom_dist.studies.subset_table import subset_rows
from plom_dist.studies.tally import Sums, totals_of

# The chains for each size. Their error is far below that from the few samples, and a fixed count
# leaves these results alone when a study is extended.
CHAINS = 256
TAILS = (0.01, 0.05, 0.95, 0.99)
_SLAB_BYTES = 2**25


def subset_order(n_samples: int, seed: int) -> Array:
    """The rows in the order in which they join: shuffled, since files are often sorted."""
    return generator(seed, Purpose.SIZES).permutation(n_samples)


def check_subsets(model: Model, settings: StudySettings) -> None:
    """Fail before the long work if the smallest subset has nothing to learn."""
    for size in settings.sizes[:1]:
        subsets = [subset_rows(model, settings, size, x) for x in range(settings.subsets)]
        for rows in (subset_order(model.n_samples, settings.seed)[:size], *subsets):
            if not np.ptp(model.data[rows], axis=0).any():
                raise PlomError(
                    f"`sizes`: no feature varies in the subset of {size}. Start larger."
                )


def empty_size_table(model: Model, settings: StudySettings) -> Matrix:
    """A row for each size: nu, m, epsilon; d² and its error by horizon; statistics by feature."""
    fields = 3 + 2 * len(settings.horizons) + (2 + len(TAILS)) * model.n_features
    return np.full((len(settings.sizes), fields), np.nan)


def measure_sizes(
    model: Model, settings: StudySettings, table: Matrix, where: dict[str, Any]
) -> Iterator[None]:
    """Fill the missing rows of `table`, yielding after each."""
    order = subset_order(model.n_samples, settings.seed)
    for size, row in zip(settings.sizes, table, strict=True):
        if np.isnan(row[0]):
            part, rows = generator_of(model).of_chains(model), np.sort(order[:size])
            if size < model.n_samples:
                part = generator_of(part).refit(part, rows, DEFAULTS | where)
            row[:] = _measure(part, settings, where)
            yield


def size_variables(model: Model, settings: StudySettings, table: Matrix) -> xr.Dataset:
    horizons = len(settings.horizons)
    fits, d2, stderr, statistics = np.split(table, np.cumsum([3, horizons, horizons]), axis=1)
    statistics = statistics.reshape(len(table), -1, model.n_features)
    return xr.Dataset(
        {
            **{f"size_{n}": ("size", fits[:, i]) for i, n in enumerate(("nu", "m", "epsilon"))},
            "size_d2": (("size", "steps"), d2),
            "size_stderr": (("size", "steps"), stderr),
            "size_mean": (("size", "feature"), statistics[:, 0]),
            "size_std": (("size", "feature"), statistics[:, 1]),
            "size_quantiles": (("size", "probability", "feature"), statistics[:, 2:]),
            "size_row_order": ("joined", subset_order(model.n_samples, settings.seed) + 1),
        },
        coords={
            "size": list(settings.sizes),
            "probability": list(TAILS),
            "feature": np.array(model.columns, dtype=object),
        },
    )


def _measure(model: Model, settings: StudySettings, where: dict[str, Any]) -> Vector:
    geometry = geometry_of(model, model.m)
    job = Job(shape=(len(settings.horizons), *geometry.state_shape(model.m)), produce=all_states)
    with Rounds(geometry, job, label=f"N = {model.n_samples}", **where) as rounds:
        rounds.add(replace(settings.block(model, 0, model.m, range(CHAINS)), purpose=Purpose.SIZES))
        states = np.concatenate([part for _, part in rounds])
    sums = Sums(totals_of(distances_of(geometry, model.m, [states])))

    # The statistics are those of the horizon that was asked for, not of the checking ones.
    sampled = np.ascontiguousarray(states[:, -3 if settings.check_stationarity else -1])
    width, slabs = max(1, _SLAB_BYTES // (8 * CHAINS * model.n_samples)), []
    for first in range(0, model.n_features, width):
        values = np.concatenate(geometry.rows(sampled, slice(first, first + width))).T.copy()
        slabs.append(
            [values.mean(axis=1), std(values, axis=1), *np.quantile(values, TAILS, axis=1)]
        )
    statistics = np.concatenate(slabs, axis=1).ravel()
    return np.concatenate([[model.nu, model.m, model.epsilon], sums.mean, sums.stderr, statistics])
