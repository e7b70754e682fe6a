"""`validate`: refits on folds, and scores the learned rows against the rows left out."""

from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np
import xarray as xr

from plom_dist import checks
from plom_dist.arrays import Array, Matrix, spreads
from plom_dist.build_model import MAX_SAMPLES, refit
from plom_dist.chains.seeds import chosen_seed
from plom_dist.errors import PlomError, warn
from plom_dist.generators.base import (
    MAX_STEPS,
    admit,
    chosen_dynamics,
    generator_of,
    geometry_of,
    law_of,
)
from plom_dist.generators.constrained import constrained
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.structure import Structure
from plom_dist.method.density import centres
from plom_dist.model import Model, encoding_of, order_of, without_basis
from plom_dist.parallel.tasks import Tasks
from plom_dist.progress import Meter
from plom_dist.run_options import DrawOptions, where, with_options
from plom_dist.runs.constraints import wants_constraint
from plom_dist.runs.origin import with_origin
from plom_dist.validation.bands import held_out_bands, share_held
from plom_dist.validation.folds import (
    FEWEST_ROWS,
    FOLDS,
    chains_for,
    fold_generator,
    folds_of,
    rows_without,
    run_chains,
    thinned,
)
from plom_dist.validation.relations import shares_in_gaps, structure_to_judge, trend_misses
from plom_dist.validation.scores import Judge
from plom_dist.validation.summary import VALIDATION
from plom_dist.validation.verdict import TAILS, FoldScores, scores_of

_POINTS = 4000  # learned for each fold: 100 of them lie beyond each of the TAILS


class Shown(NamedTuple):
    """One fold's rows, for the report."""

    learned: Matrix
    held: Matrix
    bands: Array | None = None  # of all the folds, as `held_out_bands` gives them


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
        `mean_error`, `spread_ratio` and `beyond_tails`; and `in_band`, the share of held-out rows
        within their predicted 90% band. The attributes `verdict`, `summary` and `faults` say it in
        words. Select with ``sel({"method": "learned"})``: xarray has a keyword of that name.

    Examples
    --------
    >>> plom.validate(model, m=1, seed=0).attrs["verdict"]
    'harms'
    """
    admit(model, "validate", *["constrain"] * wants_constraint(options))
    scores = scores_on_folds(model, options, with_bands=True)
    if scores.attrs["verdict"] == "harms" and generator_of(model).fold_seed is None:
        warn("These settings make the rows worse. With `learn`, they are chosen by this score.")
    return scores


class _Folds(NamedTuple):
    """What the task of each fold needs."""

    model: Model
    structure: Structure
    folds: Array
    options: Any
    solved: dict[int, Model]  # by fold, where its Model has constraints

    def asked(self, fold: int) -> Any:
        m, count = self.options["m"], len(rows_without(self.folds, fold))
        return self.options | {"m": m and min(order_of(self.model, m), count)}

    def refitted(self, fold: int) -> Model:
        rows, asked = rows_without(self.folds, fold), self.asked(fold)
        part = generator_of(self.model).refit(self.model, rows, asked, fold)
        if not wants_constraint(asked):
            return part
        usual = generator_of(part).usual_steps(self.model, asked["dynamics"])
        return constrained(part, asked | {"steps": asked["steps"] or usual})


def scores_on_folds(
    model: Model,
    options: DrawOptions,
    most: int = MAX_SAMPLES,
    label: str = "Validating",
    *,
    with_bands: bool = False,
) -> xr.Dataset:
    """On at `most` so many of the rows."""
    generator, dynamics = generator_of(model), chosen_dynamics(model, options["dynamics"])
    seed, own_seed = chosen_seed(options["seed"], generator.fold_seed), generator.fold_seed
    steps = generator.usual_steps(model, dynamics) if options["steps"] is None else options["steps"]
    m, steps = order_of(model, options["m"]), checks.count(steps, "steps", most=MAX_STEPS)
    if (folds := folds_of(model.data, seed if own_seed is None else own_seed)) is None:
        raise PlomError(
            f"There are too few rows to hold any out: it takes {FEWEST_ROWS} distinct ones."
        )
    asked = {**options, "dynamics": dynamics, "seed": seed, "progress": False}
    structure = structure_to_judge(model, where(options))
    shared = _Folds(model, structure, thinned(folds, most), asked, {})
    if wants_constraint(options) or not generator.follows_theory:  # a solve is a run of its own
        with closing(Meter("Constraining", shown=options["progress"])) as meter:
            for fold in range(FOLDS):
                shared.solved[fold] = shared.refitted(fold)
                meter.update(fold + 1, FOLDS)
    with Tasks(shared._replace(model=without_basis(model)), label=label, **where(options)) as tasks:
        found, shown = zip(*tasks.map(_scored, range(FOLDS), None), strict=True)
    scores = scores_of(model, structure, list(found))
    scores.attrs |= {"m": m, "steps": steps, **vars(dynamics), "seed": seed}
    scores.attrs |= {"constrained": int(bool(shared.solved))}  # for netCDF
    bands = None
    if with_bands:
        own = law_of(model)
        law = FittedLaw(
            model, structure, own.roles, own.stored * (own.known_structure is structure)
        )
        trends = [x for x in structure.responses if x.form != "linear"]
        bands = held_out_bands(law, trends, shared.folds, where(options))
        scores["in_band"] = "feature", share_held(bands)
    return with_origin(scores, VALIDATION, model, shown[-1]._replace(bands=bands))


def _scored(shared: _Folds, fold: int) -> tuple[FoldScores, Shown | None]:
    """Only the last fold's rows are shown."""
    model, asked, rows = shared.model, shared.asked(fold), rows_without(shared.folds, fold)
    own, held = shared.solved.get(fold) or shared.refitted(fold), shared.folds == fold
    asked["steps"] = asked["steps"] or generator_of(own).usual_steps(model, asked["dynamics"])
    block = generator_of(own).block(own, range(chains_for(len(rows), _POINTS)), asked)
    geometry = geometry_of(own, block.m)
    learned = geometry.rows(run_chains(geometry, replace(block, seed=asked["seed"]))[:, 0])
    # All are judged on one scale. That takes no basis, so any epsilon will do.
    part = own if own.log == model.log else refit(model, rows, epsilon=model.epsilon)
    rng = fold_generator(asked["seed"], 1, fold)
    scores = _fold_scores(model, shared.structure, part, rows, np.flatnonzero(held), learned, rng)
    return scores, Shown(np.concatenate(learned), model.data[held]) if fold == FOLDS - 1 else None


def _fold_scores(
    model: Model,
    structure: Structure,
    part: Model,
    rows: Array,
    left_out: Array,
    learned: Array,
    rng: np.random.Generator,
) -> FoldScores:
    known = np.where(structure.lacking(model.data.shape), np.nan, model.data)
    held, usual = model.data[left_out], known[np.setdiff1d(left_out, structure.outliers)]
    noise = rng.standard_normal((len(learned), *part.eta.shape))
    smoothed = encoding_of(part).decode(centres(part.eta) + part.s_hat * noise)
    judge, methods = Judge(part, held), [learned, np.array([part.data] * 2), smoothed]
    points, tables = list(map(judge.points, methods)), list(map(np.concatenate, methods))
    centre, spread = model.data.mean(axis=0), spreads(model.data)
    shifted = [(table - centre) / spread for table in tables]
    tails = [np.quantile(table, TAILS, axis=0) for table in tables]
    usual_rows = known[np.setdiff1d(rows, structure.outliers)]
    return FoldScores(
        sums=np.array([judge.sums(x) for x in points]),
        novelty=np.array([judge.novelty(x) for x in points]),
        variance=np.array([x.var(axis=0).mean() for x in points]),
        moments=np.array([[x.mean(axis=0), np.square(x).mean(axis=0)] for x in shifted]),
        beyond=np.array([((held < low) | (held > high)).mean(axis=0) for low, high in tails]),
        auc=np.array(
            [judge.auc(x[: len(x) // 2] if k == 1 else x, rng) for k, x in enumerate(points)]
        ),
        misses=trend_misses(model, structure, rows, [tables[0], usual_rows, tables[2], usual]),
        in_gaps=shares_in_gaps(model, structure, tables),
        weight=len(held),
    )
