"""`plom-dist conditional`."""

from pathlib import Path
from typing import Annotated, Any

import plom_dist as plom
from plom_dist import PlomError
from plom_dist.cli import console, options as o
from plom_dist.cli.functions import load_function
from plom_dist.cli.inputs import Inputs, check_outputs, parse_given, parse_numbers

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
        o.flag("--steps", "Of each chain. Only with --bandwidth.", "COUNT"),
    ] = None,
    figure: Annotated[
        Path | None,
        o.flag("--figure", "Draw the first column, or a curve: .png, .pdf or .svg.", "FILE"),
    ] = None,
    out: o.TableOut = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Statistics of the other columns for given values of some, at a point or over a grid."""
    values, levels = parse_given(given), parse_numbers(quantiles, "--quantiles")
    asked: dict[str, Any] = {"features": features, "function": function and load_function(function)}
    asked |= {"bandwidth": bandwidth, "realizations": realizations, "m": m, "steps": steps}
    check_outputs(inputs.files, overwrite, table=out, figure=figure)
    if figure and sum("," in x or ":" in x for x in values.values()) > 2:
        raise PlomError("--figure draws up to two lists of values.")
    with inputs.ready() as (model, options):
        stats = plom.conditional(model, given=values, quantiles=levels, **asked, **options)
    files = {
        "Table": (out, lambda: stats),
        "Figure": (figure, lambda: plom.figures.conditional(stats, feature=_shown(stats))),
    }
    console.finish_with_files(stats, files, overwrite, as_json=as_json)


def _shown(stats: Any) -> str | None:
    """At one point, the figure's own choice: a band along a curve, if there is one."""
    return stats.feature.values[0] if stats.attrs["grid"] else None
