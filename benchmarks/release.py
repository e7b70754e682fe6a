"""A release, out of the project's history, for benchmarks that compare with it."""

import atexit
import io
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

COMMITS = {"1.0.0": "6b34b1a", "1.1.0": "9270e58"}
_LEARN = """
import sys, warnings, pandas as pd, plom_dist as plom
warnings.simplefilter("ignore")
model = plom.learn(pd.read_parquet("data.parquet"))
plom.draw(model, count=int(sys.argv[1]), seed=int(sys.argv[2])).to_parquet("rows.parquet")
"""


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


@cache
def _kept(version: str) -> Path:
    """One copy until the end, so that its kernel is compiled once."""
    stack = ExitStack()
    atexit.register(stack.close)
    return stack.enter_context(checkout(version))


def learned_by_1_1_0(data: pd.DataFrame, count: int, seed: int = 0) -> np.ndarray:
    """Rows from that release, whose chains learned every column."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_parquet(Path(folder, "data.parquet"))
        environment = os.environ | {"PYTHONPATH": str(_kept("1.1.0"))}
        subprocess.run(
            [sys.executable, "-c", _LEARN, str(count), str(seed)],
            cwd=folder,
            env=environment,
            check=True,
        )
        return pd.read_parquet(Path(folder, "rows.parquet")).to_numpy(float)
