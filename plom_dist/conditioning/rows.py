"""Learned rows that have given values."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from plom_dist.arrays import Array, Matrix
from plom_dist.chains.geometry import pieces
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.conditioning.estimators import left_out_scores, place_points
from plom_dist.conditioning.given import given_values, grid_of, in_words, shown
from plom_dist.conditioning.model import conditional_model
from plom_dist.conditioning.residuals import AtPoint, Residuals, block_for, plan_residuals
from plom_dist.errors import PlomError
from plom_dist.model import Model, column_rules
from plom_dist.options import RunOptions, where
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds
from plom_dist.regression.predictor import log_weights
from plom_dist.runs.results import with_origin

_PIECE_VALUES = 2**19  # 4 MB at a time keeps the memory flat


class GivenRows:
    """A run that the master takes in order, keeping each row with the chance of its weight."""

    def __init__(
        self, model: Model, given: Mapping[Any, Any], count: int, options: RunOptions
    ) -> None:
        values, names = given_values(model, given, of_rows=True), model.columns
        for k in (k for k in values if values[k].size > 1):
            raise PlomError(f"`given`: rows take one value of {names[k]!r}. Draw again for each.")
        self._words = [
            in_words(names[k], shown(x, column_rules(model)[k])) for k, x in values.items()
        ]
        if len(values) == model.n_features:
            raise PlomError("Every feature is given, so none is left to draw.")
        law = conditional_model(model, tuple(values), tuple(range(model.n_features)), True)
        (placed,), self._warnings = place_points(law, grid_of(values), law.responses, named=None)
        self._point, self._law = AtPoint.of(law, placed, 0), law
        self._geometry = Residuals.of_subgroup(placed.subgroup, law.enforcer, model.pca_tol)
        if law.enforcer.given(law.given, placed.values[0]) is None:
            raise PlomError(
                f"`given`: no row was found that has {', '.join(self._words)}, and keeps the "
                "bounds, orderings and relations of the columns. Ask nearer to the data."
            )
        self.model, self._block = model, plan_residuals(model, options)
        self.seed, self._count, self._place = self._block.seed, count, where(options)
        self._centre, self._chains = law.data.mean(axis=0), 0
        self._sums = np.zeros((2, model.n_features))

    def __iter__(self) -> Iterator[Matrix]:
        """The rows that each chain gives, until they are `count` in all."""
        point, geometry, left = self._point, self._geometry, self._count
        block = block_for(geometry, self._block, self.model)
        exponents = log_weights(geometry.x, point.x[None])
        usual = np.exp(exponents - exponents.max()).sum()
        rng = generator(self.seed, Purpose.ACCEPT)
        job = Job(shape=geometry.eta.shape, extra_seconds=2e-7 * self._law.data.size)
        with Rounds(geometry, job, label="Sampling", **self._place) as rounds:
            while left:
                more = range(self._chains, self._chains + math.ceil(1.05 * left / usual))
                rounds.add(replace(block, chains=more))
                for rows, weights in self._each_chain(rounds, exponents.max()):
                    rows = rng.permutation(rows[rng.random(len(rows)) < weights])[:left]
                    shifted = rows - self._centre
                    self._sums += np.array([shifted.sum(axis=0), np.square(shifted).sum(axis=0)])
                    self._chains, left = self._chains + 1, left - len(rows)
                    yield rows
                    if not left:
                        return

    def _each_chain(self, rounds: Rounds, highest: float) -> Iterator[tuple[Matrix, Array]]:
        geometry = self._geometry
        for _, states in rounds:
            for piece in pieces(states, max(1, _PIECE_VALUES // self._law.data.size)):
                rows, exponents = self._point.rows(geometry.rows(piece), geometry)
                weights = np.exp(exponents - highest).reshape(len(piece), -1)
                yield from zip(np.split(rows, len(piece)), weights, strict=True)

    def result(self) -> xr.Dataset:
        """The mean and the spread of the rows, and how well such rows are predicted."""
        shift, square = self._sums / self._count
        variables = {"learned_mean": shift + self._centre}
        variables["learned_std"] = np.sqrt(np.maximum(square - shift**2, 0))
        variables |= left_out_scores(self._law, self._law.features)
        rules = column_rules(self.model)
        listed = [k for k in self._law.responses if rules[k].kind != "category"]
        attrs = {"given": self._words, "realizations": self._chains, **self._block.settings()}
        found = xr.Dataset(
            {name: ("feature", values[listed]) for name, values in variables.items()},
            coords={"feature": np.array(self.model.columns, dtype=object)[listed]},
            attrs=attrs | {"warnings": self._warnings},
        )
        return with_origin(found, "given rows", self.model)
