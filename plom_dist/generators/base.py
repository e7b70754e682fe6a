"""The Generator, which owns how a Model makes rows. Others ask it, and never ask which it is."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from plom_dist import checks
from plom_dist.arrays import Array
from plom_dist.build_model import order_warnings, refit
from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.isde.sampler import Isde
from plom_dist.errors import PlomError, warn
from plom_dist.generators.groups import GroupChains, GroupRows
from plom_dist.law.fitted import FittedLaw
from plom_dist.method.dynamics import Dynamics, default_steps, step_size_warnings, with_step_size
from plom_dist.method.partition import Partition
from plom_dist.model import (
    Model,
    check_model,
    columns_for,
    component_labels,
    encoding_of,
    maps_of,
    order_of,
    partition_of,
    with_generator,
)

MAX_STEPS = 10**9
LEAST_KEPT = 0.9  # of the variance; a smaller loss moves a spread by under 5%
_ONE_GROUP = "of the method for one group, and this Model has a partition into several"
Options = Mapping[str, Any]  # as in run_options.py, where None leaves the choice to the generator
Stored = tuple[dict[str, Any], dict[str, tuple[Any, ...]]]  # JSON; arrays with their dimensions
Read = Callable[..., list[Any]]  # gives a store's arrays by their names


class Description(NamedTuple):
    """How a generator makes rows, in words."""

    settings: Mapping[str, str] = MappingProxyType({})  # by title, for a notebook or a page,
    lines: tuple[str, ...] = ()  # and for the terminal
    verdict: str = ""  # on how its rows scored, if they were scored
    findings: Mapping[str, str] = MappingProxyType({})  # what it found in the table, by title
    # The functions, with their keywords, that give a fitted Model these chains.
    calls: Mapping[str, dict[str, Any]] = MappingProxyType({})


class Generator:
    """The paper's method as printed. Every other generator overrides what differs."""

    # By function or option: why it is refused, and what it is to warn of. `admit` applies them.
    refusals: ClassVar[Mapping[str, str]] = {}
    cautions: ClassVar[Mapping[str, str]] = {}
    isde: type[Isde] = Isde  # the class of its sampler
    follows_theory = True  # whether the paper's theory of d² is about its chains
    like_data = True  # whether its rows are meant to be like the data's
    result_kind = ""  # its name in output/, if the Model has a summary and a page of its own

    @property
    def fold_seed(self) -> int | None:
        """Of the folds on which its settings were chosen, if they were."""
        return None

    @property
    def failed_rows(self) -> tuple[int, ...]:
        """Those whose responses its rows are not to be like."""
        return ()

    def usual_dynamics(self) -> Dynamics:
        return Dynamics()

    def usual_steps(self, model: Model, dynamics: Dynamics) -> int:
        return checks.count(default_steps(dynamics, model.s_hat), "steps", most=MAX_STEPS)

    def check_chains(self, model: Model, orders: Any, horizons: Any, dynamics: Dynamics) -> None:
        """Refuse the orders, horizons or dynamics that it cannot run."""

    def sampler(self, dynamics: Dynamics) -> Isde:
        return self.isde(dynamics)

    def block(self, model: Model, chains: range, options: Options) -> Block:
        """The chains of a run at one m and one horizon. The caller sets the seed."""
        m, steps = order_of(model, options["m"]), options["steps"]
        dynamics = chosen_dynamics(model, options["dynamics"])
        steps = self.usual_steps(model, dynamics) if steps is None else steps
        horizons = (checks.count(steps, "steps", most=MAX_STEPS),)
        self.check_chains(model, (m,), horizons, dynamics)
        maps_of(model, m)  # before any store is made, which must hold what its chains use
        return Block(chains, m, horizons, self.sampler(dynamics), seed=0)

    def run_warnings(self, model: Model, block: Block, options: Options) -> list[str]:
        """Of the options that gave `block`."""
        m, dynamics = block.m, chosen_dynamics(model, options["dynamics"])
        of_order = order_warnings(model.eta, maps_of(model, m), m) if m != model.m else []
        return of_order + step_size_warnings(dynamics, model.s_hat)

    def variance_warnings(self, model: Model, kept: float, what: str = "variance") -> list[str]:
        return lost_variance(kept, what, cure="To keep it all, use `constrain=True`.")

    def geometry(self, model: Model, plain: Geometry) -> Geometry:
        """What turns its states into rows, on the workers."""
        return plain

    def decode_seconds(self, model: Model) -> float:
        """The rough cost of that for one state, beyond the encoding's."""
        return 0.0

    def law(self, model: Model) -> FittedLaw:
        """What every question is put to. `law_of` keeps it."""
        return FittedLaw(model)

    def refit(self, model: Model, rows: Array, options: Options, fold: int | None = None) -> Model:
        """The same kind of Model, of some rows. They lack a `fold`, which must play no part."""
        return with_generator(refit(model, rows, options["m"]), self)

    def as_one_group(self, model: Model) -> Model:
        """The Model of the same table without its partition."""
        return refit(model, np.arange(model.n_samples), partition=None, m=None)

    def of_chains(self, model: Model) -> Model:
        """The Model whose chains a study measures."""
        return model

    def whitened(self, model: Model) -> "Generator":
        """For the Model whose features are the whitened components."""
        return self

    def attribute(self, model: Model, name: str) -> Any:
        """Its part in a Model's public attributes, "repr", and "warnings". None for no part."""

    def description(self, model: Model) -> Description:
        return Description()

    def stored(self, model: Model) -> Stored:
        """What a store keeps. A function `restored` reads it: see stores/models.py."""
        if type(self) not in (Generator, Partitioned):
            raise PlomError(f"A Model that makes rows by {type(self).__name__} cannot be saved.")
        return {}, {}


class Partitioned(Generator):
    """The paper's method for each group of a partition. Constraints and `learn` build on either."""

    isde = GroupChains
    refusals: ClassVar = {
        "exact_distance": f"The exact distance is that {_ONE_GROUP}.",
        "stationary": f"`stationary` finds the law {_ONE_GROUP}. Study a group's columns by "
        "themselves, or fit without `partition`.",
    }
    cautions: ClassVar = {
        "calibrate": "A measurement ties the groups together, so calibrated rows are drawn from "
        "one density, and this Model's partition is dropped."
    }

    def refit(self, model: Model, rows: Array, options: Options, fold: int | None = None) -> Model:
        return refit(model, rows, options["m"])  # in which only one group may be left


def plain_generator(model: Model) -> Generator:
    """That of the Model as it was fitted."""
    return Partitioned() if partition_of(model) else Generator()


def generator_of(model: Model) -> Generator:
    return check_model(model)._generator or plain_generator(model)


@lru_cache(maxsize=4)  # a Model never changes, so further questions reuse its trends
def law_of(model: Model) -> FittedLaw:
    return generator_of(model).law(model)


def description_of(model: Model) -> Description:
    return generator_of(model).description(model)


def admit(model: Model, *uses: str) -> None:
    """Refuse these uses of `model`, or warn of them, if its generator says so."""
    generators = generator_of(model), plain_generator(model)
    for message in (x.refusals[use] for x in generators for use in uses if use in x.refusals):
        raise PlomError(message)
    cautions = (x.cautions[use] for x in generators for use in uses if use in x.cautions)
    for message in dict.fromkeys(cautions):
        warn(message)


def geometry_of(model: Model, *orders: int) -> Geometry:
    """What chains of these orders need."""
    if partition_of(model):
        return generator_of(model).geometry(model, GroupRows.of_model(model, *orders))
    basis = maps_of(model, *orders).basis[:, : columns_for(model, *orders)]
    return generator_of(model).geometry(model, Geometry.of(model.eta, basis, encoding_of(model)))


def whitened_model(model: Model) -> Model:
    """The same chains, with the whitened components as the features."""
    changes = {"data": model.eta, "_encoding": encoding_of(model).whitened(), "_rules": None}
    if partition := partition_of(model):
        labels = tuple(component_labels(model).tolist())
        changes["_partition"] = Partition(labels, False, partition.searched)
    return with_generator(model, generator_of(model).whitened(model), **changes)


def chosen_dynamics(model: Model, dynamics: Dynamics | None) -> Dynamics:
    """`dynamics`, or the model's default, with its step size spelled out and checked."""
    if not isinstance(dynamics, Dynamics | None):
        raise PlomError(f"`dynamics` must be a Dynamics, not {dynamics!r}.")
    return with_step_size(dynamics or generator_of(model).usual_dynamics(), model.s_hat)


def lost_variance(
    kept: float,
    what: str,
    least: float = LEAST_KEPT,
    cure: str = "Draw more realizations to be sure, or lower `pca_tol`.",
) -> list[str]:
    message = f"The learned rows keep only {kept:.0%} of the data's {what}. {cure}"
    return [message] if kept < least else []
