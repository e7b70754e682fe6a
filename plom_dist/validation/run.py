"""`validate`: refits on folds, and scores the learned rows against the rows left out."""

from contextlib import closing
from typing import NamedTuple, Unpack

import numpy as np
import xarray as xr

from plom_dist import checks
from plom_dist.errors import PlomError, warn
from plom_dist.method.arrays import Array, Matrix
from plom_dist.method.construction import refit
from plom_dist.method.density import centres
from plom_dist.method.model import (
    Model,
    check_model,
    constraint_of,
    encoding_of,
    order_of,
    tuning_of,
)
from plom_dist.method.tuning import Finish, Setting
from plom_dist.progress import Meter
from plom_dist.runs import planning
from plom_dist.runs.constraints import constrained, wants_constraint
from plom_dist.runs.options import DrawOptions, where, with_options
from plom_dist.runs.results import with_origin
from plom_dist.validation.folds import (
    FEWEST_ROWS,
    FOLDS,
    chains_for,
    fold_generator,
    folds_of,
    run_chains,
)
from plom_dist.validation.scores import Judge
from plom_dist.validation.verdict import TAILS, FoldScores, scores_of

_POINTS = 4000


class Shown(NamedTuple):
    """One fold's rows, for the report."""

    learned: Matrix
    held: Matrix


@with_options
def validate(model: Model, **options: Unpack[DrawOptions]) -> xr.Dataset:
    """Tell whether learned rows are more like new real rows than the originals are.

    A fifth of the rows is left out in turn, and the Model is fitted again on the others. For a
    Model from `learn`, each fold uses the settings that were chosen without its rows.

    Parameters
    ----------
    model : Model
        What `fit`, `constrain` or `learn` returns.
    {options}

    Returns
    -------
    xarray.Dataset
        `mismatch` (0 is best) and `novelty` (0 for copies, 1 for new real rows) with their errors,
        for each `method`: learned, the originals, and kernel density. `mean_error`, `spread_ratio`
        and `beyond_tails` are by feature too. The attributes `verdict` and `summary` say it in
        words. Select with ``sel({"method": "learned"})``: xarray has a keyword of that name.

    Examples
    --------
    >>> plom.validate(model, m=1, seed=0).attrs["verdict"]
    'harms'
    """
    if check_model(model).calibration:
        raise PlomError(
            "A calibrated Model is meant to differ from its rows, so they cannot judge it. "
            "Validate the Model before it is calibrated."
        )
    scores = scores_on_folds(model, options)
    if scores.attrs["verdict"] == "harms" and not model.learned:
        warn("These settings make the rows worse. With `learn`, they are chosen by this score.")
    return scores


def scores_on_folds(model: Model, options: DrawOptions) -> xr.Dataset:
    tuning, solved = tuning_of(model), constraint_of(model)
    constrain = wants_constraint(options) or bool(solved)
    options["covariance"] = options["covariance"] or bool(solved and solved.covariance)
    options["seed"] = seed = planning.chosen_seed(options["seed"], tuning.seed if tuning else None)
    dynamics = planning.chosen_dynamics(model, options["dynamics"])
    steps = planning.usual_steps(model, dynamics) if options["steps"] is None else options["steps"]
    m, steps = order_of(model, options["m"]), checks.count(steps, "steps", most=planning.MAX_STEPS)
    options["dynamics"] = dynamics
    if (folds := folds_of(model.data, tuning.seed if tuning else seed)) is None:
        raise PlomError(
            f"There are too few rows to hold any out: it takes {FEWEST_ROWS} distinct ones."
        )
    found = []
    with closing(Meter("Validating", shown=options["progress"])) as meter:
        for fold in range(FOLDS):
            rows, held = np.flatnonzero(folds != fold), model.data[folds == fold]
            order = options["m"] or (tuning.picks[fold].m if tuning else None)
            part = refit(model, rows, order)
            setting = tuning.picks[fold] if tuning else Setting((), part.m, steps)
            setting = setting._replace(
                m=options["m"] or setting.m, steps=options["steps"] or setting.steps
            )
            own = part
            if tuning and setting.log != tuning.setting.log:
                logged = np.isin(range(model.n_features), setting.log)
                own = refit(model, rows, order, logged=logged)
            learned = _learned_rows(own, setting, constrain, options)
            found.append(_fold_scores(model, part, held, learned, fold_generator(seed, 1, fold)))
            meter.update(fold + 1, FOLDS)
    scores = scores_of(model, found)
    scores.attrs |= {"m": m, "steps": steps, **vars(dynamics), "seed": seed}
    scores.attrs |= {"constrained": int(constrain)}  # netCDF has no booleans
    return with_origin(scores, "validation", model, Shown(np.concatenate(learned), held))


def _learned_rows(part: Model, setting: Setting, constrain: bool, options: DrawOptions) -> Array:
    m, seed = setting.order(part.n_samples), planning.chosen_seed(options["seed"])
    if constrain:
        part = constrained(part, m, setting.steps, options | {"progress": False}, None)
    (points,) = run_chains(
        part,
        [m],
        (setting.steps,),
        chains=chains_for(part.n_samples, _POINTS),
        dynamics=planning.chosen_dynamics(part, options["dynamics"]),
        seed=seed,
        place=where(options),
    ).values()
    if tuning_of(part):
        points = Finish.of(part.eta, setting).apply(points, part.eta)
    return encoding_of(part).decode(points)


def _fold_scores(
    model: Model, part: Model, held: Matrix, learned: Array, rng: np.random.Generator
) -> FoldScores:
    noise = rng.standard_normal((len(learned), *part.eta.shape))
    smoothed = encoding_of(part).decode(centres(part.eta) + part.s_hat * noise)
    judge, methods = Judge(part, held), [learned, np.array([part.data] * 2), smoothed]
    points, tables = list(map(judge.points, methods)), list(map(np.concatenate, methods))
    shifted = [table - model.data.mean(axis=0) for table in tables]
    tails = [np.quantile(table, TAILS, axis=0) for table in tables]
    return FoldScores(
        sums=np.array([judge.sums(x) for x in points]),
        novelty=np.array([judge.novelty(x) for x in points]),
        variance=np.array([x.var(axis=0).mean() for x in points]),
        moments=np.array([[x.mean(axis=0), np.square(x).mean(axis=0)] for x in shifted]),
        beyond=np.array([((held < low) | (held > high)).mean(axis=0) for low, high in tails]),
        weight=len(held),
    )
