"""Keeps two runs from writing one store, with two hidden files beside it.

The system's lock is exact, and ends with its process. But some file systems lack it, and on others
it holds only within one node. The lease works everywhere: it is a file that its holder keeps
touching, and that another run may take over once it has lain still for long enough.
"""

import logging
import math
import os
import re
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import filelock

from plom_dist.atomic import check_writable, writing
from plom_dist.errors import PlomError, warn
from plom_dist.stores.folder import beside, read_attributes, settle

log = logging.getLogger("plom_dist")

_LAG_VARIABLE = "PLOM_DIST_FILE_LAG"
_LAG_SECONDS = 60.0  # the longest that NFS caches a lookup, by default
_TOUCHES_IN_A_LEASE = 12
_POLL_SECONDS = 0.2
_CLEARING_SECONDS = 1.0  # for which another run may hold a lock only to clear what a kill left
_ABANDONED_SECONDS = 2 * 86_400  # longer than any lease, and than nodes' clocks differ
# Unfinished samples are under the lock of the name that they will have.
_LEFTOVER = re.compile(
    r"\.(?P<store>(?P<name>.+?)((?<=\.zarr)\.partial)?)\.(building|replaced|waste)"
)
_CONTAINER_MARK = "?pidns-"  # in a container, filelock adds this and a number to the host name
_held: ContextVar[tuple[tuple[Path, filelock.SoftFileLease], ...]] = ContextVar("held", default=())


def file_lag() -> float:
    """The seconds that a change to a file may take to show on another node."""
    text = os.environ.get(_LAG_VARIABLE) or str(_LAG_SECONDS)
    with suppress(ValueError):
        if 0 < float(text) <= 86_400:
            return float(text)
    raise PlomError(f"{_LAG_VARIABLE} must be seconds, above 0 and up to 86400, not {text!r}.")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other runs off the store at `path`. A run that was killed does not keep them off."""
    check_writable(path)
    with _system_lock(path) as has_system_lock, _lease(path, has_system_lock) as lease:
        outer = _held.set((*_held.get(), (path, lease)))
        try:
            settle(path)
            _clear_leftovers(path, has_system_lock)
            yield
            check_locks()
        finally:
            _held.reset(outer)


def _clear_leftovers(own: Path, has_system_lock: bool) -> None:
    """Settle the stores in the same folder whose runs were killed, and may never be repeated."""
    for left in own.parent.glob(".*"):
        if not (found := _LEFTOVER.fullmatch(left.name)) or not os.access(left, os.W_OK):
            continue
        path = own.with_name(found["name"])
        with suppress(PlomError, OSError), ExitStack() as stack:  # such as that it is in use
            is_ours = beside(path, "lease").exists() or "plom_dist_version" in read_attributes(left)
            if is_ours and path != own:
                if has_system_lock:
                    stack.enter_context(_system_lock(path, patient=False))
                stack.enter_context(_lease(path, has_system_lock, patient=False))
            if is_ours:
                settle(own.with_name(found["store"]))


def check_locks() -> None:
    """Before a commit: fail if another run took a store over while this one stood still."""
    for path, lease in _held.get():
        if _is_lost(lease):
            raise PlomError(
                f"This run has lost its lock on {path}, and stops. Either it was suspended and "
                f"another run took over, or {lease.lock_file} was deleted."
            )


@contextmanager
def _system_lock(path: Path, *, patient: bool = True) -> Iterator[bool]:
    """Yield whether the file system has such locks."""
    file = beside(path, "lock")
    lock = filelock.FileLock(file, timeout=_CLEARING_SECONDS * patient, fallback_to_soft=False)
    try:
        with writing(path):
            try:
                lock.acquire()
            except filelock.Timeout:
                raise _in_use(path, file) from None
            except OSError as error:
                # File systems refuse flock with many numbers. Only a failed open names the file.
                if error.filename is not None:
                    raise
                warn(
                    f"The file system of {path} gives no locks ({error.strerror}). Going on, with "
                    f"only the file {beside(path, 'lease').name} to keep other runs out."
                )
                with suppress(OSError):
                    file.unlink()
        yield lock.is_locked
    finally:
        if lock.is_locked:
            with suppress(OSError):
                file.unlink()  # safe while held: filelock rejects a lock on an unlinked file
            lock.release()


@contextmanager
def _lease(
    path: Path, has_system_lock: bool, *, patient: bool = True
) -> Iterator[filelock.SoftFileLease]:
    file = beside(path, "lease")
    holder = filelock.SoftFileLease(file).owner
    seconds = (holder and holder.lease_duration) or file_lag()  # the holder's promise counts
    lease = filelock.SoftFileLease(
        file, lease_duration=seconds, heartbeat_interval=seconds / _TOUCHES_IN_A_LEASE
    )
    try:
        with writing(path):
            try:
                _take(lease, path, has_system_lock, patient)
            except (filelock.Timeout, filelock.LeaseSettingsMismatch):
                raise _in_use(path, file, lease.owner) from None
        yield lease
    finally:
        with suppress(OSError):
            lease.release()


def _take(lease: filelock.SoftFileLease, path: Path, has_system_lock: bool, patient: bool) -> None:
    """Take a lease that is free or whose holder is dead. Raise Timeout at any sign of life."""
    try:
        lease.acquire(timeout=_POLL_SECONDS)  # enough, if the holder died on this node
        return
    except filelock.Timeout:
        holder, here = lease.owner, _own_host()
        if holder and holder.hostname == here:
            if not has_system_lock:
                raise  # its process exists, though it may be suspended
        elif holder and _node(holder.hostname) == _node(here) and has_system_lock:
            # Its process in another container cannot be seen, but alive it would have that lock.
            lease.force_break()
            lease.acquire(timeout=_POLL_SECONDS)
            return
        if not patient:
            if time.time() - Path(lease.lock_file).stat().st_mtime < _ABANDONED_SECONDS:
                raise
            lease.force_break()
            lease.acquire(timeout=_POLL_SECONDS)
            return
    log.info(
        "%s is held by %s. Waiting up to %d s to see whether that is still alive.",
        path.name,
        _describe(holder),
        math.ceil(lease.lease_duration),
    )
    _outwait(lease)


def _outwait(lease: filelock.SoftFileLease) -> None:
    """Take a lease once its file has lain still for long enough."""
    file = Path(lease.lock_file)
    touched = _touched(file)
    acquire = partial(
        lease.acquire,
        poll_interval=_POLL_SECONDS,
        cancel_check=lambda: _touched(file) not in (touched, None),
    )
    if touched is not None and not lease.owner:
        # A crash can leave the file empty, and filelock would respect that for ever. If a live run
        # has just made it, its first touch will show within two intervals.
        with suppress(filelock.Timeout):
            acquire(timeout=2 * lease.lease_duration / _TOUCHES_IN_A_LEASE)
            return
        if _touched(file) == touched:
            lease.force_break()
    acquire(timeout=2 * lease.lease_duration + 10)


def _own_host() -> str:
    """The host name that filelock writes for this process."""
    with TemporaryDirectory() as folder, filelock.SoftFileLease(Path(folder, "lease")) as probe:
        return probe.owner.hostname if probe.owner else socket.gethostname()


def _node(host: str) -> str:
    return host.partition(_CONTAINER_MARK)[0]


def _touched(file: Path) -> int | None:
    """Only changes of this time count, so the nodes' clocks need not agree."""
    # NFS answers a plain stat from its cache, and asks the server when a file is opened.
    with suppress(OSError), file.open("rb") as opened:
        return os.fstat(opened.fileno()).st_mtime_ns
    return None


def _is_lost(lease: filelock.SoftFileLease) -> bool:
    for _ in range(5):
        if holder := lease.owner:
            return holder.token != lease.token
        time.sleep(_POLL_SECONDS)  # one failed lookup proves nothing
    return True


def _describe(holder: "filelock.OwnerRecord | None") -> str:
    return f"process {holder.pid} on {_node(holder.hostname)!r}" if holder else "another run"


def _in_use(path: Path, file: Path, holder: "filelock.OwnerRecord | None" = None) -> PlomError:
    who = f" ({_describe(holder)})" if holder else ""
    return PlomError(
        f"{path} is in use by another run{who}, which holds {file}. Wait for it, or choose "
        "another name."
    )
