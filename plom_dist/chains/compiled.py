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
from numba.extending import register_jitable

from plom_dist.chains.registers import LAYOUT, TARGET
from plom_dist.chains.stopping import check_wanted

# No fastmath: LLVM would fuse other operations in a kernel just compiled than in one loaded from
# the cache, and the two would round differently. Where fusing pays, it is spelled out.
# A kernel allocates nothing, so it need not count references, which takes a lock for each view.
JIT_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}

# For the parts of a kernel. A call would copy every array of their named tuples to the stack.
inlined: Any = register_jitable(forceinline=True, **JIT_OPTIONS)

_lock = threading.Lock()
_kernels: dict[str, Callable[..., Any]] = {}


def run_compiled(kernel: Callable[..., Any], *arguments: Any) -> Any:
    """Call `kernel` as machine code, without the GIL. Its first argument has the precision.

    Neither a signal nor the end of the run can stop a call, so long work takes many short ones.
    """
    check_wanted()
    name = f"{kernel.__name__}_{arguments[0].dtype.name}"
    with _lock:
        if name not in _kernels:
            _kernels[name] = _compile(kernel, name, tuple(map(numba.typeof, arguments)))
    return _kernels[name](*arguments)


def _compile(
    kernel: Callable[..., Any], name: str, signature: tuple[Any, ...]
) -> Callable[..., Any]:
    build = TARGET, LAYOUT, numba.__version__, sys.version_info[:2]
    digest = hashlib.sha256(repr(build).encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    function = FunctionType(kernel.__code__, kernel.__globals__)
    function.__qualname__ = f"{name}_{digest.hexdigest()[:16]}"
    try:
        return numba.njit(signature, nogil=True, cache=True, **JIT_OPTIONS)(function)
    except Exception:
        # No writable folder, a full disk or a damaged file. A fault in the code recurs here.
        return numba.njit(signature, nogil=True, **JIT_OPTIONS)(function)
