"""The settings of the reduced-order ISDE (eq. 6.2) and of its Störmer-Verlet scheme."""

import math
from dataclasses import KW_ONLY, dataclass, replace

from plom_dist import checks
from plom_dist.arrays import Frozen, Matrix, Vector
from plom_dist.errors import PlomError

STARTS = ("data", "kde")
PRECISIONS = ("single", "double")
_DEFAULT_STEPS = 30


def default_dt(s_hat: float) -> float:
    """A twentieth of the period of a swing about one centre, as in Soize's code."""
    return 2 * math.pi * s_hat / 20


@dataclass(frozen=True)
class Dynamics:
    """How the chains move.

    Parameters
    ----------
    f0 : float
        The damping.
    dt : float, optional
        The step Δr. By default 2π s_hat / 20.
    start : {"data", "kde"}
        Whether chains start at the data, as the paper's do, or at fresh draws from the density.
    precision : {"single", "double"}
        That of the arithmetic inside a chain.

    Examples
    --------
    >>> learned = plom.sample(model, dynamics=plom.Dynamics(f0=2, precision="double"), seed=0)
    """

    f0: float = 4.0
    _: KW_ONLY
    dt: float | None = None
    start: str = "data"
    precision: str = "single"

    def __post_init__(self) -> None:
        object.__setattr__(self, "f0", checks.positive_number(self.f0, "f0"))
        if self.dt is not None:
            object.__setattr__(self, "dt", checks.positive_number(self.dt, "dt"))
        checks.one_of(self.start, "start", STARTS)
        checks.one_of(self.precision, "precision", PRECISIONS)


def with_step_size(dynamics: Dynamics, s_hat: float) -> Dynamics:
    """`dynamics` with its dt spelled out, which must be stable."""
    dt = dynamics.dt or default_dt(s_hat)
    if dt >= 2 * s_hat:
        raise PlomError(
            f"`dt={dt:g}` is unstable: the step must be below 2 s_hat = {2 * s_hat:.4g}, and is "
            f"biased above {s_hat:.4g}. The default is {default_dt(s_hat):.4g}."
        )
    return replace(dynamics, dt=dt)


def step_size_warnings(dynamics: Dynamics, s_hat: float) -> list[str]:
    if (dt := dynamics.dt or 0.0) <= s_hat:
        return []
    return [f"`dt={dt:g}` is above s_hat = {s_hat:.4g}, where the scheme is biased. Lower it."]


def default_steps(dynamics: Dynamics, s_hat: float) -> int:
    """The steps that cover the same time as 30 steps of the default size."""
    steps = min(_DEFAULT_STEPS * default_dt(s_hat) / (dynamics.dt or default_dt(s_hat)), 2.0**62)
    return max(1, round(steps))


def is_long(dynamics: Dynamics, s_hat: float, steps: int) -> bool:
    """Whether a horizon is long enough to be blamed for chains that lose the data's shape."""
    return steps > 2 * default_steps(dynamics, s_hat)


def collapse_warning(dynamics: Dynamics, s_hat: float, steps: int, evidence: str) -> str:
    return (
        f"Chains of {steps:,} steps have collapsed, wholly or in part: {evidence}. The method "
        "keeps the data's shape because its chains are short. Sample with the usual "
        f"`steps={default_steps(dynamics, s_hat)}`."
    )


@dataclass(frozen=True, eq=False)
class Tilt(Frozen):
    """The potential linear . u + u . quadratic . u, added for each point u."""

    linear: Vector
    quadratic: Matrix
