import multiprocessing.forkserver
import shutil
from contextlib import closing
from pathlib import Path

import pytest

import plom_dist
from tests.integration.clusters.support.dask_cluster import DaskCluster
from tests.integration.clusters.support.network import PrivateNetwork
from tests.integration.clusters.support.processes import ROOT, Processes


@pytest.fixture(scope="session")
def network():
    """The private network, with the fork server started inside it."""
    network = PrivateNetwork()
    with network.entered(), pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(ROOT))
        multiprocessing.set_forkserver_preload(["tests.integration.clusters.support.warm"])
        multiprocessing.forkserver.ensure_running()
    return network


@pytest.fixture(scope="module", autouse=True)
def _on_loopback(network):
    with network.entered():
        yield


@pytest.fixture
def run(tmp_path, tmp_path_factory):
    """Runs processes in `tmp_path`."""
    with closing(Processes(tmp_path, tmp_path_factory.mktemp("output"))) as processes:
        yield processes
    for samples in tmp_path.glob("*.zarr*/samples"):  # they are large, and pytest keeps them
        shutil.rmtree(samples)


@pytest.fixture(scope="module")
def module_run(_on_loopback, tmp_path_factory):
    """Runs the servers that a module's tests share."""
    folder = tmp_path_factory.mktemp("servers")
    with closing(Processes(folder, folder)) as processes:
        yield processes


@pytest.fixture
def cluster(run):
    """A Dask scheduler with no workers yet."""
    return DaskCluster(run)


@pytest.fixture
def package_copy(tmp_path_factory):
    """A folder that holds a copy of the package."""
    folder = tmp_path_factory.mktemp("install")
    caches = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(plom_dist.__file__).parent, folder / "plom_dist", ignore=caches)
    return folder


@pytest.fixture
def other_version(package_copy):
    """A folder that holds plom-dist 0.0.0."""
    with (package_copy / "plom_dist" / "version.py").open("a") as file:
        file.write('__version__ = "0.0.0"\n')
    return package_copy
