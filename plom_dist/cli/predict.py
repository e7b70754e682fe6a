"""`plom-dist predict`."""

from pathlib import Path
from typing import Annotated

import plom_dist as plom
from plom_dist.cli import console, options as o
from plom_dist.cli.answers import AnswerInputs
from plom_dist.cli.inputs import parse_numbers


def run(
    *,
    given: Annotated[Path, o.flag("--given", "A table with a row for each prediction.", "FILE")],
    features: Annotated[
        str | None, o.flag("--features", "Predict only these. Default: all others.", "LIST")
    ] = None,
    quantiles: Annotated[
        str, o.flag("--quantiles", "Default 0.05,0.5,0.95.", "LIST")
    ] = "0.05,0.5,0.95",
    inputs: AnswerInputs,
) -> None:
    """Predict the other columns, with their spreads, for each row of a table."""
    levels = parse_numbers(quantiles, "--quantiles")
    # JSON, a figure and a page need more than the first rows at hand.
    streamed = inputs.out and not (inputs.as_json or inputs.page.figure or inputs.page.report)
    with inputs.ready(given) as (model, options):
        options |= {"out": inputs.out, "overwrite": inputs.overwrite} if streamed else {}
        found = plom.predict(model, given=given, features=features, quantiles=levels, **options)
    if streamed:
        console.finish(found, f"{plom.summarize(found)}\nTable   {inputs.out}", as_json=False)
    else:
        inputs.finish(found, "prediction")
