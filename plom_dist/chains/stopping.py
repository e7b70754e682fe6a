"""Lets a thread drop a long chain once nobody waits for it. Python cannot interrupt a thread."""

import sys
import threading

_thread = threading.local()


class Abandoned(Exception):
    """Ends work whose run is over."""


def stop_when(over: threading.Event) -> None:
    """From now on, this thread's kernels stop once `over` is set."""
    _thread.over = over


def check_wanted() -> None:
    """Raise if the work of this thread is in vain."""
    if (hasattr(_thread, "over") and _thread.over.is_set()) or _script_was_interrupted():
        raise Abandoned
    if _dask_task_was_cancelled():
        from distributed import Reschedule

        # Not an error, because someone may ask for the same task again at this very moment.
        raise Reschedule


def _script_was_interrupted() -> bool:
    """Whether Ctrl-C has ended the program, and Python only waits for Dask's threads to exit."""
    # No public flag is set this early in every version of Python.
    is_ending = getattr(threading, "_SHUTTING_DOWN", False)
    is_waited_for = threading.current_thread() is not threading.main_thread()
    cause = getattr(sys, "last_value", None)
    return is_ending and is_waited_for and isinstance(cause, KeyboardInterrupt)


def _dask_task_was_cancelled() -> bool:
    """A Dask worker notes that a running task is cancelled, but lets it run to its end."""
    try:
        worker = sys.modules["distributed"].get_worker()
        return bool(worker.state.tasks[worker.get_current_task()].state == "cancelled")
    except (KeyError, ValueError, AttributeError):  # this thread is not running a worker's task
        return False
