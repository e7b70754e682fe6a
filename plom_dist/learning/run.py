"""`learn`: from a table to the Model whose rows are most like new real ones."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from plom_dist import checks
from plom_dist.arrays import Array, spreads
from plom_dist.build_model import refit
from plom_dist.chains.seeds import check_seed
from plom_dist.errors import PlomError, log, warned
from plom_dist.fitting.run import announced, fit
from plom_dist.generators.base import MAX_STEPS, chosen_dynamics
from plom_dist.generators.declared import Declared
from plom_dist.generators.learned import Learned, Setting, unlogged
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.search import Roles, by_known_rows, find_structure, table_of
from plom_dist.law.structure import Structure
from plom_dist.law.surrogate import Surrogate
from plom_dist.law.trials import Trials
from plom_dist.learning import choices
from plom_dist.learning.contest import Contest, choose
from plom_dist.learning.found_bounds import within_reach
from plom_dist.learning.inputs import stated, without_marks
from plom_dist.learning.request import (
    check_failed,
    check_trends,
    failed_rows,
    gap_warnings,
    structure_warnings,
)
from plom_dist.learning.roles import on_trends, prepared, with_chosen
from plom_dist.method.dynamics import Dynamics
from plom_dist.method.partition import Partition
from plom_dist.model import Model, encoding_of, with_warnings, without_basis
from plom_dist.parallel.backend import worker_count
from plom_dist.parallel.tasks import Tasks
from plom_dist.run_options import DEFAULTS, DrawOptions
from plom_dist.validation.folds import FEWEST_ROWS, FOLDS, folds_of, thinned
from plom_dist.validation.relations import trend_errors
from plom_dist.validation.run import scores_on_folds

# Rows. A fold's cost grows as their square, and so many already give a mismatch to about 0.02.
_CHOSEN_ON, _SCORED_ON = 1000, 2000
_MOST_COLUMNS = 30_000  # each takes about 10 ms on the folds, so these take five minutes


def learn(
    data: Any,
    *,
    inputs: Any = None,
    correlation: Any = None,
    limits: str | Sequence[str] | None = None,
    axes: Any = None,
    responses: str | Sequence[str | int] | None = None,
    groups: str | Sequence[Any] | None = None,
    failed: int | str | Sequence[int] | None = None,
    steps: int | None = None,
    dynamics: Dynamics | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = False,
    **fixed: Any,
) -> Model:
    """Make the best Model that we can from a table, judged on rows that are held out.

    It finds the columns' rules, the responses that follow from other columns, and the groups of
    inputs that are independent. It chooses the logarithms, the components, m, the steps, a
    partition, and whether responses come from their trends. `Model.learned` has the findings, the
    choices, and their score on held-out rows. It warns if the originals score better, or a
    relation is broken.

    Parameters
    ----------
    data : pandas.DataFrame or array_like
        The table, as for `fit`. A response may be empty in some rows, and a row without any is a
        run that failed. An input may be empty at levels of another at which it does not apply.
    inputs : str, sequence, mapping or path, optional
        The columns that the simulator was given. All others are then responses. A mapping gives
        each one's law: a text such as "normal(10, 1.5)", levels with their chances, a distribution
        of scipy.stats, or None to learn it. A .toml file may hold this and the next three.
    correlation : mapping or pandas.DataFrame, optional
        Rank correlations between inputs with laws, such as ``{("load", "span"): 0.5}``.
    limits : str or sequence of str, optional
        Linear limits that the inputs keep, such as "a + b + c == 1" or "inner <= outer".
    axes : mapping, optional
        The places of a curve's columns, if their names do not tell: ``{"u_*": times}``.
    responses : str or sequence, optional
        In place of `inputs`: the columns that follow from the others. ``[]`` for none.
    groups : str or sequence, optional
        Lists of inputs that depend on each other, such as ``[["Fx", "Fy"]]``. Every other input is
        independent of all. ``[]`` makes them all so.
    failed : int, str or sequence, optional
        Further rows of runs that failed, from 1, such as ``[7, 71]`` or ``"7,70-72"``. Their
        responses are ignored. Any other row far off a trend counts as a true, rare result.
    steps : int, optional
        Fixes the steps of each chain.
    dynamics : Dynamics, optional
        How the chains move.
    seed : int, optional
        Of the folds and their chains. By default 0, so that a table always gives the same Model.
    workers : int, optional
        Local threads, instead of the Client or all cores.
    progress : bool
        Show a progress bar.
    fixed : optional
        Any keywords of `fit`, which then stay as given: `m`, `pca_tol`, `log` or `partition`
        (``[]`` for none), `bounds` or `categories`, say. `rules` is "auto" unless it is given.

    Returns
    -------
    Model

    Examples
    --------
    >>> scores = plom.learn(data, steps=3).learned["mismatch"]
    >>> scores["learned"] < scores["originals"]
    True
    """
    usual: dict[str, Any] = (fit.__kwdefaults__ or {}) | {"rules": "auto"}
    for name in fixed.keys() - usual.keys():
        raise TypeError(f"learn() got an unexpected keyword argument {name!r}")
    seed = check_seed(seed or 0)
    steps = steps if steps is None else checks.count(steps, "steps", most=MAX_STEPS)
    if workers is not None:
        worker_count(workers)
    given = {name for name, value in fixed.items() if value is not None and value is not False}
    usual.update({name: x for name, x in fixed.items() if name in given or name == "rules"})
    told = stated(inputs, correlation, limits, axes)
    data, marked = without_marks(data)
    first, request, declared, notes = prepared(data, told, responses, groups, failed, usual)
    request, declared = with_chosen(first, request, declared, marked)
    dynamics = Dynamics() if dynamics is None else dynamics
    chosen_dynamics(first, dynamics)
    logs, m = tuple(np.flatnonzero(encoding_of(first).logged).tolist()), fixed.get("m")

    has_gaps = bool(request.failed or request.empty)
    failed = tuple(sorted({*request.failed, *failed_rows(first.n_samples, failed)}))
    request = request._replace(unlogged=unlogged(first, given), failed=failed)
    needs_trends = bool(request.responses or request.groups is not None or request.failed)
    if first.partition and needs_trends:
        raise PlomError(
            "`inputs`, `responses`, `groups` and `failed` make rows from trends, and `partition` "
            "from each group's own chains. Give only the one or the other."
        )
    asked = {"steps": steps, "responses": request.responses, "groups": request.groups}
    asked["failed"] = request.failed or None
    given |= {name for name, value in asked.items() if value is not None}

    folds, safe = folds_of(first.data, seed), Setting(logs, m, steps or choices.SAFE_STEPS)
    chosen = Learned(safe, dynamics, seed, (), False, {}, None, tuple(sorted(given)))
    if folds is None and told.inputs is None and not (has_gaps or marked):
        check_failed(request, None)
        warning = (
            f"There are too few rows to hold any out: it takes {FEWEST_ROWS} distinct ones. So "
            "the settings are safe ones, not chosen ones, and nothing shows that learning helps."
        )
        unchecked = {"verdict": "unchecked", "summary": warning}
        return _told(first, Declared.of(replace(chosen, scores=unchecked), declared), (warning,))

    if first.n_features > _MOST_COLUMNS:
        raise PlomError(
            f"Learning takes at most {_MOST_COLUMNS:,} columns, and there are "
            f"{first.n_features:,}. Leave some out, as by thinning a curve, or use fit alone."
        )
    place: dict[str, Any] = {"workers": workers, "progress": progress}
    structure = by_known_rows(first, request, partial(_structure, first, place=place))
    if told.inputs is not None or has_gaps or marked:
        check_trends(structure)
    check_failed(request, structure)
    # No chain counts where every input has a law, or its law is that of only some rows.
    contested = not (folds is None or marked or {*structure.inputs} <= {*declared.columns})
    works: list[Any] = [partial(FittedLaw.trend, response=x) for x in structure.responses]
    if contested and folds is not None and not has_gaps:
        works.insert(0, partial(_other_fits, given=given, folds=folds, structure=structure))
    law = FittedLaw(without_basis(first), structure, request)
    with Tasks(law, label="Fitting trends", **place) as tasks:
        results = tasks.run(works)
    others, partition = results.pop(0) if contested and not has_gaps else ({}, None)
    if (opened := within_reach(first, declared, results)) is not first:
        first, law = opened, FittedLaw(without_basis(opened), structure, request)
        others, results = {}, list(law.trends)
    model = first = on_trends(first, structure, (*results,)) if has_gaps else first
    chosen = replace(chosen, structure=structure, surrogates=(*results,))
    if contested and folds is not None:
        law = FittedLaw(without_basis(first), structure, request, stored=chosen.surrogates)
        variants = {logs: first} | others
        settings = choices.trend_candidates(variants, m, steps)
        settings *= structure.is_usable and not first.partition
        if not (settings and (needs_trends or any(x.only_at for x in law.rules))):
            settings += choices.candidates(variants, m, steps)
        settings += choices.partition_candidates(variants, m, steps) * bool(partition)
        sent = {logs: law.model} | {key: without_basis(x) for key, x in others.items()}
        contest = Contest(sent, thinned(folds, _CHOSEN_ON), law, dynamics, seed, partition)
        best, picks = choose(contest, settings, place)
        model = variants[best.log]
        if best.partition:
            model = refit(model, np.arange(model.n_samples), partition=partition)
        restores, surrogates = model.pca_tol != first.pca_tol, chosen.surrogates * best.trend
        chosen = replace(
            chosen, setting=best, picks=picks, restores=restores, surrogates=surrogates
        )
    else:
        safe = safe._replace(trend=True)
        chosen = replace(chosen, setting=safe, picks=(safe,) * FOLDS)
    if folds is None or has_gaps or declared.unlike_table:
        why = "cannot be compared with enough whole ones"
        why = "follow the declared laws" if declared.columns else why
        scores, faults = _unscored(model, chosen.surrogates, why), list[str]()
    else:
        scores, faults = _scores(chosen.given_to(model), structure, place)
    notes += gap_warnings(model, structure)
    warnings = (
        notes + structure_warnings(model, request, structure, scores["trend_errors"]) + faults
    )
    return _told(model, Declared.of(replace(chosen, scores=scores), declared), tuple(warnings))


def learn_trends(data: Any, inputs: Any, *, workers: int | None, **fixed: Any) -> Model:
    """With the trends of `learn`, but without its choice and its score of the chains."""
    told, usual = stated(inputs, None, None, None), (fit.__kwdefaults__ or {}) | fixed
    first, request, declared, notes = prepared(data, told, None, None, None, usual)
    place: dict[str, Any] = {"workers": workers, "progress": False}
    check_trends(structure := _structure(first, request, place))
    law = FittedLaw(without_basis(first), structure, request)
    with Tasks(law, label="Fitting trends", **place) as tasks:
        trends = tasks.run([partial(FittedLaw.trend, response=x) for x in structure.responses])
    safe = Setting((), None, choices.SAFE_STEPS, trend=True)
    scores = _unscored(first, (*trends,), "were not scored")
    chosen = Learned(safe, Dynamics(), 0, (safe,) * FOLDS, False, scores, structure, ("responses",))
    notes += structure_warnings(first, request, structure, scores["trend_errors"])
    chosen = Declared.of(replace(chosen, surrogates=(*trends,)), declared)
    return with_warnings(chosen.given_to(first), (*warned(notes),))


def _scores(model: Model, structure: Structure, place: Any) -> tuple[dict[str, Any], list[str]]:
    """With their warnings."""
    options = cast(DrawOptions, DEFAULTS | place)
    validation = scores_on_folds(model, options, _SCORED_ON, "Scoring the choice")
    scores = {
        name: validation[name].to_series().to_dict() for name in ("mismatch", "novelty", "auc")
    }
    scores |= {name: validation.attrs[name] for name in ("verdict", "summary")}
    if model.n_samples > _SCORED_ON:
        scores["summary"] += f" That is on {_SCORED_ON:,} of the rows; `validate` takes all."
    scores["trend_errors"] = trend_errors(validation, structure)
    if scores["mismatch"]["learned"] > scores["mismatch"]["originals"]:
        return scores, [f"The originals scored better than the learned rows. {scores['summary']}"]
    return scores, [scores["summary"]] * bool(validation.attrs["faults"])


def _unscored(model: Model, surrogates: tuple[Surrogate, ...], why: str) -> dict[str, Any]:
    """Where the table's rows are not what learned ones should be like, only trends are judged."""
    errors = {
        model.columns[x.columns[0]]: float(
            np.linalg.norm(x.regression.errors) / np.linalg.norm(spreads(model.data[:, x.columns]))
        )
        for x in surrogates
        if x.regression
    }
    summary = f"The learned rows {why}, so only their trends are judged on held-out rows."
    return {"verdict": "unchecked", "summary": summary, "trend_errors": errors}


def _structure(model: Model, request: Roles, place: dict[str, Any]) -> Structure:
    table = table_of(model, request)
    with Tasks(table, label="Finding responses", **place) as tasks:
        trials = Trials(table, partial(tasks.map, seconds=None), worker_count(place["workers"]))
        return find_structure(model, request, trials)


def _other_fits(
    law: FittedLaw, given: set[str], folds: Array, structure: Structure
) -> tuple[choices.Variants, Partition | None]:
    """The other variants, and any partition of the last of all."""
    others = choices.other_variants(law.model, given, folds)
    last = [law.model, *others.values()][-1]
    return others, choices.partition_to_try(last, given, structure)


def _told(model: Model, chosen: Learned, warnings: tuple[str, ...]) -> Model:
    model = with_warnings(chosen.given_to(model), warnings)
    words = chosen.description(model).settings["Learned"], chosen.scores["summary"]
    log.info("Chose %s. %s", *words, extra={"summarized": True})
    return announced(model)
