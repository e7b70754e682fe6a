"""What `predict`, `estimate`, `sensitivity` and `optimize` share: their flags, and how they end."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import plom_dist as plom
from plom_dist import PlomError
from plom_dist.cli import console, options as o
from plom_dist.cli.functions import load_function
from plom_dist.cli.inputs import Inputs, changed, check_outputs
from plom_dist.cli.table_options import TableOptions

_FUNCTION = "A function that statements may name: a DataFrame in, a number for each row out."
Functions = Annotated[list[str] | None, o.flag("--function", _FUNCTION, "FILE.py:NAME")]
Figure = Annotated[Path | None, o.flag("--figure", "Also draw it: .png, .pdf or .svg.", "FILE")]


def functions_of(flags: list[str] | None) -> dict[str, Callable[..., Any]]:
    found = {flag.rpartition(":")[2]: load_function(flag) for flag in flags or ()}
    if len(found) < len(flags or ()):
        raise PlomError("--function: two have the same name.")
    return found


@dataclass(frozen=True)
class LearnOptions:
    inputs: o.InputLaws = None
    correlation: o.Correlation = None
    limits: o.Limits = None
    axes: o.Axes = None
    responses: o.Responses = None
    groups: o.Groups = None
    failed: o.Failed = None
    learn: Annotated[
        bool,
        o.flag("--learn", "Learn first. Only calibrate needs it, for trends.", panel="The fit"),
    ] = False


@dataclass(frozen=True, kw_only=True)
class AnswerInputs:
    """No chain runs for an answer, so it has none of their flags."""

    data: o.Data = None
    example: o.Example = False
    out: o.TableOut = None
    overwrite: o.Overwrite = False
    as_json: o.Json = False
    seed: Annotated[int | None, o.flag("--seed", "Of the plausible models. Default 0.", "SEED")] = (
        None
    )
    table: TableOptions
    fit: o.FitOptions
    learning: LearnOptions
    place: o.PlaceOptions
    target: o.TargetOptions

    @contextmanager
    def ready(
        self, *read: Path | None, figure: Path | None = None
    ) -> Iterator[tuple["plom.Model", dict[str, Any]]]:
        """Check the outputs, fit a table or open a Model, and yield it with a run's keywords."""
        own = {x: getattr(self, x) for x in ("data", "example", "table", "fit", "place", "target")}
        inputs = Inputs(chains=o.ChainFlags(**asdict(self.learning)), **own)
        if not inputs.is_fitted:
            # Most of learning chooses chains, which count here only as a calibration's prior.
            learn = bool(changed(self.learning) or changed(self.target))
            fit = replace(self.fit, rules=self.fit.rules or "auto")
            inputs = replace(inputs, fit=fit, chains=replace(inputs.chains, learn=learn))
        for missing in (path for path in read if path and not path.exists()):
            raise PlomError(f"There is no file {missing}.")
        check_outputs([*inputs.files, *read], self.overwrite, table=self.out, figure=figure)
        with inputs.ready(learns_gaps=True) as (model, options):
            yield model, {x: options[x] for x in ("workers", "progress")} | {"seed": self.seed}

    def finish(self, result: Any, figure: Path | None = None, draw: Any = None) -> None:
        files = {"Table": (self.out, lambda: result), "Figure": (figure, lambda: draw(result))}
        console.finish_with_files(result, files, self.overwrite, as_json=self.as_json)
