"""Turns a command's function into one that Typer can read its flags from."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, get_args

from typer.core import TyperCommand, TyperGroup

Command = Callable[..., None]


class PlainSwitches(TyperCommand):
    """Shows no type beside a flag that takes no value."""

    def get_params(self, ctx: Any) -> list[Any]:
        flags = super().get_params(ctx)
        for flag in flags:
            flag.metavar = "" if getattr(flag, "is_flag", False) else flag.metavar
        return flags


class Commands(TyperGroup, PlainSwitches):
    """The same for the flags before a command."""


def with_flags(run: Command, call: Callable[[Command, dict[str, Any]], None]) -> Command:
    """A function of the flags alone, which passes `run` and its options to `call`.

    A parameter of `run` whose type is a dataclass becomes one flag for each field. A LIST flag
    may be repeated, and its values are joined: Typer would keep the last one only.
    """
    groups: dict[str, Any] = {}
    flags: dict[str, inspect.Parameter] = {}
    for name, parameter in inspect.signature(run).parameters.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flags |= inspect.signature(groups[name]).parameters
        else:
            flags[name] = parameter

    list_defaults = {}
    for name, flag in flags.items():
        _, option = get_args(flag.annotation)
        if option.metavar == "LIST":
            list_defaults[name] = flag.default
            flag = flag.replace(annotation=Annotated[list[str] | None, option], default=None)
        flags[name] = flag.replace(kind=flag.KEYWORD_ONLY)

    @functools.wraps(run)
    def command(**given: Any) -> None:
        for name, default in list_defaults.items():
            given[name] = ",".join(given[name]) if given[name] else default
        for name, group in groups.items():
            given[name] = group(**{x.name: given.pop(x.name) for x in dataclasses.fields(group)})
        call(run, given)

    command.__signature__ = inspect.Signature(list(flags.values()))  # type: ignore[attr-defined]
    command.__annotations__ = {name: flag.annotation for name, flag in flags.items()}
    return command
