"""Compiles each kernel once for each precision, through a disk cache that is safe to share.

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

from plom_dist.chains.noise import JIT_OPTIONS
from plom_dist.chains.simd import TARGET

_lock = threading.Lock()
_kernels: dict[str, Callable[..., Any]] = {}


def run_compiled(kernel: Callable[..., Any], *arguments: Any) -> Any:
    """Call `kernel` as machine code, without the GIL. Its first argument has the precision."""
    name = f"{kernel.__name__}_{arguments[0].dtype.name}"
    with _lock:
        if name not in _kernels:
            _kernels[name] = _compile(kernel, name, tuple(map(numba.typeof, arguments)))
    return _kernels[name](*arguments)


def _compile(
    kernel: Callable[..., Any], name: str, signature: tuple[Any, ...]
) -> Callable[..., Any]:
    digest = hashlib.sha256(repr((TARGET, numba.__version__, sys.version_info[:2])).encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    function = FunctionType(kernel.__code__, kernel.__globals__)
    function.__qualname__ = f"{name}_{digest.hexdigest()[:16]}"
    try:
        return numba.njit(signature, nogil=True, cache=True, **JIT_OPTIONS)(function)
    except Exception:
        # No writable folder, a full disk or a damaged file. A fault in the code recurs here.
        return numba.njit(signature, nogil=True, **JIT_OPTIONS)(function)
