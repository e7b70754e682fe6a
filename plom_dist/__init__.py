"""Probabilistic Learning on Manifolds (Soize and Ghanem), on threads, Dask clusters and MPI.

The names in `__all__` are the public interface; everything else is private. They load on first
use, since the libraries behind them take over a second to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from plom_dist.version import __version__

if TYPE_CHECKING:
    import plom_dist.figures as figures
    from plom_dist.conditioning.run import conditional
    from plom_dist.errors import PlomError, PlomWarning, as_flags
    from plom_dist.example import example_data
    from plom_dist.fitting import exact_distance, fit
    from plom_dist.method.dynamics import Dynamics
    from plom_dist.method.model import Model
    from plom_dist.parallel.mpi import mpi
    from plom_dist.report.page import check_output, write_report
    from plom_dist.report.summary import summarize, to_dict
    from plom_dist.runs.constraints import constrain
    from plom_dist.sampling.export import write_samples
    from plom_dist.sampling.lazy import sample
    from plom_dist.sampling.moments import compare
    from plom_dist.saving import load, model_of, save
    from plom_dist.studies.run import study
    from plom_dist.tables import read_table, select_table

_HOMES = {
    "conditioning.run": ["conditional"],
    "errors": ["PlomError", "PlomWarning", "as_flags"],
    "example": ["example_data"],
    "fitting": ["exact_distance", "fit"],
    "method.dynamics": ["Dynamics"],
    "method.model": ["Model"],
    "parallel.mpi": ["mpi"],
    "report.page": ["check_output", "write_report"],
    "report.summary": ["summarize", "to_dict"],
    "runs.constraints": ["constrain"],
    "sampling.export": ["write_samples"],
    "sampling.lazy": ["sample"],
    "sampling.moments": ["compare"],
    "saving": ["load", "model_of", "save"],
    "studies.run": ["study"],
    "tables": ["read_table", "select_table"],
}
__all__ = [
    "Dynamics",
    "Model",
    "PlomError",
    "PlomWarning",
    "__version__",
    "as_flags",
    "check_output",
    "compare",
    "conditional",
    "constrain",
    "exact_distance",
    "example_data",
    "figures",
    "fit",
    "load",
    "model_of",
    "mpi",
    "read_table",
    "sample",
    "save",
    "select_table",
    "study",
    "summarize",
    "to_dict",
    "write_report",
    "write_samples",
]


def __getattr__(name: str) -> Any:
    if name == "figures":
        return import_module("plom_dist.figures")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"plom_dist.{home}"), name)
    raise AttributeError(f"module 'plom_dist' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
