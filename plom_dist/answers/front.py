"""The designs that no other beats in every goal.

Each goal's own best design is an anchor. Parallel lines are spread evenly between the anchors, and
a search finds where each meets the front. Unlike weighted sums, that reaches a concave front too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import expit
from scipy.stats import qmc

from plom_dist.answers import search
from plom_dist.answers.cautious import shared_out
from plom_dist.answers.interval import Interval
from plom_dist.answers.judge import Setup
from plom_dist.answers.search import MISS, Candidate, Problem
from plom_dist.answers.statements import Statement
from plom_dist.arrays import Array, Matrix, Vector
from plom_dist.law.plausible import PLAUSIBLE, Draws, PlausibleModel
from plom_dist.parallel.tasks import Tasks

_OTHERS = 1e-2  # the weight of the other goals, so that none is left worse for no gain
_PENALTY = 10.0  # of a miss of the constraints, among starts
_SAME = 3e-3  # of the front's extent: designs so near in all goals are one
_PILOTS = 6  # lines, whose designs tell the margins that the others need
_SPARE, _ROUNDS = 0.15, 2  # of a constraint's doubt, since it changes as a design backs off
_REFILLS = 2  # rounds of further lines, for those that were lost in the gaps of a broken front
_BULGE = 0.05  # of the extent: a front that bulges less has no knee, and its middle stands in


@dataclass(frozen=True, eq=False)
class _OnLine(Problem):
    """One goal is to be least. With a `point`, the others must keep pace with it from there."""

    goal: int = 0
    point: Vector | None = field(default=None)

    def figures(self, model: PlausibleModel, draws: Draws, u: Matrix) -> Matrix:
        goals, rest = np.hsplit(super().figures(model, draws, u), [self.goals])
        objective = goals[:, [self.goal]] + _OTHERS * goals.sum(axis=1, keepdims=True)
        if self.point is None:
            return np.hstack([objective, rest])
        ahead = goals - self.point
        return np.hstack([objective, rest, ahead[:, 1:] - ahead[:, :1]])


class Front(NamedTuple):
    u: Matrix
    goals: Array  # (the value, low and high; designs; goals), on their stabilized scales
    chances: Matrix  # that each design keeps each constraint
    place: int  # of the knee
    knee: Candidate
    failing: Matrix  # the share of each design's runs that fail, and its most; no rows if none has

    def table(self, designs: pd.DataFrame, goals: Sequence[Statement], limits: int) -> pd.DataFrame:
        """The knee's mark comes last. A name that a column has already gets an underscore."""
        columns = [
            (goal.text + end, [goal.in_units(x) for x in values[:, k]])
            for k, goal in enumerate(goals)
            for end, values in zip(("", "_low", "_high"), self.goals, strict=True)
        ]
        if len(self.failing):
            columns += zip(("failed_share", "failed_high"), self.failing.tolist(), strict=True)
        columns += [("confidence", list(self.chances[:, :limits].min(axis=1)))] if limits else []
        table = designs.copy()
        for name, values in (*columns, ("knee", list(np.arange(len(table)) == self.place))):
            while name in table:
                name += "_"
            table[name] = values
        return table


def front_of(
    tasks: Tasks,
    shared: Setup,
    problem: Problem,
    u: Matrix,
    figures: Matrix,
    confidence: float,
    count: int,
) -> Front:
    """`u` are screened designs, and `figures` theirs."""
    return _FrontSearch(tasks, shared, problem, u, figures, confidence).front(count)


class _FrontSearch:
    """It keeps every design that it meets, and starts each search from the best of those."""

    def __init__(
        self,
        tasks: Tasks,
        shared: Setup,
        problem: Problem,
        u: Matrix,
        figures: Matrix,
        confidence: float,
    ) -> None:
        self._tasks, self._shared, self._problem = tasks, shared, problem
        self._u, self._figures, self._confidence = u, figures, confidence
        self._goals = problem.goals
        # The designs whose doubt is known, and the margins that it asks for there.
        self._judged = np.empty((0, u.shape[1]))
        self._margins = np.empty((0, figures.shape[1] - self._goals))

    def front(self, count: int) -> Front:
        anchors = self._solved(None)
        if self._margins.shape[1]:
            pilots = self._solved(self._lines(anchors, _PILOTS)[self._goals :])
            self._doubts(self._u[np.append(anchors, pilots)])
            anchors = self._solved(None)
        self._rescale(anchors)
        found = self._solved(self._lines(anchors, count)[self._goals :])
        found = self._unbeaten(np.append(anchors, found))
        for _ in range(_REFILLS if len(found) > 1 else 0):
            if len(found) < count:
                found = self._unbeaten(np.append(found, self._solved(self._between(found, count))))
        u = self._u[found[_spread(self._figures[found, : self._goals], count)]]
        return self._checked(u)

    def _checked(self, u: Matrix) -> Front:
        """A design that misses its own margin is searched again, or left out."""
        goals, chances, least, failing = self._doubts(u)
        for _ in range(_ROUNDS):
            if not (again := (least < 0).any(axis=1)).any():
                break
            moved = self._solved(self._at(u[again])[:, : self._goals], u[again])
            u[again] = self._u[moved]
            goals[:, again], chances[again], least[again], failing[:, again] = self._doubts(
                u[again]
            )
        misses = (-least).clip(0).sum(axis=1) + self._problem.region.excess(u)
        kept = np.flatnonzero(misses == 0) if (misses == 0).any() else misses.argmin()[None]
        values = (goals[0] * self._problem.signs[: self._goals])[kept]
        kept, values = (x[_undominated(values, 0.0)] for x in (kept, values))
        kept, values = (x[np.argsort(values[:, 0])] for x in (kept, values))
        shares = (values - values.min(axis=0)) / np.ptp(values, axis=0).clip(1e-300)
        bulges = shares.sum(axis=1).min() < self._goals - 1 - _BULGE
        place = int((shares.sum(axis=1) if bulges else shares.max(axis=1)).argmin())
        at = u[kept[place]]
        knee = Candidate(misses[kept[place]], 0.0, tuple(at), tuple(self._margins_at(at[None])[0]))
        return Front(u[kept], goals[:, kept], chances[kept], place, knee, failing[:, kept])

    def _rescale(self, anchors: Array) -> None:
        """So that each goal spans 1 along the front, unless the goals hardly conflict."""
        spans = np.ones(len(self._problem.scales))
        spans[: self._goals] = np.ptp(self._figures[anchors, : self._goals], axis=0).clip(
            10 * _SAME
        )
        self._problem = replace(self._problem, scales=self._problem.scales * spans)
        self._figures = self._figures / spans

    def _lines(self, anchors: Array, count: int) -> Matrix:
        """A point of each. The first are the anchors."""
        cuts = np.linspace(0, 1, count)[1:-1, None]
        if self._goals > 2:
            cuts = np.sort(qmc.Halton(self._goals - 1, rng=0).random(count), axis=1)
        weights = np.vstack([np.eye(self._goals), np.diff(cuts, prepend=0, append=1)])
        return weights @ self._figures[anchors, : self._goals]

    def _between(self, found: Array, count: int) -> Matrix:
        """Midway between neighbours, the farthest apart first. A break has no nearest ones."""
        points = self._figures[found, : self._goals]
        gaps = cdist(points, points) + np.diag(np.full(len(points), np.inf))
        nearest = gaps.argsort(axis=1)[:, :2]
        pairs = {(min(k, j), max(k, j)) for k, own in enumerate(nearest) for j in own if j != k}
        usual = 2 * np.median(gaps.min(axis=1))
        order = sorted(pairs, key=lambda pair: (gaps[pair] > 2 * usual, -gaps[pair], pair))
        return points[np.array(order[: count - len(found)])].mean(axis=1)

    def _solved(self, points: Matrix | None, starts: Matrix | None = None) -> Array:
        """The places of the designs on these lines, or of the anchors."""
        own = {x.name: getattr(self._problem, x.name) for x in fields(Problem)}
        goals, rest = np.hsplit(self._figures, [self._goals])
        misses = (rest + self._margins_at(self._u)).clip(0).sum(axis=1)
        misses = _PENALTY * (misses + self._problem.region.excess(self._u))
        if points is None:
            lines = [_OnLine(**own, goal=k) for k in range(self._goals)]
            merits = (goals + _OTHERS * goals.sum(axis=1, keepdims=True)).T
        else:
            lines = [_OnLine(**own, point=x) for x in points]
            merits = (goals - points[:, None]).max(axis=2)
        if not lines:
            return np.empty(0, int)
        starts = self._u[(merits + misses).argmin(axis=1)] if starts is None else starts
        margins = np.pad(
            self._margins_at(starts), [(0, 0), (0, 0 if points is None else self._goals - 1)]
        )
        items = list(zip(lines, starts, margins, [True] * len(lines), strict=True))
        seconds = self._shared.plan.seconds(50 * self._problem.count)
        u = np.array([x.u for x in self._tasks.map(search.local_optimum, items, seconds)])
        self._u, self._figures = np.vstack([self._u, u]), np.vstack([self._figures, self._at(u)])
        return np.arange(len(self._u) - len(u), len(self._u))

    def _at(self, u: Matrix) -> Matrix:
        return self._tasks.map(search.figures_at, [(self._problem, u, self._problem.count)], None)[
            0
        ]

    def _margins_at(self, u: Matrix) -> Matrix:
        """Those of the nearest design whose doubt is known. A later one wins a tie."""
        if not len(self._judged):
            return np.zeros((len(u), self._margins.shape[1]))
        return self._margins[::-1][cdist(u, self._judged[::-1]).argmin(axis=1)]

    def _unbeaten(self, places: Array) -> Array:
        """Among those that keep the constraints by the best guess, if any do."""
        goals, rest = np.hsplit(self._figures[places], [self._goals])
        misses = (rest - MISS).clip(0).sum(axis=1) + self._problem.region.excess(self._u[places])
        kept = misses <= misses.min()
        return places[kept][_undominated(goals[kept], _SAME)]

    def _doubts(self, u: Matrix) -> tuple[Array, Matrix, Matrix, Matrix]:
        """The goals, the constraints' chances, by how much those are surely met, and `failing`."""
        problem, count = self._problem, self._goals
        items = [(problem, u, number) for number in (0, *PLAUSIBLE)]
        seconds = self._shared.plan.seconds(len(u) * problem.count)
        best, *others = self._tasks.map(_stabilized, items, seconds)
        shifts, excess = np.subtract(others, best), problem.signs / problem.scales
        failing = np.empty((0, len(u)))
        if problem.asked.statements[-1].kind == "chance":
            share = Interval.spanning(best[:, -1], shifts[..., -1])
            failing = expit([share.value, share.interval()[1]])
            shifts[..., -1] = 0  # as a constraint, it allows for its doubt already
        goals = Interval.of(best[:, :count], shifts[..., :count])
        slack = (problem.limits - best)[:, count:] * excess[count:]
        slacks = Interval.of(slack, -shifts[..., count:] * excess[count:])
        least = slacks.least(shared_out(self._confidence, max(1, slack.shape[1])))
        margins = slack - least + _SPARE * slacks.below
        self._judged, self._margins = (
            np.vstack([self._judged, u]),
            np.vstack([self._margins, margins]),
        )
        each = zip(*(np.ravel(x) for x in slacks), strict=True)
        chances = np.reshape([Interval(*x).chance_above_zero() for x in each], slack.shape)
        return np.array([goals.value, *goals.interval()]), chances, least, failing


def _stabilized(shared: Setup, item: tuple[Problem, Matrix, int]) -> Matrix:
    """Each model has points of its own, so that their scatter counts as doubt too."""
    (problem, u, number), plan = item, shared.plan
    ones = np.ones(len(problem.scales))
    plain = replace(problem, goals=0, limits=0 * ones, signs=ones, scales=ones)
    model = PlausibleModel(plan, number)
    return plain.figures(model, model.draws(plan.points(problem.count, number)), u)


def _undominated(goals: Matrix, same: float) -> Array:
    """Which rows no other beats. Of those that are all but the same, the first stays."""
    gains = goals[:, None] - goals  # of the second over the first
    alike = (np.abs(gains) <= same).all(axis=2)
    beaten = (gains >= 0).all(axis=2) & ~alike
    return np.count_nonzero(beaten | np.tril(alike, -1), axis=1) == 0


def _spread(goals: Matrix, count: int) -> Array:
    """The places of so many: each goal's best, and then the farthest from those before."""
    chosen = list(dict.fromkeys(goals.argmin(axis=0).tolist()))
    while len(chosen) < min(count, len(goals)):
        chosen.append(int(cdist(goals, goals[chosen]).min(axis=1).argmax()))
    return np.array(chosen)
