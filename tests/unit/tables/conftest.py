import warnings
from pathlib import Path

import pytest

from plom_dist.errors import PlomWarning


@pytest.fixture(autouse=True)
def no_unexpected_warnings():
    """What a test does not expect to be left out or doubted, is not."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", PlomWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture
def cases():
    """The folder of small files that are laid out as other programs write them."""
    return Path(__file__).parents[2] / "data" / "cases"


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes as they are, and give the path."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
