"""Learned rows that have given values."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from plom_dist.arrays import Array, Matrix, Vector, magnitude, one_blas_thread
from plom_dist.chains.block import Block
from plom_dist.chains.seeds import generator
from plom_dist.conditioning import support
from plom_dist.conditioning.direct_run import direct_run
from plom_dist.conditioning.given import given_values, grid_of, in_words, shown
from plom_dist.conditioning.given_law import GivenLaw, law_for_given, laws_at
from plom_dist.conditioning.held_out import held_out
from plom_dist.conditioning.summary import GIVEN_ROWS
from plom_dist.errors import PlomError, warned
from plom_dist.model import Model, column_rules
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds
from plom_dist.run_options import RunOptions, where
from plom_dist.runs.origin import with_origin

_FEWEST_VALID = 0.01  # of the rows; with fewer, the values are all but impossible


class GivenRun:
    """The law at the given values, once they are checked, and the run that draws from it."""

    def __init__(self, model: Model, given: Mapping[Any, Any], options: RunOptions) -> None:
        values, names = given_values(model, given, of_rows=True), model.columns
        for k in (k for k in values if values[k].size > 1):
            raise PlomError(f"`given`: rows take one value of {names[k]!r}. Draw again for each.")
        words = [in_words(names[k], shown(x, column_rules(model)[k])) for k, x in values.items()]
        if len(values) == model.n_features:
            raise PlomError("Every feature is given, so none is left to draw.")
        law, others = law_for_given(model), np.setdiff1d(range(model.n_features), [*values])
        (self._point,) = points = support.check_points(law, (*values,), grid_of(values))
        self.block, settings = direct_run(model, options)
        self.settings = {"given": words, **settings}
        ((places, selected),) = laws_at(law, (*values,), points)
        at = GivenLaw.of(selected, (*values,), None, self.block.seed)
        self.law = at = replace(at, unsure=not law.has_trends)  # then they are as its plain rows
        self._share = at.pilot(points).valid.mean()
        if self._share < _FEWEST_VALID or (at.ties and at.ties.at(self._point) is None):
            raise PlomError(
                f"`given`: no row was found that has {', '.join(words)}, and keeps the "
                "bounds, orderings and relations of the columns. Ask nearer to the data."
            )
        self._scores = held_out(law, (*values,), tuple(others.tolist()))
        warnings = support.checked_support(model, [(places, at)], points, others)[1]
        self._warnings = warned(warnings + self._scores.warnings(law, named=None))
        self.model, self._others, self._originals = model, others, law.originals

    def whole_realizations(self) -> Job:
        """Of N valid rows each, whatever share of the law's rows is not."""
        rounds = math.ceil(self.model.n_samples / (self._share * self.law.n_rows))
        produce, seconds = partial(_filled, point=self._point), rounds * self.law.seconds()
        return Job(shape=self.model.data.shape, produce=produce, extra_seconds=seconds)


class GivenRows(GivenRun):
    """A run whose rows the master takes in order, until it has enough that are valid."""

    def __init__(
        self, model: Model, given: Mapping[Any, Any], count: int, options: RunOptions
    ) -> None:
        super().__init__(model, given, options)
        self._listed = [k for k in self._others if column_rules(model)[k].kind != "category"]
        self.seed, self._count = self.block.seed, count
        self._place, self._centre = where(options), self._originals.mean(axis=0)
        self._unit = magnitude(self._originals, axis=0)
        self._sums, self._chains = np.zeros((2, model.n_features)), 0

    def __iter__(self) -> Iterator[Matrix]:
        """The rows of each realization, until they are `count` in all."""
        law, left, reduce = self.law, self._count, partial(_valid_rows, point=self._point)
        # The shape caps a block's size, which that of its rows must not pass either.
        shape = law.n_rows, max(law.state_shape(0)[1], len(law.columns))
        job = Job(shape=shape, reduce=reduce, extra_seconds=law.seconds())
        with Rounds(law, job, label="Sampling", **self._place) as rounds:
            while left:
                more = math.ceil(left / (self._share * law.n_rows))
                rounds.add(replace(self.block, chains=range(self._chains, self._chains + more)))
                for rows in (rows for _, block in rounds for rows in block):
                    shifted = ((rows := rows[:left]) - self._centre) / self._unit
                    self._sums += np.array([shifted.sum(axis=0), np.square(shifted).sum(axis=0)])
                    self._chains, left = self._chains + 1, left - len(rows)
                    yield rows
                    if not left:
                        return

    def result(self) -> xr.Dataset:
        """The mean and the spread of the rows, and how well such rows are predicted."""
        shift, square = self._sums / self._count
        variables = {"learned_mean": self._unit * shift + self._centre}
        variables["learned_std"] = self._unit * np.sqrt(np.maximum(square - shift**2, 0))
        variables = {name: values[self._listed] for name, values in variables.items()}
        variables |= self._scores.of(np.array(self._listed, int))
        attrs = self.settings | {"realizations": self._chains}
        result = xr.Dataset(
            {name: ("feature", values) for name, values in variables.items()},
            coords={"feature": np.array(self.model.columns, dtype=object)[self._listed]},
            attrs=attrs | {"warnings": self._warnings},
        )
        return with_origin(result, GIVEN_ROWS, self.model)


def _valid_rows(states: Array, law: GivenLaw, block: Block, *, point: Vector) -> list[Matrix]:
    """Of each realization by itself, so that no row depends on the size of a block."""
    with one_blas_thread():
        return [rows[valid] for rows, valid, _ in (law.made(u, point[None]) for u in states)]


def _filled(law: GivenLaw, block: Block, *, point: Vector) -> Array:
    """Each chain begins with the rows that it gives to `GivenRows`, and draws on until it has N."""
    table = np.empty((len(block.chains), block.m, len(law.columns)))
    for rows, chain in zip(table, block.chains, strict=True):
        rng, count = generator(block.seed, block.purpose, block.m, chain), 0
        while count < block.m:
            (valid,) = _valid_rows(law.states(rng, block.m)[None], law, block, point=point)
            rows[count : count + len(valid)] = valid[: block.m - count]
            count += len(valid)
    return table
