"""The chains of a partition, one set for each group, and the rows that join them.

A state holds each group's Z in that group's columns, with zeros below its own order. The groups
are independent, so any row of one goes with any row of another. A realization pairs them at
random, which gives new combinations. Its distance is that of the chains, before the pairing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from plom_dist.arrays import Array
from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.isde.sampler import Isde
from plom_dist.chains.seeds import SEED_LIMIT, Purpose, generator
from plom_dist.encoding import ALL
from plom_dist.generators.keys import key_generator, with_keys
from plom_dist.method.density import bandwidths
from plom_dist.method.dynamics import Tilt
from plom_dist.method.partition import group_order, groups_of
from plom_dist.model import Model, columns_for, encoding_of, maps_of, partition_of

_BATCH_BYTES = 2**22  # of states: enough that laying out each group's kernel again costs little


@dataclass(frozen=True, eq=False)
class GroupRows(Geometry):
    groups: tuple[Geometry, ...]  # which give each group's whitened points
    components: tuple[Array, ...]
    labels: Array  # the group of each column, or else of each component
    of_columns: bool

    @classmethod
    def of_model(cls, model: Model, *orders: int) -> "GroupRows":
        partition, encoding, eta = partition_of(model), encoding_of(model), model.eta
        assert partition
        groups, width = groups_of(eta, maps_of(model, *orders)), columns_for(model, *orders)
        nameless = encoding.subset(slice(0))
        parts = [
            Geometry.of(x.points(eta), x.maps.basis[:, : x.order(width)], nameless) for x in groups
        ]
        whole = eta, eta[:, :0], np.empty(0), encoding
        labels = np.unique(partition.labels, return_inverse=True)[1]
        return cls(
            *whole, tuple(parts), tuple(x.components for x in groups), labels, partition.of_columns
        )

    def parts(self, m: int) -> Iterator[tuple[Geometry, Array, int]]:
        """Each group, its components, and its order."""
        largest = max(map(len, self.components))
        for group, components in zip(self.groups, self.components, strict=True):
            yield group, components, group_order(m, largest - len(components), len(self.eta))

    def state_shape(self, m: int) -> tuple[int, int]:
        return m, self.eta.shape[1] + 1

    def completed(self, states: Array, seed: int, purpose: int, chains: range) -> Array:
        return with_keys(states, seed, (Purpose.PARTITION, purpose), chains)

    def reduce(self, points: Array, m: int) -> Array:
        states = np.zeros((*points.shape[:-2], m, self.eta.shape[1]))
        for group, components, order in self.parts(m):
            states[..., :order, components] = group.reduce(points.take(components, -1), order)
        return states

    def expand(self, states: Array) -> Array:
        return self._joined([group.expand(z) for group, z in self._split(states)])

    def whitened(self, states: Array) -> Array:
        return self._joined([group.whitened(z) for group, z in self._split(states)])

    def rows(self, states: Array, features: Array | slice = ALL) -> Array:
        """Groups of columns are paired last, so that their rules go by the rows' own originals."""
        points, shape = self.whitened(states), (len(self.eta), self.labels.max() + 1)
        pairing = np.array([key_generator(x).random(shape).argsort(axis=0) for x in states])
        if self.of_columns:
            rows = self.encoding.decode(points, features)
            return np.take_along_axis(rows, pairing[..., self.labels[features]], axis=1)
        points = np.take_along_axis(points, pairing[..., self.labels], axis=1)
        return self.encoding.decode(np.ascontiguousarray(points), features)

    def _split(self, states: Array) -> Iterator[tuple[Geometry, Array]]:
        for group, components, order in self.parts(states.shape[-2]):
            yield group, states[..., :order, :].take(components, -1)

    def _joined(self, points: list[Array]) -> Array:
        return np.concatenate(points, axis=-1).take(np.concatenate(self.components).argsort(), -1)


@dataclass(frozen=True)
class GroupChains(Isde):
    """Runs an Isde for each group of a GroupRows. Their sums of mean 0 are added up."""

    def with_controls(
        self, geometry: Geometry, block: Block, *, wanted: bool = True
    ) -> Iterator[tuple[Array, Array]]:
        shape = len(block.horizons), block.m, geometry.eta.shape[1]
        for batch in block.split(max(1, _BATCH_BYTES // (8 * int(np.prod(shape))))):
            states, sums = np.zeros((len(batch.chains), *shape)), []
            for isde, group, components, part in self._runs(geometry, batch):
                stacks, controls = zip(*isde.with_controls(group, part, wanted=wanted), strict=True)
                states[..., : part.m, components] = np.concatenate(stacks)
                sums.append(np.concatenate(controls))
            states = geometry.completed(states, block.seed, block.purpose, batch.chains)
            yield states, np.sum(sums, axis=0)

    def chain_seconds(self, geometry: Geometry, block: Block) -> float:
        runs = self._runs(geometry, block)
        return sum(isde.chain_seconds(group, part) for isde, group, _, part in runs)

    def _runs(
        self, geometry: Geometry, block: Block
    ) -> Iterator[tuple[Isde, Geometry, Array, Block]]:
        """Each group's step is the same share of its own ŝ, and its seed does not depend on m."""
        assert isinstance(geometry, GroupRows)
        settings: dict[str, Any] = {x.name: getattr(self, x.name) for x in fields(Isde)}
        dt, s_hat = self.dynamics.dt, bandwidths(*geometry.eta.shape)[1]
        for number, (group, components, order) in enumerate(geometry.parts(block.m)):
            step = dt and dt * bandwidths(*group.eta.shape)[1] / s_hat
            settings["dynamics"] = replace(self.dynamics, dt=step)
            if tilt := self.tilt:
                square = np.ix_(components, components)
                settings["tilt"] = Tilt(tilt.linear[components], tilt.quadratic[square])
            seed = int(generator(block.seed, Purpose.PARTITION, number).integers(SEED_LIMIT))
            isde = Isde(**settings)
            yield isde, group, components, replace(block, m=order, sampler=isde, seed=seed)
