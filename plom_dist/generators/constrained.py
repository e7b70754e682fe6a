"""Chains whose potential is tilted, so that their rows keep the data's mean and variance."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from plom_dist.arrays import Array
from plom_dist.build_model import refit
from plom_dist.chains.isde.sampler import Isde
from plom_dist.chains.seeds import chosen_seed
from plom_dist.errors import PlomError, warn
from plom_dist.generators.base import (
    Description,
    Generator,
    Options,
    Read,
    Stored,
    chosen_dynamics,
    generator_of,
    lost_variance,
    plain_generator,
)
from plom_dist.generators.multipliers import solve
from plom_dist.method.dynamics import Dynamics, Tilt
from plom_dist.model import Model, encoding_of, with_generator
from plom_dist.ranges import format_ranges
from plom_dist.stored_settings import differences, read_dynamics
from plom_dist.tables.names import counted

_PLAIN = "of the paper's plain method, which a constrained Model does not follow"


@dataclass(frozen=True, eq=False)
class Constrained(Generator):
    """A tilt, the run that it holds for, and its solve."""

    tilt: Tilt
    steps: int
    dynamics: Dynamics
    covariance: bool
    seed: int
    iterations: int
    error: float
    isde: type[Isde] = Isde

    follows_theory = False
    refusals: ClassVar = {
        "exact_distance": f"The exact distance is that {_PLAIN}.",
        "stationary": f"`stationary` finds the law {_PLAIN}. Study the Model as it was fitted.",
        "check_stationarity": "`check_stationarity` runs longer horizons and the other start, and "
        "the constraints' multipliers hold for one horizon and one start. Check the "
        "unconstrained model.",
    }
    cautions: ClassVar = {
        "calibrate": "Calibrated rows are drawn directly, so this Model's constraints are dropped.",
        "given": "The constraints have no effect with `given`, whose rows are a trend plus a "
        "residual, and keep their variance anyway.",
    }

    def usual_dynamics(self) -> Dynamics:
        return self.dynamics

    def usual_steps(self, model: Model, dynamics: Dynamics) -> int:
        return self.steps

    def check_chains(self, model: Model, orders: Any, horizons: Any, dynamics: Dynamics) -> None:
        """Precision may differ, since it leaves the law of the chains alone."""
        law = vars(replace(dynamics, precision=self.dynamics.precision))
        asked = {"m": format_ranges(orders), "steps": format_ranges(horizons), **law}
        solved = {"m": str(model.m), "steps": str(self.steps), **vars(self.dynamics)}
        if found := differences(solved, asked):
            raise PlomError(
                "The constraints' multipliers keep the variance only for the m, dynamics and "
                f"horizon that they were solved for, and {'; '.join(found)}. Leave those options "
                "out, or constrain the model again with them."
            )

    def sampler(self, dynamics: Dynamics) -> Isde:
        return self.isde(dynamics, self.tilt)

    def variance_warnings(self, model: Model, kept: float, what: str = "variance") -> list[str]:
        return lost_variance(kept, what)

    def refit(self, model: Model, rows: Array, options: Options, fold: int | None = None) -> Model:
        given = {name: x for name, x in options.items() if x is not None and x is not False}
        asked = {**options, **self.description(model).calls["constrain"], **given}
        return constrained(refit(model, rows, options["m"]), asked)

    def attribute(self, model: Model, name: str) -> Any:
        rest = {key: getattr(self, key) for key in ("covariance", "seed", "iterations", "error")}
        solved = {"m": model.m, "steps": self.steps, **vars(self.dynamics), **rest}
        return {"constraint": solved, "repr": ", constrained"}.get(name)

    def description(self, model: Model) -> Description:
        setting = (
            f"means and {'covariances' if self.covariance else 'variances'} after {self.steps} "
            f"steps, to {self.error:.2g} in {self.iterations} iterations, seed {self.seed}"
        )
        line = (
            f"        constrained for {counted(self.steps, 'step')}: error {self.error:.2g} after "
            f"{self.iterations} iterations, seed {self.seed}"
        )
        call = {name: getattr(self, name) for name in ("dynamics", "steps", "seed", "covariance")}
        return Description({"Constraints": setting}, (line,), calls={"constrain": call})

    def stored(self, model: Model) -> Stored:
        return {"constraint": model.constraint}, {
            "tilt_linear": (self.tilt.linear, "component"),
            "tilt_quadratic": (self.tilt.quadratic, "component", "other_component"),
        }


def restored(model: Model, saved: dict[str, Any], read: Read) -> Model:
    tilt = Tilt(*read("tilt_linear", "tilt_quadratic"))
    rest = (saved[name] for name in ("covariance", "seed", "iterations", "error"))
    run: Any = saved["steps"], read_dynamics(saved), *rest, plain_generator(model).isde
    return with_generator(model, Constrained(tilt, *run))


def constrained(
    model: Model,
    options: dict[str, Any],
    find: Callable[[Model, dict[str, Any]], Model | None] | None = None,
    *,
    anew: bool = False,
) -> Model:
    """`model` with constraints: its own if they fit, those that `find` gives, or else new ones.

    With `anew`, its own must have the seed too, and its steps go only with its dynamics. A seed
    that is drawn goes into `options`, so that one seed repeats the whole run.
    """
    own, dynamics = generator_of(model), chosen_dynamics(model, options["dynamics"])
    anew = anew and isinstance(own, Constrained)
    asked = {**options, "dynamics": dynamics}
    if options["steps"] is None and not (anew and options["dynamics"]):
        asked["steps"] = own.usual_steps(model, dynamics)
    plain = with_generator(model, None, _encoding=replace(encoding_of(model), leftover=None))
    unconstrained = plain_generator(plain)
    block = unconstrained.block(plain, range(1), asked)
    for message in unconstrained.run_warnings(plain, block, asked):
        warn(message)
    wanted = block.settings() | {"covariance": options["covariance"], "seed": options["seed"]}
    wanted = {name: x for name, x in wanted.items() if x is not None}
    counts = {name: x for name, x in wanted.items() if anew or name != "seed"}
    if model.constraint and not differences(model.constraint, counts):
        return model
    if find and (found := find(plain, wanted)):
        return found
    options["seed"] = seed = chosen_seed(options["seed"])
    tilt, iterations, error = solve(plain, replace(block, seed=seed), options)
    run = block.horizons[0], dynamics, bool(options["covariance"]), seed
    generator = Constrained(tilt, *run, iterations, error, unconstrained.isde)
    return with_generator(plain, generator, m=block.m)
