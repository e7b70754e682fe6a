"""`constrain`, and the constraints that a run solves for first, or takes from its own store."""

from dataclasses import replace
from pathlib import Path
from typing import Unpack

from plom_dist.atomic import PathLike
from plom_dist.chains.block import Block
from plom_dist.errors import PlomError
from plom_dist.method.model import (
    Model,
    calibration_of,
    check_model,
    constraint_of,
    tuned,
    tuning_of,
    whitened_model,
    with_constraint,
)
from plom_dist.runs import planning
from plom_dist.runs.multipliers import solve
from plom_dist.runs.options import DEFAULTS, ChainOptions, RunOptions, StudyOptions, with_options
from plom_dist.stores.existing import Output, existing_store
from plom_dist.stores.folder import Store
from plom_dist.stores.models import fit_differences, read_model, save_model
from plom_dist.stores.samples import partial_path
from plom_dist.stores.settings import differences

_LEAST_KEPT = 0.9


@with_options
def constrain(
    model: Model,
    *,
    m: int | None = None,
    steps: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    **options: Unpack[ChainOptions],
) -> Model:
    """Make a Model whose learned samples keep the mean and the variance of the whitened data.

    Parameters
    ----------
    model : Model
        What `fit` returns.
    m, steps : int, optional
        The order and the horizon to solve for. They and `dynamics` become the new Model's
        defaults, and no others can be used with it.
    out : path, optional
        A store to save the Model in. If it holds this solve already, that one is returned.
    overwrite : bool
        Replace an `out` that holds something else.
    {options}

    Returns
    -------
    Model

    Examples
    --------
    >>> kept = plom.compare(plom.constrain(model, seed=0), realizations=500, seed=0)
    >>> round(kept.attrs["variance_kept"], 1)
    1.0
    """
    if solved := constraint_of(check_model(model)):
        steps = solved.steps if steps is None and options["dynamics"] is None else steps
        options["dynamics"] = options["dynamics"] or solved.dynamics
        if options["seed"] not in (None, solved.seed):
            model = with_constraint(model, None, model.m)
    output = Output(Path(out), "model", overwrite) if out else None
    model = constrained(model, m, steps, options, output)
    if output:
        save_model(model, output.path, overwrite=overwrite)
    return model


def wants_constraint(options: StudyOptions) -> bool:
    wanted = options["constrain"] or options["covariance"]
    if not wanted and options["max_iterations"] != DEFAULTS["max_iterations"]:
        raise PlomError("`max_iterations` is for `constrain=True`.")
    return wanted


def constrained(
    model: Model, m: int | None, steps: int | None, options: ChainOptions, output: Output | None
) -> Model:
    """`model` with constraints: its own or those in `output` if they fit, or else new ones.

    A seed that is drawn for the solve goes into `options`, so that one seed repeats the whole run.
    """
    if calibration_of(model):
        raise PlomError(
            "`constrain` would give a calibrated Model the data's means and variances back. Leave "
            "it out: calibrated rows lose no variance."
        )
    dynamics = planning.chosen_dynamics(model, options["dynamics"])
    if tuning_of(model):  # the constraints take the place of its finish, and its scores lapse
        steps = planning.usual_steps(model, dynamics) if steps is None else steps
        model = tuned(model, None)
    plain = with_constraint(model, None, model.m)
    block = planning.sampling_block(plain, realizations=1, m=m, steps=steps, dynamics=dynamics)
    wanted = block.settings() | {"covariance": options["covariance"]}
    del wanted["seed"]
    if model.constraint and not differences(model.constraint, wanted):
        return model
    if options["seed"] is not None:
        wanted["seed"] = options["seed"]

    def compare(store: Store) -> list[str]:
        if not (stored := read_model(store)).constraint:
            return ["it has no constraints"]
        unlike = fit_differences(stored, whitened_model(model)) and fit_differences(stored, model)
        return unlike or differences(stored.constraint, wanted)

    for path in (partial_path(output.path), output.path) if output else ():
        if output and (store := existing_store(output._replace(path=path), compare)):
            stored = read_model(store)
            if stored.columns == model.columns:
                return stored
            return with_constraint(model, constraint_of(stored), stored.m)
    options["seed"] = seed = planning.chosen_seed(options["seed"])
    return with_constraint(model, solve(plain, replace(block, seed=seed), options), block.m)


def plan_run(
    model: Model, options: RunOptions, output: Output | None = None
) -> tuple[Model, Block]:
    """The Model to run, constrained if that is asked for, and all of its chains.

    With an `output` the seed is left to the caller, since the store may have one.
    """
    count, m, steps = options["realizations"], options["m"], options["steps"]
    planning.check_realizations(count)
    if wants_constraint(options):
        solved = constraint_of(check_model(model))
        steps = solved.steps if solved and steps is None else steps
        model = constrained(model, m, steps, options, output)
    dynamics = options["dynamics"]
    block = planning.sampling_block(model, realizations=count, m=m, steps=steps, dynamics=dynamics)
    return model, block if output else replace(block, seed=planning.chosen_seed(options["seed"]))


def variance_warnings(model: Model, kept: float, what: str = "variance") -> list[str]:
    # Rescaling gives the variance of the N rows themselves, which is (N - 1)/N of the estimate.
    if calibration_of(model) or kept >= _LEAST_KEPT * (1 - bool(model.learned) / model.n_samples):
        return []
    cure = "To keep it all, use `constrain=True`."
    if model.constraint or model.learned:
        cure = "Draw more realizations to be sure, or lower `pca_tol`."
    return [f"The learned samples keep only {kept:.0%} of the data's {what}. {cure}"]
