"""Times chains in a process of its own, which may have imported release 1.0.0.

As a script it answers pickled calls of a `Stepper`, until its input ends.
"""

import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import plom_dist as plom
from benchmarks import release
from benchmarks.timing import timed
from plom_dist.chains.block import distances

if find_spec("plom_dist.runs"):
    from plom_dist.generators.base import geometry_of as geometry_for
    from plom_dist.runs.planning import sampling_block
else:  # release 1.0.0
    from plom_dist.analysis.settings import geometry_for, sampling_block

STEPS = 30
_SCORES = 5e7  # pairs of points in one timed block, which lasts some 40 ms at nu = 9


class Stepper:
    def fit(self, data: pd.DataFrame, options: dict) -> None:
        self.model = plom.fit(data, **options)
        self.geometry = geometry_for(self.model, self.model.m)
        self.chains = range(max(1, round(_SCORES / STEPS / len(data) ** 2)))

    def adopt(self, arrays: dict[str, np.ndarray]) -> None:
        """Take another fit's arrays, so that any difference in the results is the kernel's."""
        self.geometry = replace(self.geometry, **arrays)

    def distances(self, precision: str) -> np.ndarray:
        dynamics = plom.Dynamics(precision=precision)
        block = sampling_block(self.model, realizations=1, m=None, steps=STEPS, dynamics=dynamics)
        return distances(self.geometry, replace(block, chains=self.chains))

    def step_seconds(self, precision: str) -> float:
        """With the seeding of the chains, and the laying out of their arrays."""
        return timed(lambda: self.distances(precision)) / (STEPS * len(self.chains))


@contextmanager
def of_release() -> Iterator[Callable]:
    """Yields call(method, *arguments), for a Stepper of release 1.0.0."""

    def call(*request):
        pickle.dump(request, process.stdin)
        process.stdin.flush()
        return pickle.load(process.stdout)

    command = [sys.executable, "-m", __name__]
    with release.checkout() as folder:
        (folder / "benchmarks").symlink_to(Path(__file__).parent)
        pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
        with subprocess.Popen(command, cwd=folder, **pipes) as process:
            yield call


if __name__ == "__main__":
    stepper = Stepper()
    assert Path(plom.__file__).parents[1] == Path.cwd()
    with suppress(EOFError):
        while True:
            method, *arguments = pickle.load(sys.stdin.buffer)
            pickle.dump(getattr(stepper, method)(*arguments), sys.stdout.buffer)
            sys.stdout.flush()
