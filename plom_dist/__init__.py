"""Probabilistic Learning on Manifolds (Soize and Ghanem), on threads, Dask clusters and MPI.

The names in `__all__` are the public interface; everything else is private. They load on first
use, since the libraries behind them take over a second to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from plom_dist.version import __version__

if TYPE_CHECKING:
    import plom_dist.figures as figures
    from plom_dist.analysis.conditioning import conditional
    from plom_dist.analysis.constraints import constrain
    from plom_dist.analysis.fitting import exact_distance, fit
    from plom_dist.analysis.moments import compare
    from plom_dist.analysis.sampling import sample
    from plom_dist.analysis.storage import load, save
    from plom_dist.analysis.studying import study
    from plom_dist.errors import PlomError, PlomWarning
    from plom_dist.example import example_data
    from plom_dist.io.tables import read_table
    from plom_dist.method.dynamics import Dynamics
    from plom_dist.method.model import Model
    from plom_dist.parallel.mpi import mpi
    from plom_dist.report.page import write_report

_HOMES = {
    "Dynamics": "method.dynamics",
    "Model": "method.model",
    "PlomError": "errors",
    "PlomWarning": "errors",
    "compare": "analysis.moments",
    "conditional": "analysis.conditioning",
    "constrain": "analysis.constraints",
    "exact_distance": "analysis.fitting",
    "example_data": "example",
    "fit": "analysis.fitting",
    "load": "analysis.storage",
    "mpi": "parallel.mpi",
    "read_table": "io.tables",
    "sample": "analysis.sampling",
    "save": "analysis.storage",
    "study": "analysis.studying",
    "write_report": "report.page",
}
__all__ = [
    "Dynamics",
    "Model",
    "PlomError",
    "PlomWarning",
    "__version__",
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
