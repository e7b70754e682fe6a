"""The versions that a result's bits depend on."""

import platform
from importlib.metadata import version

from plom_dist.version import __version__


def library_versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "dask")}
    return {"plom-dist": __version__, "python": platform.python_version(), **libraries}
