"""Soize's partition: independent groups of components, each with diffusion maps of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plom_dist.arrays import Array, Frozen, Matrix
from plom_dist.method.diffusion_maps import DiffusionMaps
from plom_dist.method.pca import PCA, fit_pca


class Partition(NamedTuple):
    """The groups, as they were given or found."""

    labels: tuple[int, ...]  # the group of each column, or else of each component, from 0
    of_columns: bool
    searched: bool

    @property
    def members(self) -> list[list[int]]:
        return members(np.array(self.labels))


@dataclass(frozen=True, eq=False)
class Group(Frozen):
    components: Array
    maps: DiffusionMaps
    lag: int = 0  # how many components it has fewer than the largest group

    def order(self, m: int) -> int:
        return group_order(m, self.lag, len(self.maps.degrees))

    def points(self, eta: Matrix) -> Matrix:
        return eta if len(self.components) == eta.shape[1] else eta.take(self.components, axis=1)


def group_order(m: int, lag: int, n_samples: int) -> int:
    """A group's order in a run at the order m, which is that of the largest group.

    Each group's eigenvalues drop after its ν + 1, so all are equally far from their own drop. At
    m = N none is reduced.
    """
    return m if m == n_samples else max(1, m - lag)


@dataclass(frozen=True, eq=False)
class PartitionMaps(DiffusionMaps):
    """The maps of all the groups. Its own ε, eigenvalues and basis are the largest group's."""

    groups: tuple[Group, ...]

    @property
    def at_hand(self) -> DiffusionMaps:
        return self._with([group.maps.at_hand for group in self.groups])

    @property
    def n_resolved(self) -> int:
        return min(group.maps.n_resolved + group.lag for group in self.groups)

    def bare(self) -> DiffusionMaps:
        return self._with([group.maps.bare() for group in self.groups])

    def fullest(self, eta: Matrix) -> DiffusionMaps:
        return self._with([group.maps.fullest(group.points(eta)) for group in self.groups])

    def holding(self, columns: int, eta: Matrix) -> DiffusionMaps:
        """All the groups are completed together, so that the largest tells what a store holds."""
        self.check_columns(columns)
        held = min(len(group.maps.at_hand.eigenvalues) + group.lag for group in self.groups)
        return self.at_hand if columns <= held else self.fullest(eta)

    def _with(self, maps: list[DiffusionMaps]) -> DiffusionMaps:
        return joined_maps([group.components for group in self.groups], maps)


def joined_maps(
    components: Sequence[Sequence[int] | Array], maps: Sequence[DiffusionMaps]
) -> DiffusionMaps:
    """From those of each group. A single group is no partition."""
    sizes = list(map(len, components))
    largest = maps[int(np.argmax(sizes))]
    if len(maps) == 1:
        return largest
    lags = [max(sizes) - size for size in sizes]
    groups = tuple(map(Group, map(np.array, components), maps, lags))
    return PartitionMaps(
        largest.epsilon, largest.eigenvalues, largest.degrees, largest.basis, groups
    )


def groups_of(eta: Matrix, maps: DiffusionMaps) -> tuple[Group, ...]:
    """Without a partition, all the components are one group."""
    if isinstance(maps, PartitionMaps):
        return maps.groups
    return (Group(np.arange(eta.shape[1]), maps),)


def members(labels: Array) -> list[list[int]]:
    """The positions that have each label."""
    return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]


def pca_by_group(scaled: Matrix, labels: Array, *, tolerance: float) -> tuple[PCA, Matrix, Array]:
    """A PCA of each group of columns by itself, the whitened data, and each component's label.

    One PCA of all would mix the groups wherever their eigenvalues are close.
    """
    parts = []
    for label in np.unique(labels[np.ptp(scaled, axis=0) > 0]):
        pca, eta = fit_pca(scaled[:, labels == label], tolerance=tolerance)
        components = np.zeros((eta.shape[1], len(labels)))
        components[:, labels == label] = pca.components
        parts.append((pca.eigenvalues, components, eta.T, np.full(eta.shape[1], label)))
    values, components, points, owners = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(-values, kind="stable")
    pca = PCA(tolerance, scaled.mean(axis=0), values[order], components[order])
    return pca, np.ascontiguousarray(points[order].T), owners[order]
