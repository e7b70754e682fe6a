"""Rows whose inputs come from the chains, and whose responses are a trend plus a residual.

The chains move the normal scores of each original's inputs, and `Margins` turns those back into
values. Independent groups of inputs are then dealt out anew among the rows, and each response is
drawn for its row's own inputs. That takes random numbers, so a chain's state has one more column,
which holds their seed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plom_dist.arrays import Array, Matrix, one_blas_thread
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.seeds import Purpose
from plom_dist.columns.relations import tied_columns
from plom_dist.columns.steps import on_steps
from plom_dist.encoding import ALL
from plom_dist.generators.format3 import Format3Trend
from plom_dist.generators.keys import key_generator, with_keys
from plom_dist.generators.margins import Margins
from plom_dist.law.declared import DeclaredLaw
from plom_dist.law.inputs import Distribution, InputLaw
from plom_dist.law.limits import Limit, broken
from plom_dist.law.rows import Drawn, Responses, RowRules
from plom_dist.law.structure import Structure
from plom_dist.law.surrogate import Surrogate
from plom_dist.model import Model, column_rules

# A row that breaks a rule is made again from one original, with so much of its move, or none.
_SHORTER = (1.0, 0.5, 0.25, 0.1)


@dataclass(frozen=True, eq=False)
class GroupLaw:
    """A group's learned law, for use as a declared one."""

    columns: tuple[int, ...]
    law: InputLaw

    @property
    def dimension(self) -> int:
        return self.law.dimension

    @cached_property
    def _best(self) -> Distribution:
        return self.law.plausible(None, 1.0)

    def values(self, u: Matrix) -> Matrix:
        return self._best.values(u)


@dataclass(frozen=True, eq=False)
class TrendRows(Geometry):
    chains: Geometry  # which gives the whitened points
    data: Matrix
    inputs: Array
    group: Array  # of each input
    tied: Array  # places of the inputs that a linear relation ties, which the map would break
    margins: Margins
    loadings: Matrix  # (nu, inputs): turn a whitened move into one of the scores
    rules: RowRules
    surrogates: tuple[Surrogate, ...]
    format3: tuple[Format3Trend, ...]  # in their place
    laws: tuple[DeclaredLaw | GroupLaw, ...] = ()  # which give their inputs, in place of the chains
    limits: tuple[Limit, ...] = ()

    @classmethod
    def of_model(
        cls,
        model: Model,
        structure: Structure,
        chains: Geometry,
        surrogates: tuple[Surrogate, ...],
        format3: tuple[Format3Trend, ...] = (),
    ) -> "TrendRows":
        data, rules = model.data, column_rules(model)
        inputs = np.concatenate(structure.groups)
        group = np.repeat(range(len(structure.groups)), list(map(len, structure.groups)))
        table = structure.table(data, rules)
        numbers = inputs[[rules[k].kind != "category" for k in inputs] & table.varying[inputs]]
        tied = [k for columns in tied_columns(data, numbers) for k in columns]
        with one_blas_thread():
            margins = Margins.of(table, inputs, np.bincount(group)[group] == 1)
            loadings = _loadings(model.eta, margins.scores)
        of_inputs = data, inputs, group, np.flatnonzero(np.isin(inputs, tied)), margins, loadings
        return cls.extending(chains, chains, *of_inputs, RowRules.of(model), surrogates, format3)

    def over(self, chains: Geometry) -> "TrendRows":
        """The same, with another last step of the chains."""
        return replace(self, chains=chains)

    def state_shape(self, m: int) -> tuple[int, int]:
        return m, self.eta.shape[1] + 1

    def completed(self, states: Array, seed: int, purpose: int, chains: range) -> Array:
        return with_keys(states, seed, (Purpose.TREND, purpose), chains)

    def whitened(self, states: Array) -> Array:
        return self.chains.whitened(np.ascontiguousarray(states[..., :-1]))

    def rows(self, states: Array, features: Array | slice = ALL) -> Array:
        table = np.empty((len(states), *self.data[:, features].shape))
        with one_blas_thread():
            for rows, state in zip(table, states, strict=True):
                rows[:] = self._realization(self.whitened(state), key_generator(state))[:, features]
        return table

    def _realization(self, points: Matrix, rng: np.random.Generator) -> Matrix:
        count, scores = len(points), self.margins.scores
        kept = (points * self.eta).sum() / np.square(self.eta).sum()  # of where the rows began
        moves = (kept - 1) * scores + (points - kept * self.eta) @ self.loadings
        dealt = [np.arange(count), *(rng.permutation(count) for _ in range(self.group.max()))]
        originals, todo = np.transpose(dealt)[:, self.group], np.arange(count)
        rows, every = self.data.copy(), np.arange(len(self.inputs))
        for share in _SHORTER:
            trial, at = self.data[todo], (originals[todo], every)
            values = self.margins.values(scores[at] + share * moves[at], originals[todo])
            values = on_steps(values, self.rules.steps[self.inputs])
            if len(self.tied):
                values[:, self.tied] = self._tied_values(points, share, originals[todo])
            trial[:, self.inputs] = values
            for law in self.laws:
                trial[:, law.columns] = law.values(rng.random((len(trial), law.dimension)))
            wrong = self.rules.fill(trial, self.inputs, self._responses(trial, rng))
            wrong |= broken(self.limits, dict(enumerate(trial.T))) if self.limits else False
            rows[todo[~wrong]] = trial[~wrong]
            if not len(todo := todo[wrong]):
                break
            originals[todo] = todo[:, None]
        return rows

    def _tied_values(self, points: Matrix, share: float, originals: Array) -> Matrix:
        """As the chains alone would give them, within the rules."""
        values = self.encoding.linear(self.eta + share * (points - self.eta), ALL)
        (rows,) = self.encoding.ruled(values[None], np.arange(len(points))[None])
        return rows[originals[:, self.tied], self.inputs[self.tied]]

    def _responses(self, rows: Matrix, rng: np.random.Generator) -> Iterator[Drawn]:
        if self.surrogates:
            return Responses.borrowed(self.surrogates, len(rows), rng).drawn(rows)
        return (trend.drawn(rows, rng) for trend in self.format3)


def _loadings(eta: Matrix, scores: Matrix) -> Matrix:
    """Whitened moves get the scores' own covariance, and are turned to agree with them best."""
    sizes, axes = np.linalg.eigh(scores.T @ scores / (len(scores) - 1))
    root = axes * np.sqrt(sizes.clip(0)) @ axes.T
    left, _, right = np.linalg.svd(eta.T @ scores @ root, full_matrices=False)
    return left @ right @ root
