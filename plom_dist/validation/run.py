"""`validate`: refits on folds, and scores the learned rows against the rows left out."""

from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np
import xarray as xr

from plom_dist import checks
from plom_dist.arrays import Array, Matrix
from plom_dist.chains.seeds import chosen_seed
from plom_dist.construction import refit
from plom_dist.errors import PlomError, warn
from plom_dist.generators.base import MAX_STEPS, admit, chosen_dynamics, generator_of, geometry_of
from plom_dist.generators.constrained import constrained
from plom_dist.method.density import centres
from plom_dist.model import Model, encoding_of, order_of
from plom_dist.options import DrawOptions, with_options
from plom_dist.progress import Meter
from plom_dist.regression.structure import Structure
from plom_dist.runs.constraints import wants_constraint
from plom_dist.runs.results import with_origin
from plom_dist.validation.folds import (
    FEWEST_ROWS,
    FOLDS,
    chains_for,
    fold_generator,
    folds_of,
    run_chains,
)
from plom_dist.validation.relations import shares_in_gaps, structure_to_judge, trend_misses
from plom_dist.validation.scores import Judge
from plom_dist.validation.verdict import TAILS, FoldScores, scores_of

_POINTS = 4000  # learned for each fold: 100 of them lie beyond each of the TAILS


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
        `mismatch` (0 is best), `novelty` (0 for copies, 1 for new real rows) and a classifier's
        `auc` (0.5 is best), for each `method`: learned, the originals, and kernel density. By
        feature too are `trend_miss` (beside `trend_miss_held`, of real rows), `in_gaps`,
        `mean_error`, `spread_ratio` and `beyond_tails`. The attributes `verdict`, `summary` and
        `faults` say it in words. Select with ``sel({"method": "learned"})``: xarray has a keyword
        of that name.

    Examples
    --------
    >>> plom.validate(model, m=1, seed=0).attrs["verdict"]
    'harms'
    """
    admit(model, "validate", *["constrain"] * wants_constraint(options))
    scores = scores_on_folds(model, options)
    if scores.attrs["verdict"] == "harms" and generator_of(model).fold_seed() is None:
        warn("These settings make the rows worse. With `learn`, they are chosen by this score.")
    return scores


def scores_on_folds(model: Model, options: DrawOptions) -> xr.Dataset:
    generator, dynamics = generator_of(model), chosen_dynamics(model, options["dynamics"])
    seed, own_seed = chosen_seed(options["seed"], generator.fold_seed()), generator.fold_seed()
    steps = generator.usual_steps(model, dynamics) if options["steps"] is None else options["steps"]
    m, steps = order_of(model, options["m"]), checks.count(steps, "steps", most=MAX_STEPS)
    if (folds := folds_of(model.data, seed if own_seed is None else own_seed)) is None:
        raise PlomError(
            f"There are too few rows to hold any out: it takes {FEWEST_ROWS} distinct ones."
        )
    found, structure = [], structure_to_judge(model)
    with closing(Meter("Validating", shown=options["progress"])) as meter:
        for fold in range(FOLDS):
            rows, held = np.flatnonzero(folds != fold), model.data[folds == fold]
            asked: Any = {**options, "dynamics": dynamics, "seed": seed, "progress": False}
            asked["m"] = options["m"] and min(m, len(rows))
            part = own = generator.refit(model, rows, asked, fold)
            asked["steps"] = options["steps"] or generator_of(own).usual_steps(model, dynamics)
            if wants_constraint(options):
                own = constrained(own, asked)
            if part.log != model.log:  # all folds are judged on one scale
                part = refit(model, rows)
            block = generator_of(own).block(own, range(chains_for(len(rows), _POINTS)), asked)
            geometry = geometry_of(own, block.m)
            (states,) = run_chains(geometry, [replace(block, seed=seed)], options)
            learned = geometry.rows(states[:, 0])
            found.append(
                _fold_scores(model, structure, part, rows, learned, fold_generator(seed, 1, fold))
            )
            meter.update(fold + 1, FOLDS)
    scores = scores_of(model, structure, found)
    scores.attrs |= {"m": m, "steps": steps, **vars(dynamics), "seed": seed}
    scores.attrs |= {"constrained": int(not generator_of(own).follows_theory)}  # for netCDF
    return with_origin(scores, "validation", model, Shown(np.concatenate(learned), held))


def _fold_scores(
    model: Model,
    structure: Structure,
    part: Model,
    rows: Array,
    learned: Array,
    rng: np.random.Generator,
) -> FoldScores:
    held, tame = (np.delete(model.data, [*rows, *x], axis=0) for x in ((), structure.wild))
    noise = rng.standard_normal((len(learned), *part.eta.shape))
    smoothed = encoding_of(part).decode(centres(part.eta) + part.s_hat * noise)
    judge, methods = Judge(part, held), [learned, np.array([part.data] * 2), smoothed]
    points, tables = list(map(judge.points, methods)), list(map(np.concatenate, methods))
    shifted = [table - model.data.mean(axis=0) for table in tables]
    tails = [np.quantile(table, TAILS, axis=0) for table in tables]
    tame_rows = model.data[np.setdiff1d(rows, structure.wild)]
    return FoldScores(
        sums=np.array([judge.sums(x) for x in points]),
        novelty=np.array([judge.novelty(x) for x in points]),
        variance=np.array([x.var(axis=0).mean() for x in points]),
        moments=np.array([[x.mean(axis=0), np.square(x).mean(axis=0)] for x in shifted]),
        beyond=np.array([((held < low) | (held > high)).mean(axis=0) for low, high in tails]),
        auc=np.array(
            [judge.auc(x[: len(x) // 2] if k == 1 else x, rng) for k, x in enumerate(points)]
        ),
        misses=trend_misses(model, structure, rows, [tables[0], tame_rows, tables[2], tame]),
        in_gaps=shares_in_gaps(model, structure, tables),
        weight=len(held),
    )
