"""Turns the options that every kind of run shares into checked values and a block of chains."""

from collections.abc import Iterable
from typing import Any

from plom_dist import checks
from plom_dist.chains.block import Block
from plom_dist.errors import PlomError, warn
from plom_dist.generators.base import generator_of
from plom_dist.model import Model
from plom_dist.ranges import parse_ranges

MAX_REALIZATIONS = 10**10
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


def sampling_block(model: Model, *, realizations: int, **options: Any) -> Block:
    """All the chains of a run, for its `m`, `steps` and `dynamics`. The caller sets the seed."""
    generator = generator_of(model)
    block = generator.block(model, range(check_realizations(realizations)), options)
    for message in generator.run_warnings(model, block, options):
        warn(message)
    return block
