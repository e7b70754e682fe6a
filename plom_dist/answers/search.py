"""The search for a best design in the best model: a screen of the whole space, then SLSQP."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from plom_dist.answers.judge import Asked, Setup
from plom_dist.answers.region import Region
from plom_dist.answers.space import Space
from plom_dist.arrays import Array, Matrix, Vector, slabs
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.law.plausible import Draws, Plan, PlausibleModel
from plom_dist.parallel.tasks import Tasks

STARTS = 6
_SCREENED, _FEWER = 128, 8  # designs for each column; on so many times fewer points
_APART = 0.25  # of a range, between two starts
_STEP, _WIDE_STEP = 3e-3, 0.03  # of a range, for slopes; the second where an answer moves in jumps
_ITERATIONS, _MOST_MOVES = 40, 50
_PATIENCE = 5  # iterations' worth of designs without a gain: then it only follows the points' noise
MISS = 1e-4  # of a constraint's spread over the space: a search aims so far inside it
PENALTY = 3.0  # what a violation costs, beside the objective, where the two must be weighed
_OUTSIDE = 1e6  # what it counts for to break a linear limit, which no other miss can outweigh
_CELLS = 2**19


class Candidate(NamedTuple):
    """Both figures are in spreads over the space. The least of several is the best."""

    violation: float
    objective: float
    u: tuple[float, ...]
    margins: tuple[float, ...]  # by which it was to clear each constraint


@dataclass(frozen=True, eq=False)
class Problem:
    """Its figures are the goals, to be least, and each constraint's excess, to be at most 0."""

    region: Region
    asked: Asked  # the goals, and then the constraints
    limits: Vector
    signs: Vector
    count: int  # of points
    scales: Vector
    goals: int = 1

    @property
    def space(self) -> Space:
        return self.region.space

    def figures(self, model: PlausibleModel, draws: Draws, u: Matrix) -> Matrix:
        """(designs, figures)"""
        fixed, figures = self.asked.given, []
        ways = [
            x.smooth if k < self.goals else x.stabilized
            for k, x in enumerate(self.asked.statements)
        ]
        given = np.hstack([self.space.values(u), np.tile(fixed, (len(u), 1))])[:, None]
        for some in slabs(len(u), max(1, _CELLS // (len(draws.u) * model.plan.width))):
            for each in self.asked.values(model, draws, given[some]).swapaxes(0, 1):
                figures.append([way(values) for way, values in zip(ways, each, strict=True)])
        return self.signs * (np.array(figures) - self.limits) / self.scales


def screen(tasks: Tasks, plan: Plan, problem: Problem) -> tuple[Matrix, Matrix]:
    """Designs all over the region, and their figures."""
    space, width = problem.space, len(problem.space.columns)
    count = 2 ** int(np.ceil(np.log2(_SCREENED * max(width, 2))))
    u = qmc.Sobol(width, rng=generator(plan.seed, Purpose.PILOT)).random(count)
    u = space.rounded(problem.region.projected(u))
    points, parts = problem.count // _FEWER, list(slabs(count, 32))
    items = [(problem, u[part], points) for part in parts]
    return u, np.vstack(tasks.map(figures_at, items, plan.seconds(32 * points)))


def starts_among(u: Matrix, figures: Matrix, region: Region) -> list[Vector]:
    """Good designs that lie apart. The figures are in their spreads."""
    violations, space = figures[:, 1:].clip(0).sum(axis=1) + region.excess(u), region.space
    starts: list[Vector] = []
    # Half are the best feasible ones. The rest may miss a little, as near a small feasible region.
    for order in (
        np.lexsort([figures[:, 0], violations]),
        np.argsort(figures[:, 0] + PENALTY * violations),
    ):
        most = len(starts) + STARTS // 2
        for design in u[order]:
            if len(starts) < most and all(space.differ(design, x, _APART) for x in starts):
                starts.append(design)
    return starts


def figures_at(shared: Setup, item: tuple[Problem, Matrix, int]) -> Matrix:
    (problem, u, count), model = item, PlausibleModel(shared.plan, 0)
    return problem.figures(model, model.draws(shared.plan.points(count)), u)


def local_optimum(
    shared: Setup, item: tuple[Problem, Vector, Vector, bool], number: int = 0
) -> Candidate:
    """From a start, with margins. The last says whether other levels and steps are tried.

    `number` is that of the plausible model.
    """
    problem, start, margins, climbs = item
    search, space = _Local(PlausibleModel(shared.plan, number), problem, margins), problem.space
    free = ~space.listed & ~space.stepped
    if space.stepped.any():
        start = space.rounded(np.array(search.solved(start, ~space.listed).u))
    best, tried = search.solved(start, free), set()
    for _ in range(_MOST_MOVES if climbs else 0):
        rivals = [best]
        for other in space.neighbours(np.array(best.u)):
            if (key := tuple(space.design(other)[~free])) not in tried:
                tried.add(key)
                rivals.append(search.solved(other, free))
        if best is (best := min(rivals)):
            break
    return best


class _Stalled(Exception):
    pass


class _Local:
    def __init__(self, model: PlausibleModel, problem: Problem, margins: Vector) -> None:
        self._problem, self._model, self._margins = problem, model, margins
        self._draws = self._model.draws(model.plan.points(problem.count))
        jumps = any(x.stepwise for x in problem.asked.statements)
        self._step = _WIDE_STEP if jumps else _STEP

    def solved(self, start: Vector, free: Array) -> Candidate:
        """The best design that was met, while only the `free` columns moved."""
        met: dict[tuple[float, ...], Vector] = {}
        region = self._problem.region
        merits, patience = [np.inf], _PATIENCE * (free.sum() + 2)

        def figures(x: Vector) -> Vector:
            u = start.copy()
            u[free] = x.clip(0, 1)
            if (key := tuple(u)) not in met:
                (own,) = self._problem.figures(self._model, self._draws, u[None])
                met[key] = own = own + np.append(0, self._margins)
                merits.append(min(merits[-1], own[0] + PENALTY * own[1:].clip(0).sum()))
                if len(merits) > patience and merits[-patience] - merits[-1] < MISS:
                    raise _Stalled
            return met[key]

        def slopes(x: Vector) -> Matrix:
            steps = np.where(x + self._step > 1, -self._step, self._step)
            changes = [figures(x + move) - figures(x) for move in np.diag(steps)]
            return np.transpose(changes) / steps

        def best() -> Candidate:
            margins = tuple(self._margins)
            outside = _OUTSIDE * np.sign(excess := region.excess(np.array(list(met)))) + excess
            each = zip(met.items(), outside, strict=True)
            return min(Candidate(x[1:].clip(0).sum() + y, x[0], u, margins) for (u, x), y in each)

        def descend(loss: Any, slope: Any, constraints: list[dict[str, Any]]) -> None:
            bounds, options = [(0, 1)] * free.sum(), {"maxiter": _ITERATIONS, "ftol": MISS / 10}
            arguments = {
                "jac": slope,
                "bounds": bounds,
                "constraints": constraints + region.constraints(start, free),
                "options": options,
            }
            del merits[1:]
            with suppress(_Stalled):
                minimize(loss, np.array(best().u)[free], method="SLSQP", **arguments)

        figures(start[free])
        if not free.any():
            return best()
        inside: dict[str, Any] = {"type": "ineq", "fun": lambda x: -MISS - figures(x)[1:]}
        inside["jac"] = lambda x: -slopes(x)[1:]
        limits = [inside] if len(self._margins) else []
        descend(lambda x: figures(x)[0], lambda x: slopes(x)[0].copy(), limits)
        if best().violation > 0:  # then the nearest design is wanted
            descend(
                lambda x: (figures(x)[1:] + 2 * MISS).clip(0).sum(),
                lambda x: (figures(x)[1:] > -2 * MISS) @ slopes(x)[1:],
                [],
            )
        return best()
