"""What a study is asked to do, checked before any work."""

from dataclasses import dataclass, replace
from typing import Any

from plom_dist import checks
from plom_dist.build_model import MIN_SAMPLES
from plom_dist.chains.block import Block
from plom_dist.chains.seeds import Purpose
from plom_dist.errors import PlomError
from plom_dist.generators.base import MAX_STEPS, admit, chosen_dynamics, generator_of
from plom_dist.method.dynamics import Dynamics
from plom_dist.model import Model, columns_for, maps_of
from plom_dist.runs.planning import Numbers, check_realizations, numbers
from plom_dist.studies.sweeps import chosen_effort

PURPOSES = (Purpose.SAMPLE, Purpose.SECOND_START)  # by the tally's start axis
_LONGER_HORIZONS = (3, 10)
_MOST_HORIZONS = 100


@dataclass(frozen=True)
class StudySettings:
    """What a store fixes for good. The orders and the realizations can grow."""

    horizons: tuple[int, ...]
    dynamics: Dynamics
    check_stationarity: bool
    sizes: tuple[int, ...]
    seed: int
    control_variates: bool = False

    @property
    def starts(self) -> tuple[str, ...]:
        first = self.dynamics.start
        return (first, "kde" if first == "data" else "data")[: 1 + self.check_stationarity]

    def as_dict(self) -> dict[str, Any]:
        return {
            "steps": list(self.horizons),
            **vars(self.dynamics),
            "check_stationarity": self.check_stationarity,
            "sizes": list(self.sizes),
            "seed": self.seed,
            "control_variates": self.control_variates,
        }

    def block(self, model: Model, start: int, m: int, chains: range) -> Block:
        sampler = generator_of(model).sampler(replace(self.dynamics, start=self.starts[start]))
        return Block(chains, m, self.horizons, sampler, self.seed, PURPOSES[start])


@dataclass(frozen=True)
class StudyPlan:
    """The seed in `settings` is a stand-in until the store, if any, has been looked at."""

    model: Model
    settings: StudySettings
    orders: tuple[int, ...]
    realizations: int
    target_error: float | None
    stationary_chains: int = 0
    sweeps: int = 0


def plan_study(
    model: Model,
    *,
    realizations: int | None,
    m: Numbers | None,
    steps: Numbers | None,
    dynamics: Dynamics | None,
    target_error: float | None,
    check_stationarity: bool,
    sizes: Numbers | None,
    stationary: bool,
    stationary_chains: int | None,
    sweeps: int | None,
    control_variates: bool = False,
) -> StudyPlan:
    generator, n_samples, maps = generator_of(model), model.n_samples, maps_of(model)
    if isinstance(m, str) and m in ("all", "auto"):
        m = None if m == "auto" and not generator.follows_theory else maps.orders
    orders = numbers(model.m if m is None else m, "m", most=n_samples)
    maps.check_columns(columns_for(model, *orders))

    dynamics = chosen_dynamics(model, dynamics)
    steps = generator.usual_steps(model, dynamics) if steps is None else steps
    horizons = numbers(steps, "steps", most=MAX_STEPS, longest=_MOST_HORIZONS)
    generator.check_chains(model, orders, horizons, dynamics)
    if check_stationarity:
        admit(model, "check_stationarity")
        horizons += tuple(factor * horizons[-1] for factor in _LONGER_HORIZONS)

    if target_error is not None:
        target_error = checks.positive_number(target_error, "target_error")
    if realizations is None:
        realizations = 100 if target_error is None else 1_000_000
    subsets = () if sizes is None else _sizes(sizes, n_samples)
    settings = StudySettings(
        horizons, dynamics, bool(check_stationarity), subsets, 0, bool(control_variates)
    )
    effort = chosen_effort(model, stationary, stationary_chains, sweeps)
    realizations = check_realizations(realizations)
    return StudyPlan(model, settings, orders, realizations, target_error, *effort)


def _sizes(given: Numbers, n_samples: int) -> tuple[int, ...]:
    sizes = tuple(sorted({*numbers(given, "sizes", most=n_samples, longest=100), n_samples}))
    if sizes[0] < MIN_SAMPLES:
        raise PlomError(f"`sizes`: a subset needs at least {MIN_SAMPLES} samples, not {sizes[0]}.")
    if len(sizes) == 1:
        raise PlomError(f"`sizes` needs a size below N = {n_samples}, to compare with.")
    return sizes
