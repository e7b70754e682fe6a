"""Lets a thread drop a long chain once nobody waits for it. Python cannot interrupt a thread."""

import threading

_thread = threading.local()


class Abandoned(Exception):
    """Ends work whose run is over."""


def stop_when(over: threading.Event) -> None:
    """From now on, this thread's kernels stop once `over` is set."""
    _thread.over = over


def check_wanted() -> None:
    if hasattr(_thread, "over") and _thread.over.is_set():
        raise Abandoned
