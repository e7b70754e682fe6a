"""The run that draws rows with given values. No chain moves, so some options have no effect."""

from typing import Any

from plom_dist import checks
from plom_dist.chains.block import Block
from plom_dist.chains.seeds import Purpose, chosen_seed
from plom_dist.errors import warn
from plom_dist.generators.base import MAX_STEPS, admit, chosen_dynamics
from plom_dist.generators.direct import Direct
from plom_dist.model import Model, order_of
from plom_dist.run_options import RunOptions
from plom_dist.runs.constraints import wants_constraint
from plom_dist.runs.planning import check_realizations


def direct_run(model: Model, options: RunOptions) -> tuple[Block, dict[str, Any]]:
    """Its realizations, and its settings under the names that those of chains have."""
    admit(model, "given")
    if wants_constraint(options):
        warn("`constrain` has no effect with `given`, whose rows keep their variance anyway.")
    dynamics, count = chosen_dynamics(model, options["dynamics"]), model.n_samples
    other_m = options["m"] is not None and order_of(model, options["m"]) != count
    steps = options["steps"] is not None and checks.count(options["steps"], "steps", most=MAX_STEPS)
    if other_m or steps or options["dynamics"]:
        warn(
            "`m`, `steps` and `dynamics` have no effect with `given`: its rows are drawn directly."
        )
    chains, seed = range(check_realizations(options["realizations"])), chosen_seed(options["seed"])
    block = Block(chains, count, (0,), Direct(), seed, Purpose.RESIDUALS)
    return block, vars(dynamics) | block.settings()
