"""Compiles the kernel once for each precision, through a disk cache that is safe to share.

Numba replaces each cache file atomically. But two processes that add different entries to one
function's index can give them the same file, and the cache notices changes in one source file
only. So each precision, CPU and version of the source gets a function name, and an index, of its
own.
"""

import hashlib
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

from plom_dist.chains.isde import verlet
from plom_dist.chains.noise import JIT_OPTIONS
from plom_dist.chains.simd import TARGET

_lock = threading.Lock()
_kernels: dict[str, Callable[..., None]] = {}


def run_chains(*arguments: Any) -> None:
    """`verlet.run_chains` as machine code, without the GIL."""
    precision = arguments[0].dtype.name
    with _lock:
        if precision not in _kernels:
            _kernels[precision] = _compile(precision, tuple(map(numba.typeof, arguments)))
    _kernels[precision](*arguments)


def _compile(precision: str, signature: tuple[Any, ...]) -> Callable[..., None]:
    digest = hashlib.sha256(repr((TARGET, numba.__version__, sys.version_info[:2])).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    function = FunctionType(verlet.run_chains.__code__, vars(verlet))
    function.__qualname__ = f"run_chains_{precision}_{digest.hexdigest()[:16]}"
    try:
        return numba.njit(signature, nogil=True, cache=True, **JIT_OPTIONS)(function)
    except Exception:
        # No writable folder, a full disk or a damaged file. A fault in the code recurs here.
        return numba.njit(signature, nogil=True, **JIT_OPTIONS)(function)
