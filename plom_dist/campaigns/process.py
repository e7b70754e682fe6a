"""Runs a solver as a process of its own, which never outlives its run."""

import os
import re
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from plom_dist.chains.stopping import check_wanted

_POLL_SECONDS = 0.2
_GRACE_SECONDS = 2  # in which a solver's own launcher can end its ranks
# What a launcher tells its ranks. A solver with these would try to join our job, and hang.
_OF_A_RANK = re.compile(
    r"OMPI_(?!ALLOW_RUN)|OPAL_USER|PRTE_|PMIX?_|MPI_LOCAL|HYDRA_|HYDI_|MV2_COMM_|PALS_|"
    r"I_MPI_HYDRA_|MPIR_CVAR_CH3_INTERFACE|SLURM_(PROCID|LOCALID|NODEID|GTIDS|TASK_PID|STEP|SRUN|PMI|MPI_TYPE)"
)
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMI_ID", "PMIX_RANK", "PALS_RANKID", "SLURM_PROCID")
# It waits for the end of its input, which comes if this process dies, even by kill -9.
_WATCHDOG = f'read line; kill -TERM -"$0" && sleep {_GRACE_SECONDS} && kill -KILL -"$0"'


def solver_environment() -> dict[str, str]:
    is_rank = any(name in os.environ for name in (*_RANKS, "MV2_COMM_WORLD_RANK"))
    return {name: x for name, x in os.environ.items() if not (is_rank and _OF_A_RANK.match(name))}


def run_process(words: Sequence[str], folder: Path, log: Path, timeout: float | None) -> str:
    """Why it failed, or "" if it ended well. Whatever it started is ended with it."""
    with log.open("ab") as file:
        try:
            solver = subprocess.Popen(
                words,
                cwd=folder,
                env=solver_environment(),
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            return f"{words[0]!r} cannot be started: {getattr(error, 'strerror', error)}"
    watchdog = _watchdog(solver.pid)
    waiter = threading.Thread(target=solver.wait, daemon=True)  # wait's own timeout is coarse
    waiter.start()
    try:
        deadline = time.monotonic() + (timeout or float("inf"))
        while waiter.is_alive():
            check_wanted()
            if (left := deadline - time.monotonic()) <= 0:
                return f"it took over {timeout:g} s"
            waiter.join(min(left, _POLL_SECONDS))
    finally:
        _end(solver, waiter)
        if watchdog:
            watchdog.kill()
            watchdog.communicate()
    if (status := solver.returncode) < 0:
        return f"it was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"it exited with status {status}" if status else ""


def _watchdog(group: int) -> "subprocess.Popen[bytes] | None":
    if sys.platform == "win32":
        return None
    words, quiet = ["/bin/sh", "-c", _WATCHDOG, str(group)], subprocess.DEVNULL
    return subprocess.Popen(
        words, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
    )


def _end(solver: "subprocess.Popen[bytes]", waiter: threading.Thread) -> None:
    if sys.platform == "win32":
        if waiter.is_alive():
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(solver.pid)], capture_output=True)
    else:
        for number in (signal.SIGTERM, signal.SIGKILL):
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(solver.pid, number)
            waiter.join(_GRACE_SECONDS)
