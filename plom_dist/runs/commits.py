"""When a long run commits its progress."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from plom_dist.stores.lock import check_locks

_INTERVAL_SECONDS = 2.0
_LONGEST_INTERVAL_SECONDS = 30.0
_COST_SHARE = 0.02


@contextmanager
def committing(commit: Callable[[], None]) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each advance. It commits when that is due.

    What is left is committed at the end, also after an error or an interruption.
    """
    due, behind = time.monotonic() + _INTERVAL_SECONDS, False

    def advanced() -> None:
        nonlocal due, behind
        behind = True
        if (began := time.monotonic()) >= due:
            check_locks()
            commit()
            pause = max(_INTERVAL_SECONDS, (time.monotonic() - began) / _COST_SHARE)
            due, behind = time.monotonic() + min(pause, _LONGEST_INTERVAL_SECONDS), False

    try:
        yield advanced
    finally:
        if behind:
            check_locks()
            commit()
