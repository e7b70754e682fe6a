"""`optimize`: the best design, under constraints that hold with a stated confidence."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from plom_dist import checks
from plom_dist.answers import search
from plom_dist.answers.common import documented, finished, start
from plom_dist.answers.estimate import as_list, given_points, point_warnings
from plom_dist.answers.failures import FAILING, failing
from plom_dist.answers.findings import all_figures, reach_warnings
from plom_dist.answers.functions import Function, Functions
from plom_dist.answers.interval import Interval
from plom_dist.answers.judge import FAR, Asked, Setup, judge, plan_for, points_for, reaches_far
from plom_dist.answers.optimum import OPTIMUM, Optimum
from plom_dist.answers.parser import Vocabulary, parse_constraint, parse_statement
from plom_dist.answers.region import Region
from plom_dist.answers.search import Candidate, Problem
from plom_dist.answers.space import Space, factors_of
from plom_dist.answers.statements import Constraint, Statement
from plom_dist.arrays import Matrix, Vector, spreads
from plom_dist.columns.rules import Rule, some_names
from plom_dist.errors import PlomError
from plom_dist.generators.base import law_of
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.limits import Limit, parse_limits
from plom_dist.law.plausible import PlausibleModel
from plom_dist.model import Model
from plom_dist.parallel.tasks import Tasks
from plom_dist.runs.frames import as_frame

_ROUNDS = 4  # of backing off from one optimum. A margin hardly changes after the second.
_SETTLED = 0.05  # of a margin: a design that clears it by less than that is near enough
_ACTIVE = 0.999  # a constraint that is surer than this takes no share of the risk
_TRENDS = range(1, 17)  # plausible ones, which tell their share of the doubt to about a third
_SAME = 0.05  # of a range: nearer optima are one
_PROFILE = 25  # designs along each column, for the figure


@documented
def optimize(
    model: Model,
    *,
    over: str | Sequence[str | int],
    minimize: str | Function | None = None,
    maximize: str | Function | None = None,
    subject_to: str | Sequence[str] = (),
    bounds: Mapping[Any, Any] | None = None,
    given: Mapping[Any, Any] | None = None,
    confidence: float = 0.95,
    function: Function | Mapping[str, Function] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Optimum:
    """Find the best values of some columns, while the other inputs vary by their laws.

    Parameters
    ----------
    model : Model
        What `learn` returns, or any other Model.
    over : str or sequence
        The columns to choose. Labels and whole numbers stay so, and so do levels, but for those
        of a factorial design.
    minimize, maximize : str or callable, optional
        One of them: a statement as for `estimate`, such as ``mean(cost)``.
    subject_to : str or sequence of str
        Statements with a limit, such as ``P(margin < 0) <= 0.01``, and linear limits among the
        chosen columns, such as ``a + 2*b <= 3``. Those that all rows keep are kept anyway, and the
        design stays where runs succeed.
    bounds : mapping, optional
        (low, high) for some of `over`, with None for the data's own end.
    given : mapping, optional
        A fixed value for each of some other columns.
    confidence : float
        With which all constraints are to hold, given only N rows. 0.5 leaves no margin for that.
    function : callable or mapping, optional
        As for `estimate`.
    $answer_options

    Returns
    -------
    Optimum

    Examples
    --------
    >>> best = plom.optimize(model, minimize="depth", over="depth", bounds={"depth": (0.38, None)})
    >>> best.design
    {'depth': 0.38}
    """
    seed = start(model, seed, workers)
    if (minimize is None) == (maximize is None):
        raise PlomError("Give either `minimize` or `maximize`, such as 'mean(cost)'.")
    if not 0.5 <= checks.finite_number(confidence, "confidence") < 1:
        raise PlomError(f"`confidence` must be at least 0.5 and below 1, not {confidence:g}.")
    law, aim = law_of(model), "maximize" if minimize is None else "minimize"
    functions = Functions.of(law, function)
    text = functions.as_text(maximize if minimize is None else minimize)
    vocabulary = functions.vocabulary(law, [text, *(texts := as_list(subject_to, "subject_to"))])
    objective = parse_statement(text, vocabulary, aim)
    limits, linear = _constraints(texts, vocabulary, law)
    statements = [objective, *(x.statement for x in limits), *failing(law)]
    space, (fixed, points) = Space.of(law, over, bounds), given_points(model, given)
    if len(points) > 1 or {*fixed} & {*space.columns}:
        raise PlomError("`given` takes one value for each name, and none of those in `over`.")
    plan = plan_for(law, (*space.columns, *fixed), statements, functions, seed)
    region, shared = (
        Region.of(law, space, dict(zip(fixed, points[0], strict=True)), linear),
        Setup(plan),
    )
    every = limits + [Constraint(x.text, x, True, 0.5) for x in failing(law)]
    problem = _problem(region, Asked(statements, functions, points[0]), every, aim)
    exact, problem = problem.asked, _eased(problem) if reaches_far(shared) else problem
    with Tasks(shared, label="Searching", workers=workers, progress=progress) as tasks:
        u, figures = search.screen(tasks, plan, problem)
        if law.failure:  # some may fail whatever the design, as when a node goes down
            allowed = logit(min(expit(figures[:, -1].min()) + (1 - confidence) / 2, 0.999))
            problem = replace(problem, limits=np.append(problem.limits[:-1], allowed))
            figures[:, -1] -= allowed
        problem = replace(problem, scales=spreads(figures))
        cautious = _Cautious(tasks, shared, problem, exact, confidence)
        best = cautious.best(search.starts_among(u, figures / problem.scales, region))
        point = np.append(space.design(np.array(best.u)), points[0])
        judged = judge(tasks, shared, asked := Asked(statements, functions, point))
        chances = [np.nan, *(x.chance_above_zero() for x in cautious.slacks(best)[: len(limits)])]
        profiles = _profiles(tasks, shared, law, problem, best)
    rows = all_figures(law, plan, asked, judged)
    index = pd.Index([objective.text, *(x.text for x in limits)], name="statement")
    table = pd.DataFrame(rows, index).assign(confidence=chances)
    design = _as_frame(law, space, point[None, : len(space.columns)]).to_dict("records")[0]
    values = dict(zip(plan.given, point, strict=True))
    for k, rule in ((k, law.rules[k]) for k in space.columns):
        if rule.only_if in values and values[rule.only_if] not in rule.only_at:
            design[law.names[k]] = np.nan
    warnings = [warning for x in statements for warning in x.warnings]
    warnings += [*plan.warnings, *point_warnings(law, plan.given, point[None])]
    warnings += reach_warnings(law, shared, asked, judged, quiet=best.violation == 0)
    warnings += _between_levels(law, space, point)
    if region.excess(np.array(best.u)) > 0:
        kept = some_names(list(map(repr, dict.fromkeys(region.texts))))
        warnings.append(f"No design was found that keeps {kept}. This is the nearest.")
    elif best.violation > 0 and not limits:
        warnings.append("No design was found at which runs are likely to succeed.")
    elif best.violation > 0:
        worst = table.confidence.iloc[1:].argmin() + 1
        warnings.append(
            f"No design meets the constraints with {100 * confidence:g}% confidence. This is the "
            f"nearest: {index[worst]!r} holds there with {chances[worst]:.0%}"
            + (", less an allowance for the search." if chances[worst] > confidence else ".")
        )
    optimum = Optimum(design, bool(best.violation == 0), table, profiles)
    return finished(optimum, OPTIMUM, model, warnings, seed=seed, aim=aim, confidence=confidence)


def _constraints(
    texts: list[Any], vocabulary: Vocabulary, law: FittedLaw
) -> tuple[list[Constraint], list[Limit]]:
    """Those on statements, and the linear ones."""
    constraints, linear = [], []
    for text in texts:
        try:
            constraints.append(parse_constraint(text, vocabulary, "subject_to"))
        except PlomError as error:
            try:
                linear += (own := parse_limits(text, law.names))
            except (ValueError, AttributeError):
                raise error from None
            if any(law.types[k].kind == "category" for x in own for k in x.columns):
                raise
    return constraints, linear


def _eased(problem: Problem) -> Problem:
    """The search takes a far quantile for a nearer one. Backing off then makes up the rest."""
    statements = [
        replace(x, level=float(np.clip(x.level, FAR, 1 - FAR))) for x in problem.asked.statements
    ]
    count = min(problem.count, points_for(FAR))
    return replace(problem, asked=replace(problem.asked, statements=statements), count=count)


def _between_levels(law: FittedLaw, space: Space, point: Vector) -> list[str]:
    factors = factors_of(law)
    names = [
        law.names[k]
        for k, value in zip(space.columns, point, strict=False)
        if k in factors and not np.isclose(value, law.rules[k].values, atol=0).any()
    ]
    return [
        f"This design lies between the table's levels of {some_names(list(map(repr, names)))}. "
        f"Where only those levels can be built, say so in `rules`, as in {name}=levels."
        for name in names[:1]
    ]


def _problem(region: Region, asked: Asked, constraints: list[Constraint], aim: str) -> Problem:
    searched = [x.searched for x in constraints]
    statements: list[Statement] = [asked.statements[0], *(x for x, _ in searched)]
    levels = [x.level for x in statements] + [
        x.limit for x in constraints if x.statement.kind == "P"
    ]
    signs = np.where([aim == "minimize", *(x.at_most for x in constraints)], 1.0, -1.0)
    limits, count = (
        np.array([0.0, *(x for _, x in searched)]),
        max(points_for(min(p, 1 - p)) for p in levels),
    )
    return Problem(
        region, replace(asked, statements=statements), limits, signs, count, np.ones(len(signs))
    )


class _Cautious:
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
            each = 1 - (1 - self._confidence) / shares if self._confidence > 0.5 else 0.5
            least = np.array([x.least(each) for x in slacks])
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


def _with_trends(shared: Setup, item: tuple[Problem, Matrix, int]) -> Vector:
    """A design's figures by a plausible model's trends, and the best one's inputs and residuals."""
    (problem, u, number), plan = item, shared.plan
    draws = PlausibleModel(plan, 0).draws(plan.points(problem.count))
    return problem.figures(PlausibleModel(plan, number), draws, u)[0]


def _as_frame(law: FittedLaw, space: Space, designs: Matrix) -> pd.DataFrame:
    names, rules = ([by_column[k] for k in space.columns] for by_column in (law.names, law.types))
    factors = factors_of(law)
    rules = [Rule() if k in factors else x for k, x in zip(space.columns, rules, strict=True)]
    return as_frame(designs, tuple(names), tuple(rules))  # type: ignore[arg-type]


def _profiles(
    tasks: Tasks, shared: Setup, law: FittedLaw, problem: Problem, best: Candidate
) -> pd.DataFrame:
    space, lines, parts = problem.space, [], []
    for k, levels in enumerate(space.levels):
        steps = (
            (np.arange(len(levels)) + 0.5) / len(levels)
            if len(levels)
            else np.linspace(0, 1, _PROFILE)
        )
        u = np.tile(best.u, (len(steps) + 1, 1))
        u[1:, k] = steps
        u = space.rounded(problem.region.equalities().projected(u, fixed=k))
        lines.append(u[np.unique(space.design(u)[:, k], return_index=True)[1]])
    seconds = shared.plan.seconds(_PROFILE * problem.count)
    profiles = tasks.map(_along, [(problem, u) for u in lines], seconds)
    for k, (u, (objective, figures)) in enumerate(zip(lines, profiles, strict=True)):
        values = _as_frame(law, space, space.design(u)).iloc[:, k]
        feasible = (figures[:, 1:] + best.margins <= search.MISS).all(axis=1)
        feasible &= problem.region.excess(u) <= search.MISS
        cells = {"at": values.astype(object), "objective": objective, "feasible": feasible}
        parts.append(pd.DataFrame({"column": values.name, **cells}))
    return pd.concat(parts, ignore_index=True)


def _along(shared: Setup, item: tuple[Problem, Matrix]) -> tuple[list[float], Matrix]:
    """The objective in its own units, and the search's figures."""
    (problem, u), model = item, PlausibleModel(shared.plan, 0)
    draws, asked = model.draws(shared.plan.points(problem.count)), problem.asked
    given = np.hstack([problem.space.values(u), np.tile(asked.given, (len(u), 1))])
    objective = replace(asked, statements=asked.statements[:1])
    values = (objective.values(model, draws, x[None])[0] for x in given)
    return [asked.statements[0].of(x) for x in values], problem.figures(model, draws, u)
