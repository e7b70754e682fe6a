"""`constrain`, and the constraints that a run solves for first, or takes from its own store."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

from plom_dist.atomic import PathLike
from plom_dist.chains.block import Block
from plom_dist.chains.seeds import chosen_seed
from plom_dist.errors import PlomError
from plom_dist.generators.base import admit
from plom_dist.generators.constrained import constrained
from plom_dist.model import Model
from plom_dist.run_options import DEFAULTS, ChainOptions, RunOptions, StudyOptions, with_options
from plom_dist.runs import planning
from plom_dist.stores.existing import Output
from plom_dist.stores.models import save_model, stored_solve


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
    output = Output(Path(out), "model", overwrite) if out else None
    model = solved_for(model, m, steps, options, output, anew=True)
    if output:
        save_model(model, output.path, overwrite=overwrite)
    return model


def wants_constraint(options: StudyOptions) -> bool:
    wanted = options["constrain"] or options["covariance"]
    if not wanted and options["max_iterations"] != DEFAULTS["max_iterations"]:
        raise PlomError("`max_iterations` is for `constrain=True`.")
    return wanted


def solved_for(
    model: Model,
    m: Any,
    steps: Any,
    options: ChainOptions,
    output: Output | None,
    anew: bool = False,
) -> Model:
    """As `constrained`, which may take them from `output`."""
    admit(model, "constrain")
    asked: dict[str, Any] = {**options, "m": m, "steps": steps}
    model = constrained(model, asked, output and partial(stored_solve, output), anew=anew)
    options["seed"] = asked["seed"]
    return model


def plan_run(
    model: Model, options: RunOptions, output: Output | None = None
) -> tuple[Model, Block]:
    """The Model to run, constrained if that is asked for, and all of its chains.

    With an `output` the seed is left to the caller, since the store may have one.
    """
    planning.check_realizations(options["realizations"])
    if wants_constraint(options):
        model = solved_for(model, options["m"], options["steps"], options, output)
    block = planning.sampling_block(model, **options)
    return model, block if output else replace(block, seed=chosen_seed(options["seed"]))
