"""The options that every function which runs chains shares: their types, defaults and docs."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypedDict, TypeVar, cast, get_args

from plom_dist.method.dynamics import Dynamics
from plom_dist.parallel.backend import worker_count

Function = TypeVar("Function", bound=Callable[..., Any])


class ChainOptions(TypedDict, total=False):
    dynamics: Dynamics | None
    seed: int | None
    covariance: bool
    max_iterations: int
    workers: int | None
    progress: bool


class StudyOptions(ChainOptions, total=False):
    constrain: bool


class DrawOptions(StudyOptions, total=False):
    """Those of a run at one m and one horizon."""

    m: int | None
    steps: int | None


class RunOptions(DrawOptions, total=False):
    realizations: int


_OPTIONS = {
    "realizations": (100, "int", "The chains to run. Each gives N new samples."),
    "m": (None, "int, optional", "The order: how many basis vectors the chains keep."),
    "steps": (None, "int, optional", "The steps of each chain: 30, or a constrained Model's."),
    "dynamics": (None, "Dynamics, optional", "How the chains move."),
    "seed": (None, "int, optional", "Fixes the result. By default a store's, or a new one."),
    "constrain": (False, "bool", "First keep the variance, as the function `constrain` does."),
    "covariance": (False, "bool", "Constrain the full covariance, not only the variances."),
    "max_iterations": (200, "int", "Of the solve for constraints; more would be an error."),
    "workers": (None, "int, optional", "Local threads, instead of the Client or all cores."),
    "progress": (False, "bool", "Show a progress bar."),
}
DEFAULTS: dict[str, Any] = {name: default for name, (default, _, _) in _OPTIONS.items()}


def with_options(function: Function) -> Function:
    """Spell out `**options: Unpack[...]`: in the signature, the docstring and each call."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    types = get_args(rest.annotation)[0].__annotations__
    names = [name for name in _OPTIONS if name in types]
    shared = [rest.replace(name=x, kind=rest.KEYWORD_ONLY, default=DEFAULTS[x]) for x in names]
    shared = [parameter.replace(annotation=types[parameter.name]) for parameter in shared]

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for name in keywords.keys() - {*names, *(parameter.name for parameter in own)}:
            raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}")
        if keywords.get("workers") is not None:
            worker_count(keywords["workers"])  # a mistake shows before any store is made
        return function(*arguments, **{name: DEFAULTS[name] for name in names} | keywords)

    docs = "\n".join("{} : {}\n    {}".format(name, *_OPTIONS[name][1:]) for name in names)
    call.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{options}", docs)
    call.__signature__ = signature.replace(parameters=[*own, *shared])  # type: ignore[attr-defined]
    return cast(Function, call)


def where(options: ChainOptions) -> dict[str, Any]:
    """The options that `Rounds` takes."""
    return {"workers": options["workers"], "progress": options["progress"]}
