"""The chance that a run fails, as a function of its inputs."""

from dataclasses import dataclass, replace

import numpy as np

from plom_dist.arrays import Array, Frozen, some_of
from plom_dist.law.forms import TUNED_ROWS
from plom_dist.law.table import Coordinates, Positions, Table
from plom_dist.regression.probit import Probit

FAILS = -1  # the place of that chance among a question's columns
_MOST_ROWS = 1000  # as for any trend


@dataclass(frozen=True, eq=False)
class Failure(Frozen):
    inputs: Positions
    coordinates: Coordinates
    probit: Probit

    @classmethod
    def of(cls, table: Table, inputs: Positions, failed: Positions) -> "Failure":
        table, marks = table.subset(inputs), np.isin(range(len(table.data)), failed)
        coordinates = Coordinates.of(table, tuple(range(len(inputs))), table.logarithms(False))
        x = coordinates.at(table.data)
        few, many = some_of(len(x), TUNED_ROWS), some_of(len(x), _MOST_ROWS)
        probit = Probit.tuned(x[few], marks[few])
        if len(many) > len(few):
            probit = Probit.of(x[many], marks[many], probit.scales, probit.size)
        return cls(inputs, coordinates, probit)

    def plausible(self, rng: np.random.Generator) -> "Failure":
        return replace(self, probit=self.probit.plausible(rng))

    def chances(self, known: Array) -> Array:
        """The last axis of `known` has the inputs."""
        x = self.coordinates.at(known.reshape(-1, len(self.inputs)))
        return self.probit.chances(x).reshape(known.shape[:-1])
