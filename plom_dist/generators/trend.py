"""Rows whose inputs come from the chains, and whose responses are a trend plus a residual.

The chains move the normal scores of each original's inputs, and `Margins` turns those back into
values. Independent groups of inputs are then dealt out anew among the rows, and each response is
drawn for its row's own inputs. That takes random numbers, so a chain's state has one more column,
which holds their seed.
"""

from dataclasses import dataclass, replace

import numpy as np

from plom_dist.arrays import Array, Matrix, one_blas_thread
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.seeds import SEED_LIMIT, Purpose, generator
from plom_dist.columns.enforce import reflected
from plom_dist.columns.relations import NEARLY, find_relations
from plom_dist.columns.steps import on_steps
from plom_dist.encoding import ALL
from plom_dist.generators.margins import Margins
from plom_dist.model import Model, column_rules, rules_of
from plom_dist.regression.response import ResponseFit
from plom_dist.regression.structure import Structure

# A row that breaks a rule is made again from one original, with so much of its move, or none.
_SHORTER = (1.0, 0.5, 0.25, 0.1)


@dataclass(frozen=True, eq=False)
class TrendRows(Geometry):
    chains: Geometry  # which gives the whitened points
    data: Matrix
    inputs: Array
    group: Array  # of each input
    tied: Array  # places of the inputs that a linear relation ties, which the map would break
    margins: Margins
    loadings: Matrix  # (nu, inputs): turn a whitened move into one of the scores
    fits: tuple[ResponseFit, ...]
    bounds: Matrix  # (2, columns)
    steps: Array  # of which each column's values are multiples, or 0
    ordering: Array  # (2, pairs)

    @classmethod
    def of_model(cls, model: Model, structure: Structure, chains: Geometry) -> "TrendRows":
        data, rules, own = model.data, column_rules(model), rules_of(model)
        inputs = np.concatenate(structure.groups)
        group = np.repeat(range(len(structure.groups)), list(map(len, structure.groups)))
        table = structure.table(data, rules)
        numbers = inputs[[rules[k].kind != "category" for k in inputs] & table.varying[inputs]]
        tied = [k for x in find_relations(data, numbers, NEARLY) for k in (x.column, *x.others)]
        with one_blas_thread():
            margins = Margins.of(table, inputs, np.bincount(group)[group] == 1)
            own_parts = margins, _loadings(model.eta, margins.scores), structure.fits(data, rules)
        return cls.extending(
            chains,
            *(chains, data, inputs, group, np.flatnonzero(np.isin(inputs, tied)), *own_parts),
            np.array([(rule.low, rule.high) for rule in rules]).T,
            np.array([rule.grid for rule in rules]),
            np.array(own.ordering if own else (), int).reshape(-1, 2).T,
        )

    def over(self, chains: Geometry) -> "TrendRows":
        """The same, with another last step of the chains."""
        return replace(self, chains=chains)

    def state_shape(self, m: int) -> tuple[int, int]:
        return m, self.eta.shape[1] + 1

    def completed(self, states: Array, seed: int, purpose: int, chains: range) -> Array:
        keys = np.empty((*states.shape[:-1], 1))
        for key, chain in zip(keys, chains, strict=True):
            key[...] = generator(seed, Purpose.TREND, purpose, chain).integers(SEED_LIMIT)
        return np.concatenate([states, keys], axis=-1)

    def whitened(self, states: Array) -> Array:
        return self.chains.whitened(np.ascontiguousarray(states[..., :-1]))

    def rows(self, states: Array, features: Array | slice = ALL) -> Array:
        found = np.empty((len(states), *self.data[:, features].shape))
        with one_blas_thread():
            for rows, state in zip(found, states, strict=True):
                rng = np.random.default_rng(int(state[0, -1]))
                rows[:] = self._realization(self.whitened(state), rng)[:, features]
        return found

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
            values = on_steps(values, self.steps[self.inputs])
            if len(self.tied):
                values[:, self.tied] = self._tied_values(points, share, originals[todo])
            trial[:, self.inputs] = values
            wrong = self._respond(trial, rng)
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

    def _respond(self, rows: Matrix, rng: np.random.Generator) -> Array:
        """Fill in the responses, and tell which rows break a rule all the same."""
        known = np.isin(np.arange(rows.shape[1]), self.inputs)
        for fit in self.fits:
            rows[:, fit.columns], sides = fit.draw(rows, rng)
            known[fit.columns] = True
            if not fit.keeps_relations:
                self._settle(rows, fit, sides, known)
            rows[:, fit.columns] = on_steps(rows[:, fit.columns], self.steps[fit.columns])
        low, high = self.bounds
        wrong = ~((low <= rows) & (rows <= high)).all(axis=1)
        return wrong | (rows[:, self.ordering[0]] > rows[:, self.ordering[1]]).any(axis=1)

    def _settle(self, rows: Matrix, fit: ResponseFit, sides: Array, known: Array) -> None:
        """Bring a response within its bounds, its side of a gap and its orderings."""
        own, (low, high) = fit.columns, self.bounds[:, fit.columns]
        if len(own) == 1 and len(gaps := fit.design.table.gaps_of(own[0])):
            low, high = np.concatenate([low, gaps.ravel(), high]).reshape(-1, 2)[sides].T[..., None]
        rows[:, own] = reflected(rows[:, own], low, high)
        pairs = self.ordering[:, known[self.ordering].all(axis=0)]
        pairs = pairs[:, np.isin(pairs, own).any(axis=0)]
        if (rows[:, pairs[0]] > rows[:, pairs[1]]).any():
            for a, b in sorted(pairs.T.tolist(), key=lambda pair: self.data[:, pair[0]].mean()):
                if b in own:
                    rows[:, b] = np.maximum(rows[:, a], rows[:, b])
                else:
                    rows[:, a] = np.minimum(rows[:, a], rows[:, b])


def _loadings(eta: Matrix, scores: Matrix) -> Matrix:
    """Whitened moves get the scores' own covariance, and are turned to agree with them best."""
    sizes, axes = np.linalg.eigh(scores.T @ scores / (len(scores) - 1))
    root = axes * np.sqrt(sizes.clip(0)) @ axes.T
    left, _, right = np.linalg.svd(eta.T @ scores @ root, full_matrices=False)
    return left @ right @ root
