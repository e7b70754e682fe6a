"""Backs a best design off its constraints, until they hold with a stated confidence."""

from dataclasses import replace

import numpy as np

from plom_dist.answers import search
from plom_dist.answers.failures import FAILING
from plom_dist.answers.interval import Interval
from plom_dist.answers.judge import Asked, Setup, judge
from plom_dist.answers.search import Candidate, Problem
from plom_dist.arrays import Matrix, Vector
from plom_dist.law.plausible import PlausibleModel
from plom_dist.parallel.tasks import Tasks

_ROUNDS = 4  # of backing off from one optimum. A margin hardly changes after the second.
_SETTLED = 0.05  # of a margin: a design that clears it by less than that is near enough
_ACTIVE = 0.999  # a constraint that is surer than this takes no share of the risk
_TRENDS = range(1, 17)  # plausible ones, which tell their share of the doubt to about a third
_SAME = 0.05  # of a range: nearer optima are one


class Cautious:
    """An optimum lies on its constraint, so it truly meets that half of the time. It is backed off
    by the plausible models' doubt there, which differs from one local optimum to another.

    A search is also drawn to where the trends happen to flatter a design. Each direction that the
    active constraints leave free is a chance for that, so it takes a share of the risk as they do,
    as far as the doubt comes from the trends. That about the inputs' law is alike for all designs.
    """

    def __init__(
        self, tasks: Tasks, shared: Setup, problem: Problem, exact: Asked, confidence: float
    ) -> None:
        self._tasks, self._shared, self._problem = tasks, shared, problem
        self._exact, self._confidence = exact, confidence
        self._slacks: dict[tuple[float, ...], list[Interval]] = {}

    def best(self, starts: list[Vector]) -> Candidate:
        """Backing off only ever costs, so an optimum that is behind need not be backed off."""
        none = np.zeros(len(self._problem.limits) - 1)
        optima = sorted(self._optima([(x, none, False) for x in starts]))
        tried: list[Candidate] = []
        done: list[Candidate] = []
        for rival in optima:
            if (done and min(done)[:2] <= rival[:2]) or any(self._same(rival, x) for x in tried):
                continue
            (polished,) = self._optima([(np.array(rival.u), none, True)])
            if not any(self._same(polished, x) for x in tried):
                done.append(self._backed_off(polished))
            tried += [rival, polished]
        return min(done)

    def slacks(self, design: Candidate) -> list[Interval]:
        """By how much each constraint is met, in its spreads."""
        problem = self._problem
        if design.u not in self._slacks and design.margins:
            point = np.append(problem.space.design(np.array(design.u)), problem.asked.given)
            asked = replace(self._exact, statements=self._exact.statements[1:], given=point)
            doubts = judge(self._tasks, self._shared, asked).intervals
            if asked.statements[-1].kind == FAILING.kind:  # which allows for its doubt already
                doubts[-1] = Interval(doubts[-1].value, doubts[-1].value, 0.0, 0.0)
            parts = zip(
                doubts, problem.limits[1:], -(problem.signs / problem.scales)[1:], strict=True
            )
            self._slacks[design.u] = [x.mapped(limit, factor) for x, limit, factor in parts]
        return self._slacks.get(design.u, [])

    def _backed_off(self, design: Candidate) -> Candidate:
        """The best design that was seen to be safe, or else the nearest."""
        seen, flattery = [], self._from_trends(design) if design.margins else 0.0
        for round_ in range(2 * _ROUNDS if design.margins else 0):
            slacks = self.slacks(design)
            active = sum(x.least(_ACTIVE) < 0 < x.below for x in slacks)
            shares = max(1, active, 1 + (len(design.u) - 1) * flattery)
            least = np.array([x.least(shared_out(self._confidence, shares)) for x in slacks])
            item = self._problem, np.array([design.u]), self._problem.count
            (figures,) = self._tasks.map(search.figures_at, [item], 0.1)[0]
            margins, spare = -figures[1:] - least, _SETTLED * np.array([x.below for x in slacks])
            outside = self._problem.region.excess(np.array(design.u))
            seen.append(design._replace(violation=(-least).clip(0).sum() + outside))
            settled = np.abs(margins + spare - design.margins) <= 2 * spare + search.MISS
            safe = min(seen).violation == 0
            if (settled.all() or round_ >= _ROUNDS) and (safe or design.violation > 0):
                break
            margins += spare * 2 ** max(0, round_ - 1)
            (design,) = self._optima([(np.array(design.u), margins, True)])
        return min(seen, default=design)

    def _from_trends(self, design: Candidate) -> float:
        """The greatest share that the trends have in the spread of a constraint's doubt."""
        items = [(self._problem, np.array([design.u]), number) for number in _TRENDS]
        seconds = self._shared.plan.seconds(self._problem.count)
        own = np.std(self._tasks.map(_with_trends, items, seconds), axis=0, ddof=1)[1:]
        whole = np.array([x.below for x in self.slacks(design)])
        return float((own / np.maximum(whole, own + 1e-300)).max(where=whole > 0, initial=0))

    def _same(self, one: Candidate, other: Candidate) -> bool:
        return not self._problem.space.differ(np.array(one.u), np.array(other.u), _SAME)

    def _optima(self, items: list[tuple[Vector, Vector, bool]]) -> list[Candidate]:
        seconds = self._shared.plan.seconds(50 * self._problem.count)
        return self._tasks.map(search.local_optimum, [(self._problem, *x) for x in items], seconds)


def shared_out(confidence: float, shares: float) -> float:
    """What each of so many must have. A confidence of 0.5 asks for no margin at all."""
    return 1 - (1 - confidence) / shares if confidence > 0.5 else 0.5


def _with_trends(shared: Setup, item: tuple[Problem, Matrix, int]) -> Vector:
    """A design's figures by a plausible model's trends, and the best one's inputs and residuals."""
    (problem, u, number), plan = item, shared.plan
    draws = PlausibleModel(plan, 0).draws(plan.points(problem.count))
    return problem.figures(PlausibleModel(plan, number), draws, u)[0]
