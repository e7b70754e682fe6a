"""`plom-dist conditional`."""

import re
import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import plom_dist as plom
from plom_dist import PlomError
from plom_dist.cli import console, options as o
from plom_dist.cli.inputs import Inputs, check_outputs

_GIVEN = "NAME=2.0, NAME=1,2,5 or NAME=FROM:TO:COUNT. Repeat it for more features."
_FUNCTION = "Also the expectation of this function: a DataFrame in, a number for each row out."


def run(
    *,
    inputs: Inputs,
    given: Annotated[list[str], o.flag("--given", _GIVEN, "NAME=VALUES")],
    features: Annotated[
        str | None, o.flag("--features", "Describe only these. Default: all others.", "LIST")
    ] = None,
    function: Annotated[str | None, o.flag("--function", _FUNCTION, "FILE.py:NAME")] = None,
    quantiles: Annotated[
        str, o.flag("--quantiles", "Default 0.05,0.25,0.5,0.75,0.95.", "LIST")
    ] = "0.05,0.25,0.5,0.75,0.95",
    bandwidth: Annotated[
        float | None, o.flag("--bandwidth", "In standard deviations. Default: from N.", "X")
    ] = None,
    realizations: o.Realizations = 100,
    m: o.Order = None,
    steps: o.Steps = None,
    figure: Annotated[
        Path | None, o.flag("--figure", "Draw the first feature: .png, .pdf or .svg.", "FILE")
    ] = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Statistics of the other features for given values of some, at a point or over a grid."""
    values, levels = _parse_given(given), _numbers(quantiles.split(","), "--quantiles")
    asked: dict[str, Any] = {"features": features, "function": function and _load(function)}
    asked |= {"bandwidth": bandwidth, "realizations": realizations, "m": m, "steps": steps}
    check_outputs(inputs.data, figure)
    if figure:
        plom.check_output(figure, kind="figure", overwrite=overwrite)
        if sum(isinstance(x, list) for x in values.values()) > 2:
            raise PlomError("--figure draws up to two lists of values.")
    with inputs.ready() as (model, options):
        stats = plom.conditional(model, given=values, quantiles=levels, **asked, **options)
    if figure:
        drawing = plom.figures.conditional(stats, feature=stats.feature.values[0])
        plom.save(drawing, figure, overwrite=overwrite)
    text = plom.summarize(stats) + (f"\nFigure  {figure}" if figure else "")
    console.finish(plom.to_dict(stats), text, as_json=as_json)


def _numbers(texts: list[str], name: str) -> list[float]:
    try:
        return [float(text) for text in texts]
    except ValueError as error:
        raise PlomError(f"{name}: {error}.") from None


def _parse_given(given: list[str]) -> dict[str, Any]:
    import numpy as np

    values: dict[str, Any] = {}
    for entry in given:
        name, _, text = entry.rpartition("=")
        if not name or name in values or re.search("=[-+.0-9eE:]+,", name):
            raise PlomError(f"--given {entry}: give each feature once, as {_GIVEN}")
        numbers = _numbers(text.split(":" if ":" in text else ","), f"--given {entry}")
        if ":" in text:
            if len(numbers) != 3 or not numbers[2].is_integer() or not 2 <= numbers[2] <= 10_000:
                raise PlomError(f"--given {entry}: a grid is FROM:TO:COUNT, of 2 to 10,000 points.")
            numbers = np.linspace(numbers[0], numbers[1], int(numbers[2])).tolist()
        values[name] = numbers if len(numbers) > 1 else numbers[0]
    return values


def _load(function: str) -> Callable[..., Any]:
    """A function from a file. Run this way, it is pickled by value for the workers."""
    file, _, name = function.rpartition(":")
    try:
        found = runpy.run_path(file)[name] if file else None
    except Exception as error:
        raise PlomError(f"--function {function}: cannot load it: {error!r}.") from error
    if not callable(found):
        raise PlomError(f"--function {function}: name a function in a file, as in cost.py:cost.")
    return found
