"""Designs as a table, and the objective as each column of the best one changes alone."""

from dataclasses import replace

import numpy as np
import pandas as pd

from plom_dist.answers import search
from plom_dist.answers.judge import Setup
from plom_dist.answers.search import Candidate, Problem
from plom_dist.answers.space import Space, factors_of
from plom_dist.arrays import Matrix
from plom_dist.columns.rules import Rule
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.plausible import PlausibleModel
from plom_dist.parallel.tasks import Tasks
from plom_dist.runs.frames import as_frame

_PROFILE = 25  # designs along each column, for the figure


def designs_frame(law: FittedLaw, space: Space, designs: Matrix) -> pd.DataFrame:
    names, rules = ([by_column[k] for k in space.columns] for by_column in (law.names, law.types))
    factors = factors_of(law)
    rules = [Rule() if k in factors else x for k, x in zip(space.columns, rules, strict=True)]
    return as_frame(designs, tuple(names), tuple(rules))  # type: ignore[arg-type]


def profiles_at(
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
        values = designs_frame(law, space, space.design(u)).iloc[:, k]
        feasible = (figures[:, problem.goals :] + best.margins <= search.MISS).all(axis=1)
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
