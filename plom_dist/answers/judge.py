"""Statements' values in the best model, on many points, and in each plausible one, on fewer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from plom_dist.answers.common import affordable
from plom_dist.answers.functions import Functions
from plom_dist.answers.interval import Interval
from plom_dist.answers.statements import Statement
from plom_dist.arrays import Array, Matrix, Vector, slabs, std
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.columns.rules import is_firm
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.plan import plan_of
from plom_dist.law.plausible import PLAUSIBLE, Draws, Plan, PlausibleModel
from plom_dist.law.table import Positions
from plom_dist.parallel.tasks import Tasks

_BATCH, _FEWEST_BATCHES = 2**14, 8
_MOST_POINTS = 2**20  # of the best model, unless a population has more rows
_IN_THE_TAIL, _FEW_IN_THE_TAIL = 512, 32  # points: a probability to 4%; its changes to a few more
_FEWEST, _MOST_FEW = 2**11, 2**18  # points of a plausible model
_RAREST = 5e-4  # a smaller probability is so unsure that more points would not show in its interval
_HALVES = 16  # random ones, whose scatter is the error from having only so many points
_CELLS = 2**21  # of rows that are held at once


class Setup(NamedTuple):
    """What travels once to each worker."""

    plan: Plan
    population: Matrix | None = None  # in a random order


@dataclass(frozen=True)
class Asked:
    statements: Sequence[Statement]
    functions: Functions
    given: Vector  # the same for all points. They follow the population's columns.

    def values(self, model: PlausibleModel, draws: Draws, given: Array) -> Array:
        """By statement, then by any further axes of `given`, then by point."""
        needed = {k for statement in self.statements for k in statement.columns}
        if max(needed) < len(self.functions.columns):
            columns = model.columns(draws, given, needed)
        else:
            every = range(len(self.functions.columns))
            columns = self.functions.completed(model.columns(draws, given, every))
        shape = (*given.shape[:-2], len(draws.u))
        return np.array([np.broadcast_to(x.values(columns), shape) for x in self.statements])


class Judged(NamedTuple):
    intervals: list[Interval]  # on each statement's stabilized scale
    values: list[Vector]  # at each point, in the best model


def judge(tasks: Tasks, shared: Setup, asked: Asked) -> Judged:
    """Point k has row k of a population, which is used again as often as it takes."""
    first = _best(tasks, shared.plan, asked, range(_FEWEST_BATCHES))
    tails = [max(x.tail(own), 1 / len(own)) for x, own in zip(asked.statements, first, strict=True)]
    pairs = zip(asked.statements, tails, strict=True)
    counts = np.array([points_for(max(tail, _RAREST * (x.kind == "P"))) for x, tail in pairs])
    judged: dict[int, tuple[Interval, Vector]] = {}
    for few in np.unique(counts).tolist():  # a mean need not pay for another statement's tail
        places = np.flatnonzero(counts == few).tolist()
        own = replace(asked, statements=[asked.statements[k] for k in places])
        values = _more(tasks, shared, own, first[places], min(tails[k] for k in places))
        judged |= zip(
            places,
            zip(_intervals(tasks, shared, own, values, few), values, strict=True),
            strict=True,
        )
    return Judged(*([judged[k][part] for k in range(len(counts))] for part in (0, 1)))  # type: ignore[arg-type]


def _more(tasks: Tasks, shared: Setup, asked: Asked, values: Matrix, tail: float) -> Matrix:
    """`values`, with as many more as the tail or the population takes."""
    rows = 0 if shared.population is None else len(shared.population)
    batches = -(-max(min(int(_IN_THE_TAIL / tail), _MOST_POINTS), rows) // _BATCH)
    if batches > _FEWEST_BATCHES:
        values = np.hstack(
            [values, _best(tasks, shared.plan, asked, range(_FEWEST_BATCHES, batches))]
        )
    return values[:, : values.shape[1] // rows * rows] if rows else values  # each row equally often


def _intervals(
    tasks: Tasks, shared: Setup, asked: Asked, values: Matrix, few: int
) -> list[Interval]:
    items = [(asked, number, few) for number in (0, *PLAUSIBLE)]
    best, *others = tasks.map(_answers, items, shared.plan.seconds(few))
    units = values.shape[1] if shared.population is None else len(shared.population)
    rng, doubts = generator(shared.plan.seed, Purpose.POINTS), []
    halves = [
        np.resize(rng.permutation(np.arange(units) % 2 > 0), values.shape[1])
        for _ in range(_HALVES)
    ]
    for statement, of_statement, shifts in zip(
        asked.statements, values, np.subtract(others, best).T, strict=True
    ):
        error = std(np.array([statement.stabilized(of_statement[half]) for half in halves]), ddof=1)
        doubts.append(Interval.of(statement.stabilized(of_statement), shifts, error))
    return doubts


def points_for(tail: float) -> int:
    """The fewest on which a tail of this share can be followed."""
    return int(np.clip(2 ** np.ceil(np.log2(_FEW_IN_THE_TAIL / tail)), _FEWEST, _MOST_FEW))


def first_draws(plan: Plan) -> Draws:
    """Of the best model's first points."""
    model = PlausibleModel(plan, 0)
    points = np.vstack([plan.points(_BATCH, batch) for batch in range(_FEWEST_BATCHES)])
    return model.draws(points[: max(_BATCH, 16 * _CELLS // plan.width)])


def plan_for(
    law: FittedLaw,
    given: Positions,
    statements: Sequence[Statement],
    functions: Functions,
    seed: int,
) -> Plan:
    needed = functions.needed({k for x in statements for k in x.columns})
    jointly = bool(functions.named) or any(len(x.columns) > 1 for x in statements)
    unbounded = _unbounded_columns(law, statements)
    return affordable(plan_of(law, given, needed, seed=seed, unbounded=unbounded, jointly=jointly))


def _unbounded_columns(law: FittedLaw, statements: Sequence[Statement]) -> set[int]:
    """Those that an event asks to pass a bound which was only found.

    A margin that is positive in every row is not therefore safe.
    """
    rules, columns = law.table.rules, set()
    for x in (x for statement in statements for x in statement.comparisons):
        if x.other is None and x.column < len(rules):
            low, high = (rule := rules[x.column]).low, rule.high
            if (x.number <= low and not is_firm(rule, low)) or (
                x.number >= high and not is_firm(rule, high)
            ):
                columns.add(x.column)
    return columns


def _best(tasks: Tasks, plan: Plan, asked: Asked, batches: range) -> Matrix:
    return np.hstack(tasks.map(_batch, [(asked, batch) for batch in batches], plan.seconds(_BATCH)))


def _batch(shared: Setup, item: tuple[Asked, int]) -> Matrix:
    return _values(shared, item[0], 0, _BATCH, item[1])


def _answers(shared: Setup, item: tuple[Asked, int, int]) -> list[float]:
    values = _values(shared, *item, 0)
    return [
        x.stabilized(of_statement)
        for x, of_statement in zip(item[0].statements, values, strict=True)
    ]


def _values(shared: Setup, asked: Asked, number: int, count: int, batch: int) -> Matrix:
    plan, population = shared
    model, points, values = PlausibleModel(plan, number), plan.points(count, batch), []
    for some in slabs(count, min(_BATCH, max(1, _CELLS // plan.width))):
        given = asked.given[None]
        if population is not None:
            rows = population[(batch * count + np.arange(count)[some]) % len(population)]
            given = np.hstack([rows, given.repeat(len(rows), axis=0)])
        values.append(asked.values(model, model.draws(points[some]), given))
    return np.hstack(values)
