"""What all answers do alike at their start and their end."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from plom_dist.chains.seeds import check_seed
from plom_dist.errors import PlomError, warned
from plom_dist.law.plausible import Plan
from plom_dist.model import Model, check_model
from plom_dist.parallel.backend import worker_count
from plom_dist.runs.origin import ResultKind, with_origin

Function = TypeVar("Function", bound=Callable[..., Any])
_MOST_DRAWN = 30_000  # columns. Each costs an estimate about 10 ms, and the other answers more.
_OPTIONS = """seed : int, optional
    Of the plausible models and their points. By default 0, so that an answer can be repeated.
workers : int, optional
    Local threads, instead of the Client or all cores.
progress : bool
    Show a progress bar."""


def documented(function: Function) -> Function:
    function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("$answer_options", _OPTIONS)
    return function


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
