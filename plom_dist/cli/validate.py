"""`plom-dist validate`."""

from pathlib import Path
from typing import Annotated

import plom_dist as plom
from plom_dist.cli import console, options as o
from plom_dist.cli.inputs import Inputs, check_outputs


def run(
    *,
    inputs: Inputs,
    m: o.Order = None,
    steps: o.Steps = None,
    report: Annotated[Path | None, o.flag("--report", "Also write the report.", "FILE")] = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Tell whether learning helps: score learned rows against rows that are held out."""
    check_outputs(inputs.files, report)
    if report:
        plom.check_output(report, kind="report", overwrite=overwrite)
    with inputs.ready(order=m, steps=steps, seed=inputs.chains.seed) as (model, options):
        scores = plom.validate(model, m=m, steps=steps, **options)
    console.finish_with_report(scores, plom.summarize(scores), report, overwrite, as_json=as_json)
