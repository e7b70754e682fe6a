"""`plom-dist estimate`."""

from pathlib import Path
from typing import Annotated, Any

import plom_dist as plom
from plom_dist.cli import options as o
from plom_dist.cli.answers import AnswerInputs, Functions, functions_of
from plom_dist.cli.inputs import parse_given

_OF = 'Such as "mean(cost)", "quantile(stress, 0.999)" or "P(margin < 0)". Repeat it for more.'
_POPULATION = "A large table of inputs from a law that you know, in place of the learned one."


def run(
    *,
    of: Annotated[list[str], o.flag("--of", _OF, "STATEMENT")],
    given: Annotated[list[str] | None, o.flag("--given", o.GIVEN, "NAME=VALUES")] = None,
    population: Annotated[Path | None, o.flag("--population", _POPULATION, "FILE")] = None,
    function: Functions = None,
    inputs: AnswerInputs,
) -> None:
    """Estimate means, quantiles and probabilities, each with a 95% interval."""
    asked: dict[str, Any] = {"given": parse_given(given or []), "function": functions_of(function)}
    with inputs.ready(population) as (model, options):
        found = plom.estimate(model, of=of, population=population, **asked, **options)
    inputs.finish(found, "estimates")
