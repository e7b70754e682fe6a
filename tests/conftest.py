import json
import os
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import settings

import plom_dist as plom
from tests.browser import browser
from tests.oracle import TINY_DATA, curved_data

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# They fork, and send signals that Windows lacks.
collect_ignore = ["integration/clusters"] if sys.platform == "win32" else []


def pytest_collection_modifyitems(items):
    """Tests on clusters, or on public data, are slow without saying so one by one."""
    for item in items:
        usually = "clusters" in item.path.parts or "public_data" in item.fixturenames
        if usually and not item.get_closest_marker("quick"):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets, which never enter the project."""
    folder = os.environ.get("PLOM_DIST_DATA")
    if not folder:
        pytest.skip("PLOM_DIST_DATA does not name the folder of public data sets")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def reference():
    """Values that a correct build reproduces on the public data."""
    return json.loads((Path(__file__).parent / "data/reference.json").read_text())


@pytest.fixture(scope="session")
def paper_model(public_data):
    """The stand-in for the paper's example: Soize's first benchmark, 200 samples, epsilon 60."""
    path = public_data / "soize_benchmark1.mat"
    return plom.fit(plom.read_table(path, samples_in="columns", rows="1-200"), epsilon=60)


@pytest.fixture(scope="session")
def tiny_model():
    return plom.fit(TINY_DATA, epsilon=2.0)


@pytest.fixture(scope="session")
def small_model():
    """N = 37 and nu = 3, which no vector width divides."""
    return plom.fit(curved_data(37))


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no chromium on PATH")
    with browser(program, tmp_path_factory.mktemp("profile")) as opened:
        yield opened
