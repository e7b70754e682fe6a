"""Statements' values in the best model, on many points, and in each plausible one, on fewer."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plom_dist.answers.doubt import Doubt
from plom_dist.answers.evidence import Evidence, is_firm
from plom_dist.answers.functions import Functions
from plom_dist.answers.plausible import PLAUSIBLE, Chance, Plan, PlausibleModel
from plom_dist.answers.statements import Statement
from plom_dist.arrays import Array, Matrix, Vector, slabs
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.parallel.tasks import Tasks

_BATCH, _FEWEST_BATCHES = 2**14, 8
_MOST_POINTS = 2**21  # of the best model, unless a population has more rows
_IN_THE_TAIL, _FEW_IN_THE_TAIL = 512, 32  # points: a probability to 4%; its changes to a few more
_FEWEST, _MOST_FEW = 2**11, 2**17  # points of a plausible model
_HALVES = 16  # random ones, whose scatter is the error from having only so many points
_CELLS = 2**21  # of rows that are held at once


class Shared(NamedTuple):
    """What travels once to each worker."""

    plan: Plan
    population: Matrix | None = None  # in a random order


@dataclass(frozen=True)
class Asked:
    statements: Sequence[Statement]
    functions: Functions
    given: Vector  # the same for all points. They follow the population's columns.

    def values(self, model: PlausibleModel, chance: Chance, given: Array) -> Array:
        """By statement, then by any further axes of `given`, then by point."""
        columns = self.functions.completed(model.columns(chance, given))
        shape = (*given.shape[:-2], len(chance.u))
        return np.array([np.broadcast_to(x.values(columns), shape) for x in self.statements])


class Judged(NamedTuple):
    doubts: list[Doubt]  # on each statement's steady scale
    values: Matrix  # (statements, points), in the best model


def judge(tasks: Tasks, shared: Shared, asked: Asked) -> Judged:
    """Point k has row k of a population, which is used again as often as it takes."""
    plan, statements = shared.plan, asked.statements
    rows = 0 if shared.population is None else len(shared.population)
    values = _best(tasks, plan, asked, range(_FEWEST_BATCHES))
    tails = [max(x.tail(own), 1 / len(own)) for x, own in zip(statements, values, strict=True)]
    batches = -(-max(min(int(_IN_THE_TAIL / min(tails)), _MOST_POINTS), rows) // _BATCH)
    if batches > _FEWEST_BATCHES:
        values = np.hstack([values, _best(tasks, plan, asked, range(_FEWEST_BATCHES, batches))])
    if rows and values.shape[1] > rows:  # each row must count equally often
        values = values[:, : values.shape[1] // rows * rows]
    few = points_for(min(tails))
    items = [(asked, number, few) for number in (0, *PLAUSIBLE)]
    best, *others = tasks.map(_answers, items, plan.seconds(few))
    rng, places = generator(plan.seed, Purpose.POINTS), np.arange(values.shape[1])
    units = rows or len(places)
    halves = [(rng.permutation(units) % 2 > 0)[places % units] for _ in range(_HALVES)]
    doubts = []
    for statement, own, shifts in zip(statements, values, np.subtract(others, best).T, strict=True):
        error = np.std([statement.steady(own[half]) for half in halves], ddof=1)
        doubts.append(Doubt.of(statement.steady(own), shifts, error))
    return Judged(doubts, values)


def points_for(tail: float) -> int:
    """The fewest on which a tail of this share can be followed."""
    return int(np.clip(2 ** np.ceil(np.log2(_FEW_IN_THE_TAIL / tail)), _FEWEST, _MOST_FEW))


def first_chance(plan: Plan) -> Chance:
    """Of the best model's first points."""
    model = PlausibleModel(plan, 0)
    points = np.vstack([plan.points(_BATCH, batch) for batch in range(_FEWEST_BATCHES)])
    return model.chance(points[: max(_BATCH, 16 * _CELLS // plan.width)])


def unbounded_columns(evidence: Evidence, statements: Sequence[Statement]) -> set[int]:
    """Those that an event asks to pass a bound which was only found.

    A margin that is positive in every row is not therefore safe.
    """
    rules, found = evidence.table.rules, set()
    for x in (x for statement in statements for x in statement.comparisons):
        if x.other is None and x.column < len(rules):
            low, high = (rule := rules[x.column]).low, rule.high
            if (x.number <= low and not is_firm(rule, low)) or (
                x.number >= high and not is_firm(rule, high)
            ):
                found.add(x.column)
    return found


def _best(tasks: Tasks, plan: Plan, asked: Asked, batches: range) -> Matrix:
    return np.hstack(tasks.map(_batch, [(asked, batch) for batch in batches], plan.seconds(_BATCH)))


def _batch(shared: Shared, item: tuple[Asked, int]) -> Matrix:
    return _values(shared, item[0], 0, _BATCH, item[1])


def _answers(shared: Shared, item: tuple[Asked, int, int]) -> list[float]:
    values = _values(shared, *item, 0)
    return [x.steady(own) for x, own in zip(item[0].statements, values, strict=True)]


def _values(shared: Shared, asked: Asked, number: int, count: int, batch: int) -> Matrix:
    plan, population = shared
    model, points, found = PlausibleModel(plan, number), plan.points(count, batch), []
    for some in slabs(count, min(_BATCH, max(1, _CELLS // plan.width))):
        given = asked.given[None]
        if population is not None:
            rows = population[(batch * count + np.arange(count)[some]) % len(population)]
            given = np.hstack([rows, given.repeat(len(rows), axis=0)])
        found.append(asked.values(model, model.chance(points[some]), given))
    return np.hstack(found)
