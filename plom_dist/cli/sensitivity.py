"""`plom-dist sensitivity`."""

from typing import Annotated

import plom_dist as plom
from plom_dist.cli import options as o
from plom_dist.cli.answers import AnswerInputs


def run(
    *,
    features: Annotated[
        str | None, o.flag("--features", "The responses. Default: those that are found.", "LIST")
    ] = None,
    inputs: AnswerInputs,
) -> None:
    """Find which inputs matter: the share of each response's variance that each one causes."""
    with inputs.ready() as (model, options):
        found = plom.sensitivity(model, features=features, **options)
    inputs.finish(found, "sensitivity")
