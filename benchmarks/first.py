"""The README's first study on two cores, with nothing compiled yet, and then once more."""

import subprocess
import tempfile
from functools import partial

from benchmarks.cpus import kinds_of_cpu
from benchmarks.timing import COMMAND, print_header, print_row, timed


def first_and_second(environment: dict[str, str]) -> list[float]:
    """The seconds of the command."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {name: f"{folder}/{name}" for name in ("NUMBA_CACHE_DIR", "MPLCONFIGDIR")}
        environment = environment | caches
        run = partial(subprocess.run, cwd=folder, env=environment, check=True, capture_output=True)
        study = [*COMMAND, "study", "--example", "--workers", "2", "--report"]
        return [timed(partial(run, [*study, page])) for page in ("first.html", "second.html")]


def main() -> None:
    print_header(["The first study (target: 60 s)", "After the install", "Again"])
    for kind, environment in kinds_of_cpu().items():
        print_row(kind, *(f"{seconds:.0f} s" for seconds in first_and_second(environment)))
