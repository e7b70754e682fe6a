"""What the questions to a law share: their flags, and how they end."""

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
Report = Annotated[
    Path | None, o.flag("--report", "Also write a page for a colleague.", "FILE.html")
]
Append = Annotated[bool, o.flag("--append", "Add this answer to those of that page.")]
Responses = Annotated[str | None, o.flag("--features", "The responses. Default: all.", "LIST")]
Seed = Annotated[int | None, o.flag("--seed", "Of the random points. Default 0.", "SEED")]
Ready = Iterator[tuple["plom.Model", dict[str, Any]]]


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


@dataclass(frozen=True)
class PageOptions:
    figure: Figure = None
    report: Report = None
    append: Append = False

    @property
    def outputs(self) -> dict[str, Path | None]:
        if self.append and not self.report:
            raise PlomError("--append goes with --report.")
        return {"figure": self.figure, "answers" if self.append else "report": self.report}

    def finish(
        self, result: Any, draw: str, files: dict[str, Any], overwrite: bool, **how: Any
    ) -> None:
        """`draw` names its figure."""
        files = files | {"Figure": (self.figure, lambda: getattr(plom.figures, draw)(result))}
        console.finish_with_files(
            result, files, overwrite, report=self.report, append=self.append, **how
        )


@dataclass(frozen=True, kw_only=True)
class LawInputs:
    """No chain runs for a question to the law, so it has none of their flags."""

    data: o.Data = None
    example: o.Example = False
    overwrite: o.Overwrite = False
    as_json: o.Json = False
    table: TableOptions
    fit: o.FitOptions
    learning: LearnOptions
    place: o.PlaceOptions
    target: o.TargetOptions

    @property
    def _inputs(self) -> Inputs:
        own = {x: getattr(self, x) for x in ("data", "example", "table", "fit", "place", "target")}
        return Inputs(chains=o.ChainFlags(**asdict(self.learning)), **own)

    @property
    def is_fitted(self) -> bool:
        return self._inputs.is_fitted

    @contextmanager
    def law(self, *read: Path | None, **outputs: Path | None) -> Ready:
        """Check the outputs, fit a table or open a Model, and yield it with a run's keywords."""
        inputs = self._inputs
        if not inputs.is_fitted:
            # Most of learning chooses chains, which count here only as a calibration's prior.
            learn = bool(changed(self.learning) or changed(self.target))
            fit = replace(self.fit, rules=self.fit.rules or "auto")
            inputs = replace(inputs, fit=fit, chains=replace(inputs.chains, learn=learn))
        for missing in (path for path in read if path and not path.exists()):
            raise PlomError(f"There is no file {missing}.")
        check_outputs([*inputs.files, *read], self.overwrite, **outputs)
        with inputs.ready(learns_gaps=True) as (model, options):
            yield model, {x: options[x] for x in ("workers", "progress")}


@dataclass(frozen=True, kw_only=True)
class AnswerInputs(LawInputs):
    out: o.TableOut = None
    seed: Seed = None
    page: PageOptions

    @contextmanager
    def ready(self, *read: Path | None) -> Ready:
        with self.law(*read, table=self.out, **self.page.outputs) as (model, options):
            yield model, options | {"seed": self.seed}

    def finish(self, result: Any, draw: str) -> None:
        files = {"Table": (self.out, lambda: result)}
        self.page.finish(result, draw, files, self.overwrite, as_json=self.as_json)
