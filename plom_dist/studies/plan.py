"""What a study is asked to do, checked before any work."""

from dataclasses import dataclass, replace
from typing import Any

from plom_dist import checks
from plom_dist.build_model import MIN_SAMPLES
from plom_dist.chains.block import Block
from plom_dist.chains.gibbs.sampler import Gibbs
from plom_dist.chains.seeds import Purpose
from plom_dist.errors import PlomError
from plom_dist.generators.base import MAX_STEPS, admit, chosen_dynamics, generator_of
from plom_dist.method.dynamics import Dynamics
from plom_dist.model import Model, columns_for, maps_of
from plom_dist.runs.planning import MAX_REALIZATIONS, Numbers, check_realizations, numbers
from plom_dist.studies.sweeps import chosen_effort

_LONGER_HORIZONS = (3, 10)
_MOST_HORIZONS = 100
_MOST_SUBSETS = 1000
_MOST_COUPLED = 4000  # orders × horizons × starts. The tally has 50 kB for each.
# With a target, the default limit on chains. A parent needs more than its own error would take.
_MOST_CHAINS, _MOST_FOR_EFFECTIVE = 1_000_000, 10


@dataclass(frozen=True)
class StudySettings:
    """What a store fixes for good. The orders and the realizations can grow."""

    horizons: tuple[int, ...]
    dynamics: Dynamics
    check_stationarity: bool
    sizes: tuple[int, ...]
    seed: int
    control_variates: bool = False
    coupled: bool = False
    subsets: int = 0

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
            "coupled": self.coupled,
            "subsets": self.subsets,
        }

    def block(self, model: Model, start: int, m: int, chains: range) -> Block:
        sampler = generator_of(model).sampler(replace(self.dynamics, start=self.starts[start]))
        sampler = replace(sampler, coupled=self.coupled)
        return Block(chains, m, self.horizons, sampler, self.seed, self._purposes[start])

    def start_of(self, block: Block) -> int:
        return self._purposes.index(block.purpose)

    @property
    def _purposes(self) -> tuple[int, int]:
        if self.coupled:
            return Purpose.COUPLED, Purpose.COUPLED_SECOND_START
        return Purpose.SAMPLE, Purpose.SECOND_START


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
    effective: int | None = None

    def sweep_block(self, m: int, chains: range, seed: int) -> Block:
        sampler = Gibbs(self.settings.dynamics.precision)
        return Block(chains, m, (self.sweeps,), sampler, seed, Purpose.SWEEPS)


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
    coupled: bool = False,
    effective_realizations: int | None = None,
    subsets: int | None = None,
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
    effective = _effective(effective_realizations, target_error, coupled)
    if realizations is None:
        most = max(_MOST_CHAINS, min(_MOST_FOR_EFFECTIVE * (effective or 0), MAX_REALIZATIONS))
        realizations = most if target_error or effective else 100
    settings = StudySettings(
        horizons,
        dynamics,
        check_stationarity=bool(check_stationarity),
        sizes=() if sizes is None else _sizes(sizes, n_samples),
        seed=0,
        control_variates=bool(control_variates),
        coupled=bool(coupled),
        subsets=_subsets(subsets, sizes),
    )
    if coupled and (series := len(orders) * len(horizons) * len(settings.starts)) > _MOST_COUPLED:
        raise PlomError(
            f"`coupled` takes at most {_MOST_COUPLED:,} combinations of an m, a horizon and a "
            f"start, not {series:,}. Give fewer `m` or `steps`."
        )
    effort = chosen_effort(model, stationary, stationary_chains, sweeps)
    realizations = check_realizations(realizations)
    return StudyPlan(model, settings, orders, realizations, target_error, *effort, effective)


def _effective(given: int | None, target_error: float | None, coupled: bool) -> int | None:
    if given is None:
        return None
    if not coupled:
        raise PlomError("`effective_realizations` is for `coupled=True`.")
    if target_error is not None:
        raise PlomError("Give `target_error` or `effective_realizations`, not both.")
    return checks.count(given, "effective_realizations", most=MAX_REALIZATIONS)


def _subsets(given: int | None, sizes: Numbers | None) -> int:
    if given is None:
        return 0
    if sizes is None:
        raise PlomError("`subsets` counts the random subsets of each size, so give `sizes` too.")
    return checks.whole_number(given, "subsets", least=2, most=_MOST_SUBSETS)


def _sizes(given: Numbers, n_samples: int) -> tuple[int, ...]:
    sizes = tuple(sorted({*numbers(given, "sizes", most=n_samples, longest=100), n_samples}))
    if sizes[0] < MIN_SAMPLES:
        raise PlomError(f"`sizes`: a subset needs at least {MIN_SAMPLES} samples, not {sizes[0]}.")
    if len(sizes) == 1:
        raise PlomError(f"`sizes` needs a size below N = {n_samples}, to compare with.")
    return sizes
