"""What all answers do alike at their start and their end."""

import functools
import inspect
import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from plom_dist.chains.seeds import check_seed
from plom_dist.errors import PlomError, warned
from plom_dist.law.plausible import Plan
from plom_dist.model import Model, check_model
from plom_dist.parallel.backend import worker_count
from plom_dist.runs.origin import ResultKind, origin_of, with_origin

Function = TypeVar("Function", bound=Callable[..., Any])
_MOST_DRAWN = 30_000  # columns. Each costs an estimate about 10 ms, and the other answers more.
_OF_THE_RUN = ("workers", "progress", "overwrite")  # keywords that change no answer
_MOST_TYPED = 50  # values of a list
_OPTIONS = """seed : int, optional
    Of the plausible models and their points. By default 0, so that an answer can be repeated.
workers : int, optional
    Local threads, instead of the Client or all cores.
progress : bool
    Show a progress bar."""


def documented(function: Function) -> Function:
    function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("$answer_options", _OPTIONS)
    return recorded(function)


def recorded(function: Function) -> Function:
    """Its result keeps the call in words, for a page."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def recording(*arguments: Any, **options: Any) -> Any:
        origin = origin_of(result := function(*arguments, **options))
        first, *given = signature.bind(*arguments, **options).arguments.items()
        origin.asked = {
            name: _typed(x) for name, x in given if name not in _OF_THE_RUN and _is_set(x)
        }
        words = [_typed(first[1]), *(f"{name}={text}" for name, text in origin.asked.items())]
        origin.call = f"plom.{function.__name__}({', '.join(words)})"
        return result

    return recording  # type: ignore[return-value]


def _is_set(value: Any) -> bool:
    return value is not None and not (isinstance(value, Mapping | list | tuple) and not value)


def _typed(value: Any) -> str:
    """As in a call, but a table, a function or a long list is only named."""
    if isinstance(value, Model):
        return "model"
    if isinstance(value, pd.DataFrame):
        return f"<a table of {len(value):,} rows>"
    if isinstance(value, np.ndarray | np.generic | pd.Series):
        value = value.tolist()
    if isinstance(value, Mapping | list | tuple) and len(value) > _MOST_TYPED:
        return f"<{len(value):,} values>"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_typed(x)}: {_typed(y)}" for x, y in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_typed, value))}]"
    if isinstance(value, str | int | float | os.PathLike | None):
        return repr(os.fspath(value) if isinstance(value, os.PathLike) else value)
    return getattr(value, "__name__", f"<a {type(value).__name__}>")


def start(model: Model, seed: int | None, workers: int | None) -> int:
    """Checks the arguments, and gives the seed."""
    check_model(model)
    if workers is not None:
        worker_count(workers)
    return check_seed(0 if seed is None else seed)


def affordable(plan: Plan) -> Plan:
    """`plan`, unless it is too wide to be run for every plausible model."""
    if (count := plan.width - len(plan.given)) > _MOST_DRAWN:
        raise PlomError(
            f"This answer needs {count:,} columns, and the limit is {_MOST_DRAWN:,}: a point of a "
            "curve needs the whole curve, and a function needs every column. Fit a table with "
            "fewer columns, or use predict."
        )
    return plan


def finished(result: Any, kind: ResultKind, model: Model, warnings: list[str], **attrs: Any) -> Any:
    result.attrs = attrs | {"warnings": warned(warnings)}
    return with_origin(result, kind, model)
