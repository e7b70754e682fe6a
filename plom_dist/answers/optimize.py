"""`optimize`: the best design, under constraints that hold with a stated confidence."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from plom_dist import checks
from plom_dist.answers import search
from plom_dist.answers.cautious import Cautious
from plom_dist.answers.common import documented, finished, start
from plom_dist.answers.estimate import point_warnings
from plom_dist.answers.findings import all_figures, reach_warnings
from plom_dist.answers.front import front_of
from plom_dist.answers.functions import Function
from plom_dist.answers.goals import Goals
from plom_dist.answers.judge import Asked, Setup, judge
from plom_dist.answers.optimum import OPTIMUM, Optimum
from plom_dist.answers.profiles import designs_frame, profiles_at
from plom_dist.answers.region import Region
from plom_dist.answers.search import Candidate
from plom_dist.answers.space import Space, factors_of
from plom_dist.answers.statements import Statement
from plom_dist.arrays import Matrix, Vector
from plom_dist.columns.rules import some_names
from plom_dist.errors import PlomError
from plom_dist.generators.base import law_of
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.table import Positions
from plom_dist.model import Model
from plom_dist.parallel.tasks import Tasks

_MOST_DESIGNS = 1000  # of a front: each takes a search of its own


@documented
def optimize(
    model: Model,
    *,
    over: str | Sequence[str | int],
    minimize: str | Function | Sequence[str | Function] | None = None,
    maximize: str | Function | Sequence[str | Function] | None = None,
    subject_to: str | Sequence[str] = (),
    bounds: Mapping[Any, Any] | None = None,
    given: Mapping[Any, Any] | None = None,
    confidence: float = 0.95,
    count: int = 40,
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
    minimize, maximize : str, callable or sequence of them, optional
        A statement as for `estimate`, such as ``mean(cost)``. With several goals, the result has a
        `front` of the designs that no other beats.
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
    count : int
        With several goals: the designs of the front, at most.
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
    if not 0.5 <= checks.finite_number(confidence, "confidence") < 1:
        raise PlomError(f"`confidence` must be at least 0.5 and below 1, not {confidence:g}.")
    count = checks.whole_number(count, "count", least=2, most=_MOST_DESIGNS)
    law, front = law_of(model), None
    wanted = Goals.of(
        model,
        minimize,
        maximize,
        over,
        subject_to=subject_to,
        bounds=bounds,
        given=given,
        function=function,
        seed=seed,
    )
    aims, limits, asked, plan, region = (
        wanted.aims,
        wanted.limits,
        wanted.asked,
        wanted.plan,
        wanted.problem.region,
    )
    goals, space, shared = list(asked.statements[: len(aims)]), region.space, Setup(plan)
    with Tasks(shared, label="Searching", workers=workers, progress=progress) as tasks:
        problem, u, figures = wanted.screened(tasks, confidence)
        if len(goals) > 1:
            front = front_of(tasks, shared, problem, u, figures, confidence, count)
            best, chances = front.knee, front.chances[front.place]
        else:
            cautious = Cautious(tasks, shared, problem, wanted.problem.asked, confidence)
            best = cautious.best(search.starts_among(u, figures, region))
            chances = np.array([x.chance_above_zero() for x in cautious.slacks(best)])
        fixed = asked.given
        point = np.append(space.design(np.array(best.u)), fixed)
        judged = judge(tasks, shared, asked := replace(asked, given=point))
        profiles = profiles_at(tasks, shared, law, problem, best)
    index = pd.Index([x.text for x in (*goals, *limits)], name="statement")  # type: ignore[attr-defined]
    table = pd.DataFrame(all_figures(law, plan, asked, judged), index)
    table.insert(3, "confidence", np.append([np.nan] * len(goals), chances[: len(limits)]))
    designs = space.design(front.u) if front else point[None, : len(space.columns)]
    given_rows = np.hstack([designs, np.tile(fixed, (len(designs), 1))])
    frame = _without_idle(designs_frame(law, space, designs), law, plan.given, given_rows)
    design = frame.to_dict("records")[front.place if front else 0]
    warnings = [warning for x in asked.statements for warning in x.warnings]
    warnings += [*plan.warnings, *point_warnings(law, plan.given, given_rows)]
    warnings += reach_warnings(law, shared, asked, judged, quiet=best.violation == 0)
    warnings += _between_levels(law, space, point) + _misses(region, best, table, confidence)
    optimum = Optimum(design, bool(best.violation == 0), table, profiles)
    attrs: dict[str, Any] = {"seed": seed, "aim": aims[0], "confidence": confidence}
    if front:
        optimum.front, attrs["aims"] = front.table(frame, goals, len(limits)), aims
        optimum.rows = _own_rows(law, asked, goals)
    return finished(optimum, OPTIMUM, model, warnings, **attrs)


def _without_idle(
    frame: pd.DataFrame, law: FittedLaw, columns: Positions, rows: Matrix
) -> pd.DataFrame:
    """With NaN where a chosen input does not apply. `rows` have the chosen and given `columns`."""
    for name, rule in zip(frame, (law.rules[k] for k in columns), strict=False):
        if rule.only_if in columns:
            frame[name] = frame[name].where(
                np.isin(rows[:, columns.index(rule.only_if)], rule.only_at)
            )
    return frame


def _own_rows(law: FittedLaw, asked: Asked, goals: list[Statement]) -> pd.DataFrame:
    """What the table's rows have of the goals. A spread or a probability is no row's."""
    known = law.prior or law
    data = np.where(known.structure.lacking(known.model.data.shape), np.nan, known.model.data)
    columns = asked.functions.completed(dict(enumerate(data[~np.isnan(data).any(axis=1)].T)))
    return pd.DataFrame(
        {x.text: x.values(columns) for x in goals if x.kind in ("mean", "quantile")}
    )


def _misses(region: Region, best: Candidate, table: pd.DataFrame, confidence: float) -> list[str]:
    if region.excess(np.array(best.u)) > 0:
        kept = some_names(list(map(repr, dict.fromkeys(region.texts))))
        return [f"No design was found that keeps {kept}. This is the nearest."]
    if best.violation == 0:
        return []
    if not len(chances := table.confidence.dropna()):
        return ["No design was found at which runs are likely to succeed."]
    return [
        f"No design meets the constraints with {100 * confidence:g}% confidence. This is the "
        f"nearest: {chances.idxmin()!r} holds there with {chances.min():.0%}"
        + (", less an allowance for the search." if chances.min() > confidence else ".")
    ]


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
