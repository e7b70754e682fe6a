"""The settings that a store keeps, across releases: what an older store lacks has a default."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, NamedTuple

from plom_dist.method.dynamics import Dynamics

NEWEST_FORMAT = 4
SAME = 1e-9  # fitting the same data on another machine moves a number only by rounding


class Later(NamedTuple):
    """A setting that release 1.0.0 did not have."""

    default: Any = None  # what a store without it was made with
    format: int = 1  # the first that can be read rightly when the setting has another value


# A setting needs no entry here if it is off by default and older releases may ignore it.
LATER: dict[str, Later] = {
    "rules": Later(format=2),
    "learned": Later(format=2),
    "calibration": Later(format=2),
    "partial_basis": Later(format=2),
    "trend": Later(format=3),
    "signed_logarithms": Later(format=3),
    "multiples": Later(format=3),
    "fitted_trends": Later(format=4),
    "committee": Later(format=4),
    "coupled": Later(format=4),
    "subsets": Later(format=4),
    "partition": Later(format=4),
    "optional_inputs": Later(format=4),
    "posterior": Later(format=4),
    "declared": Later(format=4),
}


def stored(saved: Mapping[str, Any], name: str) -> Any:
    return saved.get(name, LATER.get(name, Later()).default)


def least_format(*groups: Mapping[str, Any]) -> int:
    """The oldest format that holds these settings, so that older releases read what they can."""
    given = [(name, saved[name]) for saved in groups for name in LATER if name in saved]
    return max((LATER[name].format for name, x in given if differences({}, {name: x})), default=1)


def differences(saved: Mapping[str, Any], asked: Mapping[str, Any]) -> list[str]:
    """Each setting that differs, in words. A setting that is missing equals one that is off."""

    def same(a: Any, b: Any) -> bool:
        if isinstance(a, float) and isinstance(b, float):
            return abs(a - b) <= SAME * abs(a)
        return not b if a is None else bool(a == b)

    return [
        f"{name} is {stored(saved, name)} there and {value} here"
        for name, value in asked.items()
        if not same(stored(saved, name), value)
    ]


def read_dynamics(saved: Mapping[str, Any]) -> Dynamics:
    return Dynamics(**{field.name: stored(saved, field.name) for field in fields(Dynamics)})


def tupled(saved: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has made lists of the tuples."""
    return {name: tuple(x) if isinstance(x, list) else x for name, x in saved.items()}
