"""Runs Dask's graphs on MPI ranks: rank 0 directs, and the others serve it."""

import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from plom_dist import checks
from plom_dist.errors import PlomError
from plom_dist.parallel.launcher import detect_launch
from plom_dist.parallel.messages import blocking_sends
from plom_dist.parallel.world import decided, join_world, limit_blas_threads

_PATIENCE_SECONDS = 5.0
_RELAY_SECONDS = 0.5  # an abort drops the output that the launcher has not yet passed on
_used = threading.Event()


@contextmanager
def mpi(*, when: str = "available") -> Iterator[bool]:
    """Run the body on rank 0, with the other MPI ranks as its workers.

    The other ranks exit at the end of the body, so a script has one such block. With one rank,
    with no launcher, or in the shell of `srun --pty`, the body runs on local threads.

    Parameters
    ----------
    when : {"available", "launched", "always", "never"}
        When to join MPI: if there is an MPI library; if a launcher such as mpiexec started this
        process; always, so that a missing library is an error; or never, so that each rank runs
        the body by itself.

    Yields
    ------
    bool
        Whether MPI was joined.

    Examples
    --------
    >>> with plom.mpi(when="launched"):  # start the script with: mpiexec -n 64 python script.py
    ...     curve = plom.study(model, m=[3, 4], seed=0)
    """
    checks.one_of(when, "when", ("available", "launched", "always", "never"))
    decided.set()
    unwanted = when == "never" or (when == "launched" and detect_launch() is None)
    try:
        world = None if unwanted else join_world(required=when == "always")
    except PlomError:
        if (launch := detect_launch()) and launch.size > 1 and not launch.speaks:
            # One rank tells the user. A launcher may kill it as soon as another has failed.
            time.sleep(_PATIENCE_SECONDS)
            raise SystemExit(2) from None
        raise
    if world is None or world.size == 1:
        yield world is not None
        return
    if _used.is_set():
        raise PlomError("A script has one `with mpi():` block: the workers exit at its end.")
    _used.set()

    from mpi4py.futures import MPICommExecutor

    # Before MPI 4, a message that does not go through pkl5 ends at 2 GiB.
    context = MPICommExecutor(world, root=0, use_pkl5=True)
    with blocking_sends():
        if world.rank:
            limit_blas_threads()
            _serve(world, context)
        executor: Any = context.__enter__()
        executor.bootup(wait=True)
    try:
        with _as_scheduler(executor, world.size - 1):
            yield True
    except BaseException as error:
        if not isinstance(error, SystemExit) or error.code not in (0, None):
            _stop_workers(world, executor, error)
        raise
    finally:
        executor.shutdown(cancel_futures=True)


def _as_scheduler(executor: Any, workers: int) -> Any:
    import cloudpickle
    import dask

    from plom_dist.parallel.broadcast import Broadcaster
    from plom_dist.parallel.local import Pool

    options = {"dumps": Broadcaster(executor, workers).dumps, "loads": cloudpickle.loads}
    return dask.config.set(scheduler=Pool(executor, workers, options))


def _serve(world: Any, context: Any) -> NoReturn:
    # A launcher sends these to every rank. Rank 0 has to commit first, and then ends the others.
    for interruption in (signal.SIGINT, signal.SIGTERM):
        signal.signal(interruption, signal.SIG_IGN)
    try:
        with context:
            pass
    except BaseException as error:
        print(f"Error on rank {world.rank}: {error!r}", file=sys.stderr)
        _abort(world, 1)
    raise SystemExit(0)


def _stop_workers(world: Any, executor: Any, error: BaseException) -> None:
    """Let the workers leave in good order; abort the job if one is stuck or long at work."""
    leaving = threading.Thread(target=lambda: executor.shutdown(cancel_futures=True), daemon=True)
    leaving.start()
    leaving.join(_PATIENCE_SECONDS)
    if leaving.is_alive():
        if isinstance(error, SystemExit) and isinstance(error.code, int):
            _abort(world, error.code)
        traceback.print_exception(error)
        _abort(world, 1)


def _abort(world: Any, status: int) -> NoReturn:
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(_RELAY_SECONDS)
    world.Abort(status)
    os._exit(status)  # MPICH can return from Abort before the launcher kills this rank
