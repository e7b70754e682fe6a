"""`suggest`: the next runs, for a goal."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plom_dist import checks
from plom_dist.answers import search
from plom_dist.answers.common import documented, finished, start
from plom_dist.answers.estimate import as_list, given_points, statements_of
from plom_dist.answers.functions import Function, Functions
from plom_dist.answers.goals import Goals
from plom_dist.answers.judge import Asked, Setup, plan_for
from plom_dist.answers.rare import FarTail, Proposal, in_cube
from plom_dist.answers.statements import Statement
from plom_dist.arrays import Array, Matrix, Vector, one_blas_thread, some_of, spreads
from plom_dist.campaigns.gains import Doubted, chosen_points
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.errors import PlomError
from plom_dist.generators.base import law_of
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.limits import broken
from plom_dist.law.plan import plan_of
from plom_dist.law.plausible import Draws, Plan, PlausibleModel
from plom_dist.learning.inputs import CHOSEN
from plom_dist.model import Model
from plom_dist.parallel.tasks import Tasks
from plom_dist.report.text import table
from plom_dist.runs.frames import whole_frame
from plom_dist.runs.origin import ResultKind

_POOL, _TRENDS, _NOISES = 2**12, 96, 6  # points; plausible trends at each, and residuals
_MOST_RUNS = 500  # of a batch: a third of the points that are weighed against each other
_MOST_RESPONSES = 6  # that stand for all, where there is no goal
_WIDE = 1.5  # the spread of the pool's normal scores, for a goal that no tail decides
_OPTIMA, _RIVALS, _NEAR = (
    8,
    24,
    0.04,
)  # plausible optima; their starts; the pool's scatter, of a range
_EXACT = 1e-11  # of a value: plausible trends that agree so well differ only by rounding
_RISKIER = 0.15  # than the safest point, a run may be to fail


@documented
def suggest(
    model: Model,
    *,
    count: int = 10,
    of: str | Function | Sequence[str | Function] | None = None,
    minimize: str | Function | None = None,
    maximize: str | Function | None = None,
    over: str | Sequence[str | int] | None = None,
    subject_to: str | Sequence[str] = (),
    bounds: Mapping[Any, Any] | None = None,
    given: Mapping[Any, Any] | None = None,
    function: Function | Mapping[str, Function] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Choose the next runs: for a statement, for a best design, or else for better predictions.

    They keep the limits among the inputs, repeat no run, and avoid where runs fail.

    Parameters
    ----------
    model : Model
        What `learn` returns, or any other Model with responses.
    count : int
        The runs.
    of : str, callable or sequence of them, optional
        The goal, as for `estimate`.
    minimize, maximize, over, subject_to, bounds : optional
        Or the goal, as for `optimize`.
    given : mapping, optional
        A fixed value for some inputs.
    function : callable or mapping, optional
        As for `estimate`.
    $answer_options

    Returns
    -------
    pandas.DataFrame
        The table's columns, with the responses empty, and the most useful run first. If an input's
        law is learned, a last column marks the runs as chosen, so that `learn` keeps them out of
        that law. ``attrs["left"]`` is the share of the trends' doubt that they should leave.

    Examples
    --------
    >>> runs = plom.design({"a,b": "normal(0, 1)"}, count=20).eval("y = a + b**2")
    >>> plom.suggest(plom.learn(runs, inputs={"a,b": "normal(0, 1)"}), of="P(y > 5)").shape
    (10, 3)
    """
    seed, count = start(model, seed, workers), checks.count(count, "count", most=_MOST_RUNS)
    law, for_design = law_of(model), minimize is not None or maximize is not None
    if not law.structure.responses:
        raise PlomError("No column is a response, so no run can be planned. Name the `inputs`.")
    limited = bool(bounds or as_list(subject_to, "subject_to"))
    check_goal(of, over, for_design=for_design, limited=limited)
    place: dict[str, Any] = {"workers": workers, "progress": progress}
    rng = generator(seed, Purpose.DESIGN, len(model.data))
    if for_design:
        asked = {"subject_to": subject_to, "bounds": bounds, "given": given, "function": function}
        goal = _for_design(
            law, Goals.of(model, minimize, maximize, over, **asked, seed=seed), place, rng
        )
    else:
        goal = _for_statements(model, law, of, given, function, seed)
    inputs = law.structure.inputs
    for k in (k for k in goal.plan.given if k not in inputs):
        raise PlomError(f"{law.names[k]!r} is a response, and a run can only be given inputs.")
    with one_blas_thread():
        pool = _pool(law, goal, seed, rng)
    with Tasks(pool, label="Choosing runs", **place) as tasks:
        draws = np.array(tasks.map(_plausible, range(1, _TRENDS + 1), pool.plan.seconds(_POOL)))
    with one_blas_thread():
        picks, left = _chosen(law, goal, pool, draws, count, rng)
    rows = np.tile(law.model.data[0], (len(picks), 1))
    rows[:, inputs] = pool.inputs[picks]
    runs = whole_frame(rows, tuple(law.names), law.types)
    runs[[law.names[k] for x in law.structure.responses for k in x.columns]] = np.nan
    if not {*inputs} <= {*law.declared.columns}:
        runs[CHOSEN] = 1
    fewer = f"Only {len(runs)} new runs are left within the inputs' levels and limits."
    goals = [x.text for x in goal.asked.statements] if for_design or of is not None else []
    warnings = [*goal.plan.warnings, *[fewer] * (len(runs) < count)]
    return finished(runs, _SUGGESTION, model, warnings, seed=seed, left=left, goals=goals)


def check_goal(of: Any, over: Any, *, for_design: bool, limited: bool) -> None:
    if (for_design and of is not None) or for_design != (over is not None):
        raise PlomError("Give one goal: `of`, or `over` with `minimize` or `maximize`, or none.")
    if limited and not for_design:
        raise PlomError("`subject_to` and `bounds` go with `minimize` or `maximize`.")


class _Goal(NamedTuple):
    asked: Asked
    plan: Plan
    given: Matrix  # (1 or the pool's points, the Plan's given columns)
    edges: list[float | None]  # of each statement's values, if only their side of that counts


def _for_statements(
    model: Model, law: FittedLaw, of: Any, given: Any, function: Any, seed: int
) -> _Goal:
    functions, (fixed, points) = Functions.of(law, function), given_points(model, given)
    if len(points) > 1:
        raise PlomError("`given` takes one value for each name.")
    if of is None:
        responses = [k for x in law.structure.responses for k in x.columns]
        statements = [
            Statement(law.names[responses[k]], "mean", responses[k])
            for k in some_of(len(responses), _MOST_RESPONSES)
        ]
    else:
        statements = statements_of(law, functions, of)
    plan = plan_for(law, fixed, statements, functions, seed)
    return _Goal(Asked(statements, functions, points[0]), plan, points, [None] * len(statements))


def _for_design(
    law: FittedLaw, goals: Goals, place: dict[str, Any], rng: np.random.Generator
) -> _Goal:
    """The pool lies about the designs that are best by some plausible trends."""
    if len(goals.aims) > 1:
        raise PlomError("Runs are chosen for one goal. Make a limit of each other one.")
    with Tasks(Setup(goals.plan), label="Searching", **place) as tasks:
        problem, u, figures = goals.screened(tasks, confidence=0.7)
        merits = figures[:, 0] + search.PENALTY * (
            figures[:, 1:].clip(0).sum(axis=1) + problem.region.excess(u)
        )
        items = [(problem, u[np.argsort(merits)[:_RIVALS]], k) for k in range(_OPTIMA)]
        optima = np.array(tasks.map(_optimum, items, None))
    near = optima[rng.integers(_OPTIMA, size=_POOL)]
    near = (
        near
        + _NEAR
        * rng.standard_normal(near.shape)
        * rng.random((_POOL, 1))
        * 2
        * ~problem.space.listed
    )
    near = problem.space.rounded(problem.region.projected(near.clip(0, 1)))
    near = np.where(problem.region.excess(near)[:, None] > 0, optima[0], near)
    given = np.hstack([problem.space.design(near), np.tile(goals.asked.given, (_POOL, 1))])
    statements = [x for x in goals.asked.statements if x.kind != "chance"]
    edges = [None, *(x.limit if x.statement.kind == "quantile" else None for x in goals.limits)]
    first = np.append(problem.space.design(optima[0]), goals.asked.given)
    return _Goal(replace(goals.asked, statements=statements, given=first), goals.plan, given, edges)


def _optimum(shared: Setup, item: tuple[search.Problem, Matrix, int]) -> Vector:
    problem, rivals, number = item
    model = PlausibleModel(shared.plan, number)
    figures = problem.figures(model, model.draws(shared.plan.points(problem.count // 8)), rivals)
    start = rivals[(figures[:, 0] + search.PENALTY * figures[:, 1:].clip(0).sum(axis=1)).argmin()]
    rough = replace(problem, count=problem.count // 4)
    return np.array(
        search.local_optimum(
            shared, (rough, start, np.zeros(figures.shape[1] - 1), False), number
        ).u
    )


class _Pool(NamedTuple):
    """What travels once to each worker."""

    plan: Plan  # given all the inputs
    asked: Asked
    inputs: Matrix
    logs: Vector  # the weights of those, by the inputs' law
    u: Matrix

    def values(self, model: PlausibleModel, residuals: Array | None = None, **how: bool) -> Matrix:
        """(statements, points). Without `residuals`, of the trends alone."""
        if residuals is None:
            residuals = np.zeros((1, sum(x.residuals.shape[1] for x in self.plan.surrogates)))
        return self.asked.values(model, Draws({}, residuals, self.u), self.inputs, **how)


def _pool(law: FittedLaw, goal: _Goal, seed: int, rng: np.random.Generator) -> _Pool:
    """Half of it is wide, and half lies in the tails that decide any statement."""
    inputs, asked = law.structure.inputs, goal.asked
    needed = asked.functions.sources({k for x in asked.statements for k in x.columns})
    best = PlausibleModel(plan := plan_of(law, goal.plan.given, {*inputs, *needed}, seed=seed), 0)
    dimension = sum(plan.dimensions)
    parts = [Proposal(np.zeros((2, dimension)), np.array([1.0, _WIDE]), np.full(2, 0.5))]
    for k, statement in enumerate(asked.statements):
        if statement.kind in ("P", "quantile"):

            def values_at(u: Matrix, k: int = k) -> Vector:
                return asked.values(best, best.draws(u), asked.given[None])[k]

            tail = FarTail.of(statement, values_at(plan.points(_POOL)))
            parts += [
                Proposal.wide(dimension),
                tail.adapted(Proposal.wide(dimension), values_at, rng),
            ]
    scores, logs = Proposal.joined(parts).draw(_POOL, rng)
    columns = best.columns(best.draws(in_cube(scores)), goal.given, inputs, fold=True)
    points = np.column_stack([np.broadcast_to(columns[k], _POOL) for k in inputs])
    whole = plan_for(law, inputs, asked.statements, asked.functions, seed)
    return _Pool(whole, asked, points, logs, rng.random((_POOL, len(whole.surrogates))))


def _plausible(pool: _Pool, number: int) -> Matrix:
    return pool.values(PlausibleModel(pool.plan, number))


def _chosen(
    law: FittedLaw, goal: _Goal, pool: _Pool, draws: Array, count: int, rng: np.random.Generator
) -> tuple[Array, float]:
    model, inputs = PlausibleModel(pool.plan, 0), law.structure.inputs
    best, residuals = pool.values(model), model.draws(pool.plan.points(8)).residuals[:_NOISES]
    noise, unsure = (
        np.mean(
            [np.square(pool.values(model, x[None], unsure=wide) - best) for x in residuals], axis=0
        )
        for wide in (False, True)
    )
    doubted = []
    for k, (statement, edge) in enumerate(zip(pool.asked.statements, goal.edges, strict=True)):
        if statement.kind == "P":
            edge = 0.0
        elif statement.kind == "quantile" and edge is None:
            edge = FarTail.of(statement, best[k]).answer(best[k], pool.logs)
        if draws[:, k].std(axis=0).max() > _EXACT * np.abs(best[k]).max():
            doubted.append(
                Doubted.of(draws[:, k], best[k], unsure[k] - noise[k], noise[k], pool.logs, edge)
            )
    if not doubted:  # exact trends leave only the gaps between the rows to go by
        doubted = [
            Doubted.of(0 * draws[:, 0], best[0], np.ones(_POOL), np.zeros(_POOL), pool.logs, None)
        ]
    worth = (
        ~np.broadcast_to(broken(law.limits, dict(zip(inputs, pool.inputs.T, strict=True))), _POOL)
        * 1.0
    )
    if law.failure:
        chances = law.failure.chances(pool.inputs)
        worth = worth * (1 - chances) * (chances <= chances.min() + _RISKIER)
    known = law.with_idle(inputs, law.model.data[:, inputs])
    unit = spreads(known)
    return chosen_points(
        doubted, law.with_idle(inputs, pool.inputs) / unit, known / unit, worth, count, rng
    )


def _lines(runs: pd.DataFrame) -> list[str]:
    shown = runs.dropna(axis=1, how="all").drop(columns=CHOSEN, errors="ignore").iloc[:20, :8]
    about = " and ".join(runs.attrs["goals"]) or "the predictions"
    lines = [*table(list(shown), shown.to_numpy(object).tolist()), ""]
    lines.append(
        f"These {len(runs)} runs should narrow the trends' doubt about {about} to "
        f"some {runs.attrs['left']:.0%} of what it is."
    )
    marked = f"Keep the column {CHOSEN!r} in the table, or they will bend the inputs' law."
    return lines + [marked] * (CHOSEN in runs)


def _object(runs: pd.DataFrame) -> dict[str, Any]:
    return {x: runs.attrs[x] for x in ("seed", "left", "goals", "warnings")} | {
        "runs": runs.to_dict("records")
    }


_SUGGESTION = ResultKind("suggestion", _lines, _object)
