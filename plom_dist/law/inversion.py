"""Puts drafts of rows on the trends, also where some of their responses are to stay as they are.

A draft's inputs go with such a response only roughly. So they take the shortest move, in normal
scores of their ranges, after which the trend gives it. The other responses are then drawn anew.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr, ndtri

from plom_dist.arrays import Array, Frozen, Matrix, Vector, spreads
from plom_dist.columns.enforce import reflected
from plom_dist.columns.logarithms import ALL
from plom_dist.columns.relations import tied_columns
from plom_dist.columns.steps import on_steps
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.forms import EXACT
from plom_dist.law.rows import Drawn, Responses, RowRules
from plom_dist.law.table import Positions

EVALUATIONS = 20  # of the trends, that the move of one row takes, roughly
_GOAL, MET = 0.3, 3.0  # in the trends' held-out errors: where a move ends; where it has succeeded
_ROUNDING, _FINEST = EXACT / 2, 1e-12  # of a spread, for an exact relation: its error; its goal
_ITERATIONS, _LONGEST, _SLOPE_STEP = 20, 1.0, 1e-3  # the last two in the scores' spreads
_GAIN, _SHORTEST = 0.97, 0.05  # a step must leave this share of the miss, or the next is shorter
_BEYOND = 0.25  # ranges by which inputs may leave the data, for a target that lies beyond them
_FARTHEST = 4.0  # standard deviations of a residual


@dataclass(frozen=True, eq=False, kw_only=True)
class Inversion(Frozen):
    rules: RowRules
    inputs: Array
    movable: Array  # the inputs that are not kept, have no levels, and that no relation ties
    # Of the covariance of their scores, and of the shifts of each surrogate's residuals. A second
    # one leaves out the inputs that are rounded.
    roots: tuple[Matrix, ...]
    ranges: Matrix  # (2, movable): those of the data, beyond which no trend can be trusted
    kept: Array  # the columns that are to stay,
    responses: Array  # and those of them that have trends
    spread: Vector  # of every column
    errors: Vector  # of those trends in held-out rows, in spreads

    @classmethod
    def of(cls, law: FittedLaw, kept: Positions) -> "Inversion":
        """`kept` are the columns that are to stay, inputs among them."""
        table, rules = (law := law.prior or law).table, RowRules.of(law.model)
        inputs, data = np.concatenate(law.structure.groups).astype(int), table.data
        numbers = inputs[~table.discrete[inputs]]
        tied = [k for columns in tied_columns(data, numbers) for k in columns]
        movable = np.array([k for k in numbers if not table.rules[k].values], int)
        movable = np.setdiff1d(movable, [*kept, *tied]).astype(int)
        smooth, ranges = movable[rules.steps[movable] == 0], np.sort(data, axis=0)[[0, -1]]
        moving = [movable] + [smooth] * (len(smooth) < len(movable))
        errors, responses = np.zeros(data.shape[1]), np.setdiff1d(kept, inputs).astype(int)
        for x in law.trends:
            errors[list(x.columns)] = x.regression.errors if x.regression else 0
        # A kept sum may have a noisy response as a part, whose residual must then give way.
        sums = [x for x in law.trends if x.exact and {*x.columns} & {*kept}]
        parts = {k for x in sums for k in x.predictors if table.rules[k].relation} - {*kept}
        loose = np.eye(len(law.trends))[[not x.exact and {*x.columns} <= parts for x in law.trends]]
        roots = (_root(_scores(data, ranges), numbers, x)[:, movable] for x in moving)
        return cls(
            rules=rules,
            inputs=inputs,
            movable=movable,
            roots=tuple(block_diag(root, loose) for root in roots),
            ranges=ranges[:, movable],
            kept=np.array(kept, int),
            responses=(responses := responses[table.varying[responses]]),
            spread=spreads(data),
            errors=(errors / spreads(data))[responses] + _ROUNDING,
        )

    def apply(
        self, drafts: Matrix, responses: Responses, *, insist: bool = False
    ) -> tuple[Matrix, Vector, Array]:
        """The rows; their miss of the kept responses, in errors; and which break a rule.

        One that misses by over `MET` has its trends' values; with `insist`, the kept ones.
        """
        rows, misses = drafts.copy(), 0 * drafts[:, self.responses]
        rows[:, self.movable] = self._rounded(reflected(rows[:, self.movable], *self.ranges))
        shifts = np.zeros(responses.u.shape)
        if len(self.responses):
            smooth = self._for_search(rows, responses)
            misses = self._move(rows, shifts, smooth, self.ranges)
            # If most miss, the target may lie beyond the data, and is met there.
            if (missed := _size(misses) > MET).mean() > 0.5:
                walls = self.ranges + _BEYOND * (self.ranges - self.ranges[::-1])
                walls = walls.clip(*self.rules.bounds[:, self.movable])
                farther, more = rows.copy(), shifts.copy()
                met = missed & (_size(left := self._move(farther, more, smooth, walls)) <= MET)
                rows[met], shifts[met], misses[met] = farther[met], more[met], left[met]

        def drawn() -> Iterator[Drawn]:
            for x in responses.of_rows(ALL, shifts).drawn(rows):
                stays = np.outer(insist | (_size(misses) <= MET), np.isin(x.columns, self.kept))
                yield x._replace(values=np.where(stays, drafts[:, x.columns], x.values))

        broken = self.rules.fill(rows, self.inputs, drawn())
        exact = insist & (self.errors < EXACT)  # to insist on one of those would break a relation
        return rows, _size(misses), broken | (_size(misses[:, exact]) > MET)

    def _rounded(self, inputs: Matrix) -> Matrix:
        return on_steps(inputs, self.rules.steps[self.movable])

    def _misses(self, rows: Matrix, responses: Responses) -> Matrix:
        """What the kept responses have more than their trends and residuals give, in spreads."""
        trial = rows.copy()
        for columns, values, _ in responses.drawn(trial):
            trial[:, columns] = values
        return np.nan_to_num(((rows - trial) / self.spread)[:, self.responses]).clip(-1e6, 1e6)

    def _for_search(self, rows: Matrix, responses: Responses) -> Responses:
        """Without rounding, and with the residuals that the drafts imply for the kept responses.

        Those are shrunk to the size of the noise, so noisy responses hardly move their inputs.
        """
        last = max(k for k, x in enumerate(responses.surrogates) if {*x.columns} & {*self.kept})
        surrogates = tuple(replace(x, steps=0 * x.steps) for x in responses.surrogates[: last + 1])

        def with_residuals(of_kept: Array | float) -> Responses:
            table, residuals = np.zeros(rows.shape), []
            table[:, self.responses] = of_kept
            for x, drawn in zip(surrogates, responses.residuals, strict=False):
                columns = list(x.columns[: drawn.shape[1]])  # a plane may have none
                residuals.append(np.where(np.isin(columns, self.kept), table[:, columns], drawn))
            return Responses(surrogates, tuple(residuals), responses.u[:, : last + 1])

        at_0, at_1 = (self._misses(rows, with_residuals(z)) for z in (0, 1))
        z = np.divide(at_0, at_0 - at_1, out=np.zeros(at_0.shape), where=at_0 > at_1)
        return with_residuals((z / _size(z.T).clip(1)).clip(-_FARTHEST, _FARTHEST))

    def _move(self, rows: Matrix, shifts: Matrix, responses: Responses, walls: Matrix) -> Matrix:
        """Move the inputs of `rows` and the `shifts`, and give what they still miss, in errors."""
        count, limits = len(self.movable), (-_FARTHEST, _FARTHEST)

        def misses(x: Matrix, some: Array) -> Matrix:
            trial = rows[some]
            trial[:, self.movable] = _values(x[:, :count], walls)
            return self._misses(trial, responses.of_rows(some, x[:, count:].clip(*limits)))

        for root in filter(len, self.roots):
            start = np.hstack([_scores(rows[:, self.movable], walls), shifts])
            scores, moved = np.hsplit(_solved(misses, start, root, self.errors), [count])
            shifts[:] = moved.clip(*limits)
            rows[:, self.movable] = self._rounded(_values(scores, walls))
        return self._misses(rows, responses.of_rows(ALL, shifts)) / self.errors


def _scores(values: Matrix, walls: Matrix) -> Matrix:
    """No move of these passes a wall. A value on one is taken to be a little inside."""
    return ndtri(((values - walls[0]) / np.ptp(walls, axis=0).clip(1e-300)).clip(1e-3, 1 - 1e-3))


def _values(scores: Matrix, walls: Matrix) -> Matrix:
    return walls[0] + np.ptp(walls, axis=0) * ndtr(scores)


def _root(scores: Matrix, inputs: Array, moving: Array) -> Matrix:
    """(moving, columns): of the covariance of the `moving` inputs, where the others are fixed."""
    centred, root = scores - scores.mean(axis=0), np.zeros((len(moving), scores.shape[1]))
    fixed = centred[:, np.setdiff1d(inputs, moving)]
    free = centred[:, moving] - fixed @ np.linalg.lstsq(fixed, centred[:, moving])[0]
    root[:, moving] = np.linalg.qr(free).R / np.sqrt(len(scores))
    return root


def _size(misses: Matrix) -> Vector:
    return np.sqrt(np.square(misses).sum(axis=1) / max(misses.shape[1], 1))


def _solved(
    misses_at: Callable[[Matrix, Array], Matrix], start: Matrix, root: Matrix, errors: Vector
) -> Matrix:
    """Levenberg and Marquardt's method for all rows at once, damped by each one's own miss.

    Slopes are measured at the start and after a poor step. In between, Broyden's rule updates them.
    """
    x, todo, reach = start.copy(), np.arange(len(start)), np.ones(len(start))
    goals = np.where(errors < EXACT, _FINEST, _GOAL * errors)
    first = _size(misses := misses_at(x, todo))
    slopes, stale = np.zeros((*misses.shape, len(root))), np.ones(len(x), bool)
    for _ in range(_ITERATIONS):
        if not len(todo := todo[(_size(misses[todo] / goals) > 1) & (reach[todo] > _SHORTEST)]):
            break
        if len(some := todo[stale[todo]]):
            changes = [misses_at(x[some] + _SLOPE_STEP * row, some) - misses[some] for row in root]
            slopes[some] = np.stack(changes, axis=-1) / _SLOPE_STEP
        j, size = slopes[todo], _size(misses[todo])
        # The second part keeps the system regular, however steep a jump makes the slopes.
        damping = 0.1 * size**2 + 1e-13 * (1 + np.square(j).sum(axis=(1, 2)))
        system = j.mT @ j + damping[:, None, None] * np.eye(len(root))
        step = -np.linalg.solve(system, j.mT @ misses[todo, :, None])[..., 0]
        step *= (reach[todo] / np.linalg.norm(step / _LONGEST, axis=1).clip(1))[:, None]
        new = misses_at(trial := x[todo] + step @ root, todo)
        surprise = new - misses[todo] - np.vecdot(j, step[:, None])
        step /= np.vecdot(step, step).clip(1e-300)[:, None]
        slopes[todo] += surprise[..., None] * step[:, None]
        better, stale[todo] = _size(new) < size, _size(new) > _GAIN * size
        x[todo[better]], misses[todo[better]] = trial[better], new[better]
        reach[todo] = np.where(stale[todo], reach[todo] / 2, np.minimum(2 * reach[todo], 1))
    # A value in a gap cannot be reached, and would only drive the inputs to their walls.
    in_vain = (_size(misses) > first / 2) & (np.linalg.norm(x - start, axis=1) > _LONGEST)
    return np.where(in_vain[:, None], start, x)
