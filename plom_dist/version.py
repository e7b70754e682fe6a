"""The release number, which stores record and workers are checked against."""

import platform
from importlib import metadata

__version__ = "1.3.0"


def library_versions() -> dict[str, str]:
    """The versions that a result's bits depend on."""
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "dask")}
    return {"plom-dist": __version__, "python": platform.python_version(), **libraries}
