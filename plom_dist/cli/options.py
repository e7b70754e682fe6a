"""The flags that commands share, in groups. Imports little, so that --help is quick."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer


def flag(name: str, help: str, metavar: str | None = None, *, panel: str | None = None) -> Any:
    return typer.Option(name, help=help, metavar=metavar, rich_help_panel=panel, show_default=False)


_fit = partial(flag, panel="The fit")
_chains = partial(flag, panel="The chains")
_target = partial(flag, panel="Calibrating to measurements")
_place = partial(flag, panel="Where it runs")

GIVEN = "NAME=2.0, NAME=LABEL, NAME=1,2,5 or NAME=FROM:TO:COUNT. Repeat it for more columns."
_RULES = (
    "auto keeps each column's sign, bounds, levels and zeros, and sums. NAME=KIND overrules one: "
    "continuous, whole, levels or free."
)
_PARTITION = (
    "auto finds independent groups, and learns each apart. Or repeat it for each group: columns' "
    "names such as a,b, or components such as 1-3."
)

Data = Annotated[
    Path | None,
    typer.Argument(help="A table, or a saved model.", metavar="DATA", show_default=False),
]
Example = Annotated[bool, flag("--example", "Use the built-in example, a loaded beam, as DATA.")]
Json = Annotated[bool, flag("--json", "Print one JSON object, and nothing else.")]
Overwrite = Annotated[bool, flag("--overwrite", "Replace an output that is not of this same run.")]
DryRun = Annotated[
    bool, flag("--dry-run", "Time a few chains, print the core-hours and output size, and stop.")
]
Realizations = Annotated[
    int, flag("--realizations", "Chains to run; each gives N new rows. Default 100.", "K")
]
Order = Annotated[
    int | None, flag("--m", "The order. Default: from the eigenvalues, or as learned.", "M")
]
Steps = Annotated[
    int | None, flag("--steps", "Steps of each chain. Default 30, or as learned.", "COUNT")
]
Responses = Annotated[
    str | None,
    _fit("--responses", "To learn: the columns that follow from the others, or none.", "LIST"),
]
Groups = Annotated[
    list[str] | None,
    _fit("--groups", "To learn: inputs that depend on each other, or none. Repeat it.", "A,B"),
]
Failed = Annotated[
    str | None, _fit("--failed", "To learn: the rows of runs that failed, such as 7,70-72.", "ROWS")
]
_INPUTS = (
    'To learn: the inputs, as a,b or with a law as "a=normal(10, 1.5)", or a .toml file of them. '
    "Repeat it."
)
InputLaws = Annotated[list[str] | None, _fit("--inputs", _INPUTS, "NAMES|FILE")]
Correlation = Annotated[
    list[str] | None, _fit("--correlation", "To learn: of two inputs' ranks. Repeat it.", "A,B=0.5")
]
Limits = Annotated[
    list[str] | None, _fit("--limits", 'To learn: such as "a + b <= 1". Repeat it.', "LIMIT")
]
Axes = Annotated[
    list[str] | None, _fit("--axes", "To learn: where a curve's columns lie.", "u_*=FROM:TO")
]
FOR_LEARNING = ("inputs", "correlation", "limits", "axes", "responses", "groups", "failed")
TableOut = Annotated[
    Path | None,
    flag("--out", "Write it as a table: .csv, .xlsx, .parquet, .nc, .mat or .npy.", "FILE"),
]


@dataclass(frozen=True)
class FitOptions:
    """None leaves the library's default."""

    scaling: Annotated[
        str | None, _fit("--scaling", "minmax (the default), standard or none.", "NAME")
    ] = None
    log: Annotated[
        str | None, _fit("--log", "Learn these columns in logarithms, or none.", "LIST")
    ] = None
    log_positive: Annotated[
        bool, _fit("--log-positive", "Learn every all-positive column in logarithms.")
    ] = False
    pca_tol: Annotated[
        float | None, _fit("--pca-tol", "Share of variance the PCA may drop. Default 1e-6.", "X")
    ] = None
    epsilon: Annotated[
        float | None, _fit("--epsilon", "Smoothing of the diffusion maps. Default: chosen.", "X")
    ] = None
    kappa: Annotated[
        int | None, _fit("--kappa", "Power of the eigenvalues in the basis g. Default 1.", "K")
    ] = None
    rules: Annotated[str | None, _fit("--rules", _RULES, "LIST")] = None
    bounds: Annotated[
        str | None, _fit("--bounds", "Keep columns within NAME=LOW:HIGH, or NAME=LOW:.", "LIST")
    ] = None
    ordering: Annotated[
        list[str] | None, _fit("--ordering", "Columns that never exceed the next.", "LOW,HIGH")
    ] = None
    partition: Annotated[list[str] | None, _fit("--partition", _PARTITION, "auto|GROUP")] = None


@dataclass(frozen=True)
class ChainFlags:
    """None leaves the model's default."""

    seed: Annotated[
        int | None, _chains("--seed", "Default: the store's, or else a new one.", "SEED")
    ] = None
    f0: Annotated[float | None, _chains("--f0", "The damping. Default 4.", "X")] = None
    dt: Annotated[float | None, _chains("--dt", "The step. Default 2 pi s_hat / 20.", "X")] = None
    start: Annotated[
        str | None, _chains("--start", "From the data (the default) or the density.", "data|kde")
    ] = None
    precision: Annotated[
        str | None, _chains("--precision", "Of the chains. Default single.", "single|double")
    ] = None
    learn: Annotated[
        bool,
        _chains("--learn", "Find the rules and responses, and choose the rest on held-out rows."),
    ] = False
    inputs: InputLaws = None
    correlation: Correlation = None
    limits: Limits = None
    axes: Axes = None
    responses: Responses = None
    groups: Groups = None
    failed: Failed = None
    constrain: Annotated[
        bool, _chains("--constrain", "First solve for constraints that keep the variance.")
    ] = False
    covariance: Annotated[
        bool, _chains("--covariance", "Like --constrain, for the full covariance.")
    ] = False
    max_iterations: Annotated[
        int | None, _chains("--max-iterations", "Of that solve. Default 200.", "COUNT")
    ] = None


@dataclass(frozen=True)
class TargetOptions:
    observed: Annotated[
        Path | None, _target("--observed", "Measured rows of some columns, by name.", "FILE")
    ] = None
    mean: Annotated[str | None, _target("--mean", "Measured means: NAME=VALUE.", "LIST")] = None
    std: Annotated[
        str | None, _target("--std", "Their spreads: NAME=VALUE. 0 says it is known.", "LIST")
    ] = None
    mean_covariance: Annotated[
        Path | None,
        _target("--mean-covariance", "Instead, a square table with their names on top.", "FILE"),
    ] = None
    error: Annotated[
        str | None,
        _target(
            "--error", "A measurement's standard deviation: VALUE, NAME=VALUE or unknown.", "LIST"
        ),
    ] = None
    repeated: Annotated[
        bool, _target("--repeated", "The measured rows are all of one specimen.")
    ] = False


@dataclass(frozen=True)
class PlaceOptions:
    workers: Annotated[
        int | None, _place("--workers", "Local threads. Default: one for each core.", "K")
    ] = None
    scheduler: Annotated[
        str | None, _place("--scheduler", "A Dask scheduler's address or file.", "ADDRESS|FILE")
    ] = None
    # `main` acts on this one before parsing, so that only rank 0 parses.
    mpi: Annotated[
        bool | None, _place("--mpi/--no-mpi", "Use MPI ranks. Default: under a launcher.")
    ] = None
    progress: Annotated[
        bool, _place("--progress/--no-progress", "Show progress on standard error (the default).")
    ] = True
