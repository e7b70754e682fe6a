"""A release, out of the project's history, for benchmarks that compare with it."""

import io
import subprocess
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

COMMITS = {"1.0.0": "6b34b1a", "1.1.0": "9270e58"}


@contextmanager
def checkout(version: str = "1.0.0") -> Iterator[Path]:
    """A temporary folder with the release's `plom_dist` in it.

    A process imports that copy if the folder is on its PYTHONPATH, and it is not started in the
    project's own folder, which `python -m` and `python -c` would search first.
    """
    command = ["git", "archive", "--format=zip", COMMITS[version], "plom_dist"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if archive.returncode:
        raise RuntimeError(
            f"The comparison with release {version} needs a clone with commit {COMMITS[version]}: "
            + archive.stderr.decode(errors="replace").strip()
        )
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
        yield Path(folder)
