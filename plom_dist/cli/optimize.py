"""`plom-dist optimize`."""

from typing import Annotated, Any

import plom_dist as plom
from plom_dist import PlomError
from plom_dist.cli import options as o
from plom_dist.cli.answers import AnswerInputs, Functions, functions_of
from plom_dist.cli.inputs import parse_given

_LIMIT = 'Such as "P(margin < 0) <= 0.01" or "a + 2*b <= 3". Repeat it for more.'
_BOUNDS = "Search within NAME=LOW:HIGH. Default: its law's or the data's range. Repeat it for more."


def run(
    *,
    over: Annotated[str | None, o.flag("--over", "The columns to choose.", "LIST")] = None,
    minimize: Annotated[
        list[str] | None,
        o.flag("--minimize", 'Such as "mean(cost)". Repeat it for a front.', "STATEMENT"),
    ] = None,
    maximize: Annotated[
        list[str] | None, o.flag("--maximize", "Or this, or both.", "STATEMENT")
    ] = None,
    subject_to: Annotated[list[str] | None, o.flag("--subject-to", _LIMIT, "LIMIT")] = None,
    within: Annotated[list[str] | None, o.flag("--within", _BOUNDS, "NAME=LOW:HIGH")] = None,
    given: Annotated[
        list[str] | None, o.flag("--given", "Fix another column.", "NAME=VALUE")
    ] = None,
    confidence: Annotated[
        float, o.flag("--confidence", "With which the limits are to hold. Default 0.95.", "P")
    ] = 0.95,
    count: Annotated[int, o.flag("--count", "The designs of a front. Default 40.", "COUNT")] = 40,
    function: Functions = None,
    inputs: AnswerInputs,
) -> None:
    """Find the best design, or the trade-off between goals, under limits, with a confidence."""
    if over is None or not (minimize or maximize):
        raise PlomError("Give --over, and --minimize or --maximize.")
    asked: dict[str, Any] = {"over": over, "minimize": minimize, "maximize": maximize}
    asked |= {"subject_to": subject_to or (), "confidence": confidence, "count": count}
    asked |= {"given": parse_given(given or []), "function": functions_of(function)}
    with inputs.ready() as (model, options):
        found = plom.optimize(model, bounds=parse_given(within or []), **asked, **options)
    inputs.finish(found, "optimum")
