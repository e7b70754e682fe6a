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
    from plom_dist.report.page import write_report
    from plom_dist.runs.constraints import constrain
    from plom_dist.sampling.lazy import sample
    from plom_dist.sampling.moments import compare
    from plom_dist.saving import load, save
    from plom_dist.studies.run import study
    from plom_dist.tables import read_table

_HOMES = {
    "Dynamics": "method.dynamics",
    "Model": "method.model",
    "PlomError": "errors",
    "PlomWarning": "errors",
    "as_flags": "errors",
    "compare": "sampling.moments",
    "conditional": "conditioning.run",
    "constrain": "runs.constraints",
    "exact_distance": "fitting",
    "example_data": "example",
    "fit": "fitting",
    "load": "saving",
    "mpi": "parallel.mpi",
    "read_table": "tables",
    "sample": "sampling.lazy",
    "save": "saving",
    "study": "studies.run",
    "write_report": "report.page",
}
__all__ = [
    "Dynamics",
    "Model",
    "PlomError",
    "PlomWarning",
    "__version__",
    "as_flags",
    "compare",
    "conditional",
    "constrain",
    "exact_distance",
    "example_data",
    "figures",
    "fit",
    "load",
    "mpi",
    "read_table",
    "sample",
    "save",
    "study",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name == "figures":
        return import_module("plom_dist.figures")
    if name not in _HOMES:
        raise AttributeError(f"module 'plom_dist' has no attribute {name!r}")
    return getattr(import_module(f"plom_dist.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
