"""Turns the options that every kind of run shares into checked values and a block of chains."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from plom_dist import checks
from plom_dist.chains.block import Block
from plom_dist.chains.direct import Direct
from plom_dist.chains.isde.sampler import Isde
from plom_dist.chains.seeds import Purpose, check_seed, draw_seed
from plom_dist.errors import PlomError, warn
from plom_dist.method.construction import order_warnings
from plom_dist.method.dynamics import Dynamics, default_steps, step_size_warnings, with_step_size
from plom_dist.method.model import (
    Model,
    calibration_of,
    check_model,
    constraint_of,
    maps_of,
    order_of,
    tuning_of,
)
from plom_dist.ranges import parse_ranges
from plom_dist.stores.settings import differences

log = logging.getLogger("plom_dist")

MAX_REALIZATIONS = 10**10
MAX_STEPS = 10**9
Numbers = int | str | Iterable[int]


def check_realizations(realizations: object) -> int:
    return checks.count(realizations, "realizations", most=MAX_REALIZATIONS)


def numbers(given: Any, name: str, *, most: int, longest: int = 10_000) -> tuple[int, ...]:
    """One number, several, or a text such as "1-20,50": ascending, each once, in 1..`most`."""
    if isinstance(given, str):
        found = parse_ranges(given, name=name, largest=most, longest=longest)
    else:
        several = isinstance(given, Iterable) and getattr(given, "ndim", None) != 0
        found = [checks.whole_number(x, name, most=most) for x in (given if several else [given])]
    unique = tuple(sorted(set(found)))
    if not 0 < len(unique) <= longest:
        raise PlomError(f"`{name}` must list from 1 to {longest:,} values, not {len(unique):,}.")
    return unique


def chosen_dynamics(model: Model, dynamics: Dynamics | None) -> Dynamics:
    """`dynamics`, or the model's default, with its step size spelled out and checked."""
    if dynamics is None:
        dynamics = own.dynamics if (own := constraint_of(model) or tuning_of(model)) else Dynamics()
    if not isinstance(dynamics, Dynamics):
        raise PlomError(f"`dynamics` must be a Dynamics, not {dynamics!r}.")
    return with_step_size(dynamics, model.s_hat)


def usual_steps(model: Model, dynamics: Dynamics) -> int:
    if solved := constraint_of(model):
        return solved.steps
    if tuning := tuning_of(model):
        return tuning.setting.steps
    steps = default_steps(dynamics, model.s_hat)
    return checks.count(steps, "steps", most=MAX_STEPS)


def chosen_seed(seed: int | None, stored: int | None = None) -> int:
    """`seed`, or else the store's, or else a new one, which is logged."""
    if seed is not None:
        return check_seed(seed)
    if stored is not None:
        return stored
    seed = draw_seed()
    log.info("Drew the seed %d.", seed)
    return seed


def check_constraint_holds(
    model: Model, orders: tuple[int, ...], horizons: tuple[int, ...], dynamics: Dynamics
) -> None:
    """Precision may differ, since it leaves the law of the chains alone."""
    solved = constraint_of(model)
    if solved is None:
        return
    law = vars(replace(dynamics, precision=solved.dynamics.precision))
    asked = {"m": _brief(orders), "steps": _brief(horizons), **law}
    held = {"m": str(model.m), "steps": str(solved.steps), **vars(solved.dynamics)}
    if found := differences(held, asked):
        raise PlomError(
            "The constraints' multipliers keep the variance only for the m, dynamics and horizon "
            f"that they were solved for, and {'; '.join(found)}. Leave those options out, or "
            "constrain the model again with them."
        )


def sampling_block(
    model: Model, *, realizations: int, m: int | None, steps: int | None, dynamics: Dynamics | None
) -> Block:
    """All the chains of a run at one m and one horizon. The caller sets the seed."""
    order = order_of(check_model(model), m)
    if calibration_of(model):
        if (m, steps) != (None, None):
            warn("A calibrated Model's rows are drawn directly, so `m` and `steps` have no effect.")
        chains = range(check_realizations(realizations))
        return Block(chains, model.n_samples, (0,), Direct(), seed=0, purpose=Purpose.DIRECT)
    dynamics = chosen_dynamics(model, dynamics)
    if steps is None:
        steps = usual_steps(model, dynamics)
    horizons = (checks.count(steps, "steps", most=MAX_STEPS),)
    check_constraint_holds(model, (order,), horizons, dynamics)
    maps = maps_of(model, order)  # before any store is made, which must hold what its chains use
    of_order = order_warnings(model.eta, maps, order) if order != model.m else []
    if (own := model.learned) and (order, horizons[0]) != (own["m"], own["steps"]):
        warn(
            f"This Model was chosen and scored with `m={own['m']}` and `steps={own['steps']}`. "
            "Its score says nothing of other values."
        )
    for message in of_order + step_size_warnings(dynamics, model.s_hat):
        warn(message)
    chains, sampler = range(check_realizations(realizations)), isde_for(model, dynamics)
    return Block(chains=chains, m=order, horizons=horizons, sampler=sampler, seed=0)


def isde_for(model: Model, dynamics: Dynamics) -> Isde:
    solved = constraint_of(model)
    return Isde(dynamics, solved.tilt if solved else None)


def _brief(values: tuple[int, ...]) -> str:
    return ", ".join(map(str, values)) if len(values) <= 4 else f"{values[0]}..{values[-1]}"
