"""`learn`: from a table to the Model whose rows are most like new real ones."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from plom_dist import checks
from plom_dist.arrays import Array
from plom_dist.build_model import refit
from plom_dist.chains.seeds import check_seed
from plom_dist.errors import PlomError, log
from plom_dist.fitting.run import announced, fit, fit_quietly
from plom_dist.generators.base import MAX_STEPS, chosen_dynamics
from plom_dist.generators.learned import Learned, Setting, unlogged
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.search import Roles, find_structure, table_of
from plom_dist.law.structure import Structure
from plom_dist.law.trials import Trials
from plom_dist.learning import choices
from plom_dist.learning.contest import Contest, choose
from plom_dist.learning.request import check_failed, failed_rows, request_of, structure_warnings
from plom_dist.method.dynamics import Dynamics
from plom_dist.method.partition import Partition
from plom_dist.model import Model, encoding_of, with_warnings, without_basis
from plom_dist.parallel.backend import worker_count
from plom_dist.parallel.tasks import Tasks
from plom_dist.run_options import DEFAULTS, DrawOptions
from plom_dist.validation.folds import FEWEST_ROWS, folds_of, thinned
from plom_dist.validation.relations import trend_errors
from plom_dist.validation.run import scores_on_folds

# Rows. A fold's cost grows as their square, and so many already give a mismatch to about 0.02.
_CHOSEN_ON, _SCORED_ON = 1000, 2000
_MOST_COLUMNS = 30_000  # each takes about 10 ms on the folds, so these take five minutes


def learn(
    data: Any,
    *,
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
        The table, as for `fit`.
    responses : str or sequence, optional
        The columns that follow from the others, which are then the inputs. ``[]`` for none.
    groups : str or sequence, optional
        Lists of inputs that depend on each other, such as ``[["Fx", "Fy"]]``. Every other input is
        independent of all. ``[]`` makes them all so.
    failed : int, str or sequence, optional
        The rows of runs that failed, counted from 1, such as ``[7, 71]`` or ``"7,70-72"``. Their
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
    first = fit_quietly(data, **usual)
    dynamics = Dynamics() if dynamics is None else dynamics
    chosen_dynamics(first, dynamics)
    logs, m = tuple(np.flatnonzero(encoding_of(first).logged).tolist()), fixed.get("m")

    request = request_of(first, responses, groups)
    request = request._replace(unlogged=unlogged(first, given), failed=failed_rows(first, failed))
    needs_trends = bool(request.responses or request.groups is not None or request.failed)
    if first.partition and needs_trends:
        raise PlomError(
            "`responses`, `groups` and `failed` make rows from trends, and `partition` from each "
            "group's own chains. Give only the one or the other."
        )
    asked = {"steps": steps, "responses": request.responses, "groups": request.groups}
    asked["failed"] = request.failed or None
    given |= {name for name, value in asked.items() if value is not None}

    if (folds := folds_of(first.data, seed)) is None:
        check_failed(request, None)
        setting = Setting(logs, m, steps or choices.SAFE_STEPS)
        warning = (
            f"There are too few rows to hold any out: it takes {FEWEST_ROWS} distinct ones. So "
            "the settings are safe ones, not chosen ones, and nothing shows that learning helps."
        )
        unchecked = {"verdict": "unchecked", "summary": warning}
        return _told(
            first,
            Learned(setting, dynamics, seed, (), False, unchecked, None, tuple(sorted(given))),
            (warning,),
        )

    if first.n_features > _MOST_COLUMNS:
        raise PlomError(
            f"Learning takes at most {_MOST_COLUMNS:,} columns, and there are "
            f"{first.n_features:,}. Leave some out, as by thinning a curve, or use fit alone."
        )
    place: dict[str, Any] = {"workers": workers, "progress": progress}
    structure, bare = _structure(first, request, place), without_basis(first)
    check_failed(request, structure)
    works: list[Any] = [partial(FittedLaw.trend, response=x) for x in structure.responses]
    with Tasks(FittedLaw(bare, structure, request), label="Fitting trends", **place) as tasks:
        works.insert(0, partial(_other_fits, given=given, folds=folds, structure=structure))
        (others, partition), *trends = tasks.run(works)
    surrogates = tuple(trends)
    variants = {logs: first} | others
    with_trends = structure.is_usable and not first.partition
    settings = choices.trend_candidates(variants, m, steps) * with_trends
    if not (settings and needs_trends):
        settings += choices.candidates(variants, m, steps)
    settings += choices.partition_candidates(variants, m, steps) * bool(partition)
    law = FittedLaw(bare, structure, request, stored=surrogates)
    sent = {logs: bare} | {key: without_basis(x) for key, x in others.items()}
    contest = Contest(sent, thinned(folds, _CHOSEN_ON), law, dynamics, seed, partition)
    best, picks = choose(contest, settings, place)
    model = variants[best.log]
    if best.partition:
        model = refit(model, np.arange(model.n_samples), partition=partition)
    restores, options = model.pca_tol != first.pca_tol, DEFAULTS | place
    chosen = Learned(best, dynamics, seed, picks, restores, {}, structure, tuple(sorted(given)))
    chosen = replace(chosen, surrogates=surrogates * best.trend)
    validation = scores_on_folds(
        chosen.given_to(model), cast(DrawOptions, options), _SCORED_ON, "Scoring the choice"
    )
    scores = {
        name: validation[name].to_series().to_dict() for name in ("mismatch", "novelty", "auc")
    }
    scores |= {name: validation.attrs[name] for name in ("verdict", "summary")}
    if model.n_samples > _SCORED_ON:
        scores["summary"] += f" That is on {_SCORED_ON:,} of the rows; `validate` takes all."
    scores["trend_errors"] = trend_errors(validation, structure)
    warnings = structure_warnings(model, request, structure, scores["trend_errors"])
    if scores["mismatch"]["learned"] > scores["mismatch"]["originals"]:
        warnings.append(f"The originals scored better than the learned rows. {scores['summary']}")
    elif validation.attrs["faults"]:
        warnings.append(scores["summary"])
    return _told(model, replace(chosen, scores=scores), tuple(warnings))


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
