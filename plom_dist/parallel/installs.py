"""Checks that the workers have this version of plom-dist."""

from collections.abc import Callable, Collection
from typing import Any

from plom_dist.errors import PlomError
from plom_dist.version import __version__


def check_versions(*, worker: str, master: str) -> None:
    if worker != master:
        raise PlomError(
            f"A worker has plom-dist {worker}, and the master has {master}. "
            "Install the same version everywhere."
        )


def check_workers(client: Any, addresses: Collection[str] | None = None) -> None:
    """Check the Dask workers at `addresses`, or all. One that has just gone is no fault."""
    chosen = None if addresses is None else list(addresses)
    for address, found in client.run(_version_probe(), workers=chosen, on_error="ignore").items():
        if found != __version__:
            has = f"has plom-dist {found}" if found else "lacks plom-dist"
            raise PlomError(
                f"The worker at {address} {has}. Install version {__version__} there, as on the "
                "master."
            )


def _version_probe() -> Callable[[], str]:
    # A local function is pickled by value, so it also runs where the package is missing.
    def probe() -> str:
        try:
            from plom_dist.version import __version__ as found
        except ImportError:
            return ""
        return found

    return probe
