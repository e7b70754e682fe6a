"""Checks of single arguments, each with a message that names the argument."""

import math
from numbers import Integral, Real

from plom_dist.errors import PlomError


def whole_number(value: object, name: str, *, least: int = 1, most: int | None = None) -> int:
    """`value` as an int within `least`..`most`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise PlomError(f"`{name}` must be a whole number, not {value!r}.")
    number = int(value)
    if number < least and most is None:
        bound = "positive" if least == 1 else f"at least {least}"
        raise PlomError(f"`{name}` must be {bound}, not {number}.")
    if most is not None and not least <= number <= most:
        raise PlomError(f"`{name}={number}` is outside {least}..{most}.")
    return number


def count(value: object, name: str, *, most: int = 2**31 - 1) -> int:
    """`value` as a positive int."""
    number = whole_number(value, name)
    if number > most:
        raise PlomError(f"`{name}={number}` is above the limit of {most:,}.")
    return number


def finite_number(value: object, name: str) -> float:
    """`value` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise PlomError(f"`{name}` must be a finite number, not {value!r}.")
    return float(value)


def positive_number(value: object, name: str) -> float:
    """`value` as a finite float above zero."""
    number = finite_number(value, name)
    if number <= 0:
        raise PlomError(f"`{name}` must be positive, not {number:g}.")
    return number


def one_of(value: object, name: str, choices: tuple[str, ...]) -> str:
    """`value`, which must be among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise PlomError(f"`{name}` must be one of {', '.join(choices)}, not {value!r}.")
    return value
