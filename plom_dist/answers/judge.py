"""Statements' values in the best model, on many points, and in each plausible one, on fewer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from plom_dist.answers.common import affordable
from plom_dist.answers.functions import Functions
from plom_dist.answers.interval import Interval
from plom_dist.answers.peaks import Peak
from plom_dist.answers.rare import FarTail, Proposal, Values, in_cube
from plom_dist.answers.statements import Statement
from plom_dist.arrays import Array, Matrix, Vector, slabs, std
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.columns.rules import is_firm
from plom_dist.law.declared import DeclaredLaw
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
# With declared laws, a tail of under this share is sampled by itself. The points are those of each
# batch of the best model, and of each plausible one.
FAR, _FAR_POINTS = 2e-3, 2**12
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

    def values(self, model: PlausibleModel, draws: Draws, given: Array, **how: bool) -> Array:
        """By statement, then by any further axes of `given`, then by point."""
        needed = {k for statement in self.statements for k in statement.columns}
        columns = model.columns(draws, given, self.functions.sources(needed), **how)
        if max(needed) >= len(self.functions.columns):
            columns = self.functions.completed(columns)
        shape = (*given.shape[:-2], len(draws.u))
        return np.array([np.broadcast_to(x.values(columns), shape) for x in self.statements])


class Judged(NamedTuple):
    intervals: list[Interval]  # on each statement's stabilized scale
    values: list[Vector]  # at each point, in the best model
    far_points: list[Matrix | None]  # of the unit cube, that stand for a tail which those miss


def judge(tasks: Tasks, shared: Setup, asked: Asked) -> Judged:
    """Point k has row k of a population, which is used again as often as it takes."""
    first = _best(tasks, shared.plan, asked, range(_FEWEST_BATCHES))
    tails = [max(x.tail(own), 1 / len(own)) for x, own in zip(asked.statements, first, strict=True)]
    pairs = zip(asked.statements, tails, strict=True)
    counts = np.array([points_for(max(tail, _RAREST * (x.kind == "P"))) for x, tail in pairs])
    judged: dict[int, tuple[Interval, Vector, Matrix | None]] = {}
    for k, statement in enumerate(asked.statements):
        jumps = statement.kind == "quantile" and statement.stepwise
        if tails[k] < FAR and reaches_far(shared) and not jumps:
            own, tail = replace(asked, statements=[statement]), FarTail.of(statement, first[k])
            interval, points = _far_interval(tasks, shared, own, tail)
            judged[k], counts[k] = (interval, first[k], points), 0
    # A mean need not pay for another statement's tail.
    for few in np.unique(counts[counts > 0]).tolist():
        places = np.flatnonzero(counts == few).tolist()
        own = replace(asked, statements=[asked.statements[k] for k in places])
        values = _more(tasks, shared, own, first[places], min(tails[k] for k in places))
        intervals = _intervals(tasks, shared, own, values, few)
        judged |= {k: (x, y, None) for k, x, y in zip(places, intervals, values, strict=True)}
    return Judged(*([judged[k][part] for k in range(len(counts))] for part in range(3)))  # type: ignore[arg-type]


def reaches_far(shared: Setup) -> bool:
    """Only a declared law has a far tail that means anything."""
    declared = any(isinstance(law, DeclaredLaw) for _, law in shared.plan.laws)
    return declared and shared.population is None


def _far_interval(
    tasks: Tasks, shared: Setup, asked: Asked, tail: FarTail
) -> tuple[Interval, Matrix]:
    wide, seconds = Proposal.wide(sum(shared.plan.dimensions)), shared.plan.seconds(4 * _FAR_POINTS)
    (proposal,) = tasks.map(_far_proposal, [(asked, tail, wide, 0)], None)
    items = [(asked, tail, proposal, k) for k in range(2 * _HALVES)]
    batches = tasks.map(_far_batch, items, shared.plan.seconds(_FAR_POINTS))
    shifts = tasks.map(_far_shift, [(asked, tail, proposal, k) for k in PLAUSIBLE], seconds)
    scores, values, logs = map(np.concatenate, zip(*batches, strict=True))
    error = std(np.array([tail.answer(*x[1:]) for x in batches]), ddof=1) / np.sqrt(len(batches))
    interval = Interval.of(tail.answer(values, logs), np.array(shifts), error)
    return interval, tail.deciding(scores, values, logs)


_FarItem = tuple[Asked, FarTail, Proposal, int]  # the last is a model's number, or a batch's


def _values_in(shared: Setup, asked: Asked, number: int) -> Values:
    model, size = PlausibleModel(shared.plan, number), max(1, _CELLS // shared.plan.width)
    return lambda u: np.hstack(
        [asked.values(model, model.draws(u[x]), asked.given[None])[0] for x in slabs(len(u), size)]
    )


def _far_proposal(shared: Setup, item: _FarItem) -> Proposal:
    asked, tail, proposal, number = item
    rng, values_at = (
        generator(shared.plan.seed, Purpose.FAR, 0, number),
        _values_in(shared, asked, number),
    )
    proposal = tail.adapted(proposal, values_at, rng)
    return proposal if number else tail.adapted(proposal, values_at, rng)  # all start from this one


def _far_batch(shared: Setup, item: _FarItem) -> tuple[Matrix, Vector, Vector]:
    asked, _, proposal, batch = item
    scores, logs = proposal.draw(_FAR_POINTS, generator(shared.plan.seed, Purpose.FAR, 1, batch))
    return scores, _values_in(shared, asked, 0)(in_cube(scores)), logs


def _far_shift(shared: Setup, item: _FarItem) -> float:
    """A plausible model's answer less the best one's, on points from the tails of both."""
    (asked, tail, best, number), own = item, _far_proposal(shared, item)
    both = Proposal.joined([best, own])
    scores, logs = both.draw(_FAR_POINTS, generator(shared.plan.seed, Purpose.FAR, 2, number))
    answers = (
        tail.answer(_values_in(shared, asked, k)(in_cube(scores)), logs) for k in (number, 0)
    )
    return next(answers) - next(answers)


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
        value = statement.stabilized(of_statement)
        if statement.kind == "chance":
            doubts.append(Interval.spanning(value, shifts))
            continue
        error = std(np.array([statement.stabilized(of_statement[half]) for half in halves]), ddof=1)
        doubts.append(Interval.of(value, shifts, error))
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
    unbounded = _unbounded_columns(law, statements, functions)
    return affordable(plan_of(law, given, needed, seed=seed, unbounded=unbounded, jointly=jointly))


def _unbounded_columns(
    law: FittedLaw, statements: Sequence[Statement], functions: Functions
) -> set[int]:
    """Those that an event asks to pass a bound which was only found.

    A margin that is positive in every row is not therefore safe.
    """
    rules, columns, named = law.table.rules, set(), list(functions.named.values())
    for x in (x for statement in statements for x in statement.comparisons):
        own = [x.column] if x.column < len(rules) else []
        if not own and isinstance(peak := named[x.column - len(rules)], Peak):
            own = [*peak.columns] if peak.kind in ("max", "min") else []
        for k in own if x.other is None else ():
            low, high = (rule := rules[k]).low, rule.high
            if (x.number <= low and not is_firm(rule, low)) or (
                x.number >= high and not is_firm(rule, high)
            ):
                columns.add(k)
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
