"""Timing by interleaved tries, and the tables that the benchmarks print."""

import sys
import time
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path

import plom_dist as plom

COMMAND = [sys.executable, "-m", "plom_dist"]
warnings.simplefilter("ignore", plom.PlomWarning)


def timed(run: Callable[[], object]) -> float:
    began = time.perf_counter()
    run()
    return time.perf_counter() - began


def cpu_seconds(run: Callable[[], object]) -> float:
    began = time.process_time()
    run()
    return time.process_time() - began


def best_of(rivals: Mapping[Hashable, Callable[[], float]], tries: int) -> dict[Hashable, float]:
    """Each rival's least result. They take turns, so that a busy spell hits them all alike."""
    rounds = [{name: run() for name, run in rivals.items()} for _ in range(tries)]
    return {name: min(each[name] for each in rounds) for name in rivals}


def best_times(
    rivals: Mapping[Hashable, Callable[[], object]], tries: int
) -> dict[Hashable, float]:
    """Each rival's least time in seconds, after a warm-up."""
    for run in rivals.values():
        run()
    return best_of({name: lambda run=run: timed(run) for name, run in rivals.items()}, tries)


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(cells: Sequence[str]) -> None:
    print_row(*cells)
    print_row(*["---"] * len(cells))


def describe_machine() -> str:
    import numpy  # noqa: F401  loads the BLAS that is described
    from threadpoolctl import threadpool_info

    from plom_dist.chains.registers import TARGET
    from plom_dist.version import library_versions

    info = Path("/proc/cpuinfo")
    names = [x for x in info.read_text().splitlines() if "model name" in x] if info.exists() else []
    cpu = f"{len(names)} cores of {names[0].split(': ')[1]}" if names else "An unknown CPU"
    blas = threadpool_info()[0]
    versions = ", ".join(f"{name} {version}" for name, version in library_versions().items())
    library = f"{blas['internal_api']} for {blas.get('architecture')}"
    return f"{cpu} (kernel for {TARGET[1]}); {library}; {versions}"
