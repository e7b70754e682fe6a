"""Probabilistic Learning on Manifolds (Soize and Ghanem), on threads, Dask clusters and MPI.

The names in `__init__.pyi` are the public interface; everything else is private. They load on first
use, since the libraries behind them take over a second to import.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
