"""`plom-dist conditional`."""

import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import plom_dist as plom
from plom_dist import PlomError
from plom_dist.cli import console, options as o
from plom_dist.cli.inputs import Inputs, check_outputs, parse_given

_FUNCTION = "Also the expectation of this function: a DataFrame in, a number for each row out."


def run(
    *,
    inputs: Inputs,
    given: Annotated[list[str], o.flag("--given", o.GIVEN, "NAME=VALUES")],
    features: Annotated[
        str | None, o.flag("--features", "Describe only these. Default: all others.", "LIST")
    ] = None,
    function: Annotated[str | None, o.flag("--function", _FUNCTION, "FILE.py:NAME")] = None,
    quantiles: Annotated[
        str, o.flag("--quantiles", "Default 0.05,0.25,0.5,0.75,0.95.", "LIST")
    ] = "0.05,0.25,0.5,0.75,0.95",
    bandwidth: Annotated[
        float | None,
        o.flag(
            "--bandwidth",
            "Use the paper's kernel estimator, so many standard deviations wide.",
            "X",
        ),
    ] = None,
    realizations: o.Realizations = 100,
    m: Annotated[int | None, o.flag("--m", "The order. Only with --bandwidth.", "M")] = None,
    steps: Annotated[
        int | None,
        o.flag("--steps", "Steps of each chain. Default 3; 30 with --bandwidth.", "COUNT"),
    ] = None,
    figure: Annotated[
        Path | None, o.flag("--figure", "Draw the first feature: .png, .pdf or .svg.", "FILE")
    ] = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Statistics of the other features for given values of some, at a point or over a grid."""
    values, levels = parse_given(given), _numbers(quantiles.split(","), "--quantiles")
    asked: dict[str, Any] = {"features": features, "function": function and _load(function)}
    asked |= {"bandwidth": bandwidth, "realizations": realizations, "m": m, "steps": steps}
    check_outputs(inputs.files, figure)
    if figure:
        plom.check_output(figure, kind="figure", overwrite=overwrite)
        if sum("," in x or ":" in x for x in values.values()) > 2:
            raise PlomError("--figure draws up to two lists of values.")
    with inputs.ready() as (model, options):
        stats = plom.conditional(model, given=values, quantiles=levels, **asked, **options)
    if figure:
        drawing = plom.figures.conditional(stats, feature=stats.feature.values[0])
        plom.save(drawing, figure, overwrite=overwrite)
    text = plom.summarize(stats) + (f"\nFigure  {figure}" if figure else "")
    console.finish(stats, text, as_json=as_json)


def _numbers(texts: list[str], name: str) -> list[float]:
    try:
        return [float(text) for text in texts]
    except ValueError as error:
        raise PlomError(f"{name}: {error}.") from None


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
