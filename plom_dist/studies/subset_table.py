"""The sums behind d² over N and m: for each size below N, each random subset of it, and each m."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from plom_dist.arrays import Array
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.model import Model
from plom_dist.studies.plan import StudySettings
from plom_dist.studies.tally import Sums, Tally

FIT = ("nu", "m", "epsilon")  # the first fields. The count and the sums follow.
# For each subset and m, where the study has a target. The subsets then differ by far more than
# their errors, so more chains would add nothing.
CHAINS = 256


def subset_rows(model: Model, settings: StudySettings, size: int, subset: int) -> Array:
    rng = generator(settings.seed, Purpose.SUBSETS, size, subset)
    return np.sort(rng.permutation(model.n_samples)[:size])


@dataclass(frozen=True)
class SubsetTable:
    """`values` is (size, subset, m, field), and 0 where nothing has run."""

    values: Array
    sizes: tuple[int, ...]
    orders: tuple[int, ...] = ()

    @classmethod
    def empty(cls, settings: StudySettings) -> "SubsetTable":
        sizes, fields = settings.sizes[:-1], len(FIT) + 1 + 3 * len(settings.horizons)
        return cls(np.zeros((len(sizes), settings.subsets, 0, fields)), sizes)

    @property
    def counts(self) -> Array:
        return self.values[..., len(FIT)].astype(np.int64)

    def only(self, orders: tuple[int, ...]) -> "SubsetTable":
        values = np.zeros((*self.values.shape[:2], len(orders), self.values.shape[3]))
        kept = self.values[:, :, np.isin(self.orders, orders)]
        values[:, :, np.isin(orders, self.orders)] = kept
        return SubsetTable(values, self.sizes, orders)

    def goals(self, tally: Tally) -> Array:
        """The chains that are asked for: (size, 1, m). A subset has no m above its size."""
        rows = np.searchsorted(tally.orders, self.orders)
        asked, has_target = tally.asked[0, rows], tally.has_target[0, rows]
        chains = np.where(has_target, np.minimum(asked, CHAINS), asked).astype(np.int64)
        return chains * np.greater_equal.outer(self.sizes, self.orders)[:, None]

    def is_finished(self, tally: Tally) -> bool:
        return bool((self.counts >= self.goals(tally)).all())


def subset_variables(
    model: Model, settings: StudySettings, table: SubsetTable, curve: xr.Dataset
) -> xr.Dataset:
    """Every subset of size N is the table itself, so the study's own `curve` stands for them."""
    sums, grid = Sums(table.values[..., len(FIT) :]), ("size", "subset", "m", "steps")

    def with_whole(parts: Array, whole: object) -> Array:
        return np.concatenate([parts, np.broadcast_to(np.array(whole), (1, *parts.shape[1:]))])

    d2, stderr = with_whole(sums.mean, curve.d2), with_whole(sums.stderr, curve.stderr)
    noise = np.square(sums.stderr).mean(axis=1)
    spread = np.sqrt(np.maximum(sums.mean.var(axis=1, ddof=1) - noise, 0))
    fits = table.values[..., : len(FIT)].max(axis=2)
    fits = with_whole(np.where(fits > 0, fits, np.nan), [model.nu, model.m, model.epsilon])
    members = np.zeros((len(settings.sizes), settings.subsets, model.n_samples), bool)
    for place, subset in np.ndindex(members.shape[:2]):
        members[place, subset, subset_rows(model, settings, settings.sizes[place], subset)] = True
    by_size = ("size", "m", "steps")
    return xr.Dataset(
        {
            "d2_by_size": (by_size, d2.mean(axis=1)),
            "stderr_by_size": (
                by_size,
                with_whole(np.sqrt(noise / settings.subsets), curve.stderr),
            ),
            "spread_by_size": (by_size, with_whole(spread, 0 * curve.d2)),
            "d2_by_subset": (grid, d2),
            "stderr_by_subset": (grid, stderr),
            **{f"subset_{name}": (grid[:2], fits[..., k]) for k, name in enumerate(FIT)},
            "in_subset": (("size", "subset", "row"), members),
        },
        coords={
            "size": list(settings.sizes),
            "subset": np.arange(1, settings.subsets + 1),
            "row": np.arange(1, model.n_samples + 1),
        },
    )


def best_by_size(curve: xr.Dataset) -> dict[str, xr.DataArray]:
    """The m of least d², for each size's mean and for each subset; 0 where none is measured."""

    def best(d2: xr.DataArray) -> xr.DataArray:
        least = d2.fillna(np.inf).idxmin("m")
        return least.where(d2.notnull().any("m"), 0).astype(np.int64)

    return {"best_m_by_size": best(curve.d2_by_size), "best_m_by_subset": best(curve.d2_by_subset)}
