"""What a best design is to achieve, from the user's words to a Problem for the search."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from plom_dist.answers import search
from plom_dist.answers.estimate import as_list, given_points
from plom_dist.answers.failures import failing
from plom_dist.answers.functions import Functions
from plom_dist.answers.judge import FAR, Asked, Setup, plan_for, points_for, reaches_far
from plom_dist.answers.parser import Vocabulary, parse_constraint, parse_statement
from plom_dist.answers.region import Region
from plom_dist.answers.search import Problem
from plom_dist.answers.space import Space
from plom_dist.answers.statements import Constraint
from plom_dist.arrays import Matrix, spreads
from plom_dist.errors import PlomError
from plom_dist.generators.base import law_of
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.limits import Limit, parse_limits
from plom_dist.law.plausible import Plan
from plom_dist.model import Model
from plom_dist.parallel.tasks import Tasks

_RAREST_OF_A_FRONT = 1e-4  # the most points that a search takes have 26 in such a tail


@dataclass(frozen=True)
class Goals:
    aims: list[str]  # "minimize" or "maximize", for each goal
    limits: list[Constraint]
    asked: Asked  # the goals, the limits, and any chance that a run fails, as the user put them
    plan: Plan
    problem: Problem
    may_fail: bool

    @classmethod
    def of(
        cls,
        model: Model,
        minimize: Any,
        maximize: Any,
        over: Any,
        *,
        subject_to: Any,
        bounds: Any,
        given: Any,
        function: Any,
        seed: int,
    ) -> "Goals":
        aims = [
            (aim, goal)
            for aim, goals in (("minimize", minimize), ("maximize", maximize))
            for goal in (() if goals is None else as_list(goals, aim))
        ]
        if not aims:
            raise PlomError("Give `minimize` or `maximize`, such as 'mean(cost)'.")
        law = law_of(model)
        functions, texts = Functions.of(law, function), as_list(subject_to, "subject_to")
        aims = [(aim, functions.as_text(goal)) for aim, goal in aims]
        vocabulary = functions.vocabulary(law, [*(text for _, text in aims), *texts])
        goals = [parse_statement(text, vocabulary, aim) for aim, text in aims]
        if len({(x.kind, x.subject, x.level) for x in goals}) < len(goals):
            raise PlomError("A goal is given twice, in `minimize` or `maximize`.")
        limits, linear = _constraints(texts, vocabulary, law)
        statements = [*goals, *(x.statement for x in limits), *failing(law)]
        space, (fixed, points) = Space.of(law, over, bounds), given_points(model, given)
        if len(points) > 1 or {*fixed} & {*space.columns}:
            raise PlomError("`given` takes one value for each name, and none of those in `over`.")
        plan = plan_for(law, (*space.columns, *fixed), statements, functions, seed)
        region = Region.of(law, space, dict(zip(fixed, points[0], strict=True)), linear)
        every = limits + [Constraint(x.text, x, True, 0.5) for x in failing(law)]
        asked, ways = Asked(statements, functions, points[0]), [aim for aim, _ in aims]
        return cls(
            ways, limits, asked, plan, _problem(region, asked, ways, every), bool(law.failure)
        )

    def screened(self, tasks: Tasks, confidence: float) -> tuple[Problem, Matrix, Matrix]:
        """The Problem to search, designs all over its region, and their figures in spreads."""
        is_far = reaches_far(Setup(self.plan)) and len(self.aims) == 1
        problem = _eased(self.problem) if is_far else self.problem
        u, figures = search.screen(tasks, self.plan, problem)
        if self.may_fail:  # some may whatever the design, as when a node goes down
            allowed = logit(min(expit(figures[:, -1].min()) + (1 - confidence) / 2, 0.999))
            problem = replace(problem, limits=np.append(problem.limits[:-1], allowed))
            figures[:, -1] -= allowed
        problem = replace(problem, scales=spreads(figures))
        return problem, u, figures / problem.scales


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


def _problem(region: Region, asked: Asked, aims: list[str], limits: list[Constraint]) -> Problem:
    searched = [x.searched for x in limits]
    statements = [*asked.statements[: len(aims)], *(x for x, _ in searched)]
    levels = [x.level for x in statements] + [x.limit for x in limits if x.statement.kind == "P"]
    if len(aims) > 1 and min(min(p, 1 - p) for p in levels) < _RAREST_OF_A_FRONT:
        raise PlomError(
            f"With several goals, a probability under {_RAREST_OF_A_FRONT:g} is out of reach. "
            "Keep one goal, and make a limit of each other one."
        )
    signs = np.where([*(x == "minimize" for x in aims), *(x.at_most for x in limits)], 1.0, -1.0)
    ends = np.array([0.0] * len(aims) + [x for _, x in searched])
    count, asked = (
        max(points_for(min(p, 1 - p)) for p in levels),
        replace(asked, statements=statements),
    )
    return Problem(region, asked, ends, signs, count, np.ones(len(signs)), len(aims))
