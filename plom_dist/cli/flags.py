"""Turns a command's function into one that Typer can read its flags from."""

import dataclasses
import functools
import inspect
import shlex
from collections.abc import Callable, Iterator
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

    typed = ""  # the whole line, for a page

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        Commands.typed = shlex.join(["plom-dist", *args])
        return super().parse_args(ctx, args)


def with_flags(run: Command, call: Callable[[Command, dict[str, Any]], None]) -> Command:
    """A function of the flags alone, which passes `run` and its options to `call`.

    A parameter of `run` whose type is a dataclass becomes the flags of its fields. A LIST flag
    may be repeated, and its values are joined: Typer would keep the last one only.
    """
    flags = dict(_flags_of(run))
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
        call(run, _grouped(run, given))

    command.__signature__ = inspect.Signature(list(flags.values()))  # type: ignore[attr-defined]
    command.__annotations__ = {name: flag.annotation for name, flag in flags.items()}
    return command


def _is_group(kind: Any) -> bool:
    return dataclasses.is_dataclass(kind)


def _flags_of(target: Any) -> Iterator[tuple[str, inspect.Parameter]]:
    for name, parameter in inspect.signature(target).parameters.items():
        is_group = _is_group(parameter.annotation)
        yield from _flags_of(parameter.annotation) if is_group else [(name, parameter)]


def _grouped(target: Any, given: dict[str, Any]) -> dict[str, Any]:
    types = {name: x.annotation for name, x in inspect.signature(target).parameters.items()}
    return {
        x: kind(**_grouped(kind, given)) if _is_group(kind) else given[x]
        for x, kind in types.items()
    }
