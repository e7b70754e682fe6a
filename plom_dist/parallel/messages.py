"""How large messages pass between MPI ranks."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def blocking_sends() -> Iterator[None]:
    """An executor that starts within this, with `use_pkl5`, waits for each send inside MPI.

    A large message may move by only one piece for each poll of its sender. mpi4py.futures polls
    every millisecond, at which 8 MB took up to 1.5 s, and to poll faster costs every idle rank.
    No wait can last: a task goes only to an idle worker, the master takes any result, and a small
    message does not wait at all.
    """
    from mpi4py.util import pkl5

    class Blocking(pkl5.Intercomm):
        def issend(self, obj: Any, dest: int, tag: int = 0) -> Any:
            self.send(obj, dest, tag)
            return pkl5.Request(())  # with nothing left to wait for

    # The executor takes no class, but looks this one up as it starts.
    usual, pkl5.Intercomm = pkl5.Intercomm, Blocking  # type: ignore[misc]
    try:
        yield
    finally:
        pkl5.Intercomm = usual  # type: ignore[misc]
