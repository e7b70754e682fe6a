"""The flags that `design`, `suggest`, `simulate` and `campaign` share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from plom_dist import PlomError
from plom_dist.cli import options as o
from plom_dist.cli.answers import Functions, functions_of
from plom_dist.cli.functions import load_function
from plom_dist.cli.inputs import parse_given

_LAWS = 'A .toml file, or such as "load=normal(10, 1.5)". Repeat it for more.'
Laws = Annotated[list[str], o.flag("--inputs", _LAWS, "LAW|FILE")]
Correlation = Annotated[
    list[str] | None, o.flag("--correlation", "Of two inputs' ranks. Repeat it.", "A,B=0.5")
]
Limits = Annotated[
    list[str] | None, o.flag("--limits", 'Such as "a + b <= 1". Repeat it.', "LIMIT")
]
Seed = Annotated[int | None, o.flag("--seed", "Of the runs' choice. Default 0.", "SEED")]
Out = Annotated[Path, o.flag("--out", "Write the table here: .csv, .xlsx or .parquet.", "FILE")]


def _goal(name: str, help: str, metavar: str) -> Any:
    return o.flag(name, help, metavar, panel="The goal")


def _solver(name: str, help: str, metavar: str | None = None) -> Any:
    return o.flag(name, help, metavar, panel="The simulator")


@dataclass(frozen=True)
class GoalOptions:
    of: Annotated[list[str] | None, _goal("--of", 'Such as "P(margin < 0)".', "STATEMENT")] = None
    minimize: Annotated[
        str | None, _goal("--minimize", 'Or such as "mean(cost)".', "STATEMENT")
    ] = None
    maximize: Annotated[str | None, _goal("--maximize", "Or this.", "STATEMENT")] = None
    over: Annotated[str | None, _goal("--over", "The design's columns.", "LIST")] = None
    subject_to: Annotated[
        list[str] | None, _goal("--subject-to", "A limit, as for optimize.", "LIMIT")
    ] = None
    within: Annotated[list[str] | None, _goal("--within", "Where to search.", "NAME=LOW:HIGH")] = (
        None
    )
    given: Annotated[list[str] | None, _goal("--given", "Fix an input.", "NAME=VALUE")] = None
    function: Functions = None

    def keywords(self) -> dict[str, Any]:
        asked = {x: getattr(self, x) for x in ("of", "minimize", "maximize", "over")}
        asked |= {"subject_to": self.subject_to or (), "function": functions_of(self.function)}
        return asked | {
            "bounds": parse_given(self.within or []) or None,
            "given": parse_given(self.given or []),
        }


@dataclass(frozen=True)
class SimulatorOptions:
    command: Annotated[
        str | None,
        _solver("--command", "A program and its arguments. No shell reads them.", "TEXT"),
    ] = None
    simulator: Annotated[
        str | None, _solver("--simulator", "Or a function from a dict to a dict.", "FILE.py:NAME")
    ] = None
    template: Annotated[
        Path | None,
        _solver("--template", "Copied for each run, with {{NAME}} filled in.", "FOLDER"),
    ] = None
    folder: Annotated[
        Path | None, _solver("--folder", "Keeps the runs. Default: OUT.runs.", "FOLDER")
    ] = None
    timeout: Annotated[
        float | None, _solver("--timeout", "End a run that takes longer.", "SECONDS")
    ] = None
    retry_failed: Annotated[bool, _solver("--retry-failed", "Try failed runs again.")] = False
    isolate: Annotated[bool, _solver("--isolate", "Call a function in a process of its own.")] = (
        False
    )

    def chosen(self) -> tuple[Any, dict[str, Any]]:
        """The simulator, and the keywords that say how it runs."""
        if (self.command is None) == (self.simulator is None):
            raise PlomError("Give either --command or --simulator.")
        names = ("template", "folder", "timeout", "retry_failed", "isolate")
        simulator = load_function(self.simulator, "--simulator") if self.simulator else self.command
        return simulator, {name: getattr(self, name) for name in names}
