"""Finds out from the environment whether a launcher started this process as one of several ranks.

This module loads before anything else under the command, so it imports little.
"""

import os
import sys
from typing import NamedTuple


class Launch(NamedTuple):
    """`size` is a lower bound unless `exact`, since some launchers tell only the rank."""

    name: str
    rank: int
    size: int
    exact: bool

    @property
    def speaks(self) -> bool:
        """Whether this rank reports a fault of all. Rank 0 may not know that there are others."""
        return self.rank == (0 if self.exact else 1)


class _Variables(NamedTuple):
    name: str
    rank: str
    size: str = ""
    size_on_node: str = ""


_SRUN = _Variables("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS")
# A launcher may also set the variables of those below it.
_OTHERS = (
    _Variables(
        "Open MPI's mpiexec",
        "OMPI_COMM_WORLD_RANK",
        "OMPI_COMM_WORLD_SIZE",
        "OMPI_COMM_WORLD_LOCAL_SIZE",
    ),
    _Variables("MVAPICH's mpirun", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    _Variables("mpiexec -pmi-port", "PMI_ID", size_on_node="MPI_LOCALNRANKS"),
    _Variables("a PMI launcher (MPICH or Intel MPI)", "PMI_RANK", "PMI_SIZE", "PMI_LOCAL_SIZE"),
    _Variables("Cray's PALS", "PALS_RANKID", size_on_node="PALS_LOCAL_SIZE"),
    _Variables("a PMIx launcher", "PMIX_RANK"),
)
_NEVER_FROM_SRUN = ("OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "MPI_LOCALNRANKS")


def detect_launch() -> Launch | None:
    """The launch that this process is, or may be, one of several ranks of."""
    launch = _innermost_launch()
    if launch is None or (launch.exact and launch.size == 1) or in_srun_shell():
        return None
    return launch


def in_srun_shell() -> bool:
    """Whether this process was started by hand under `srun -n 4 --pty bash`.

    It then has the variables of rank 0, but the other ranks will never join it.
    """
    launch = _innermost_launch()
    if launch is None or launch.name != _SRUN.name or launch.rank or launch.size == 1:
        return False
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    # That variable also reaches the ranks of `srun --pty plom-dist`, and of an srun that is typed
    # in the shell. But only a task with the terminal leads a session, and only an interactive
    # shell gives each command a process group of its own.
    task = _number("SLURM_TASK_PID")
    if task is None:
        return True
    try:
        return os.getsid(task) == task and (os.getpgrp() != task or hasattr(sys, "ps1"))
    except OSError:  # a container hides the task
        return any(map(os.isatty, range(3)))


def _innermost_launch() -> Launch | None:
    for variables in (_SRUN,) if _srun_is_innermost() else _OTHERS:
        if (rank := _number(variables.rank)) is not None:
            size, on_node = _number(variables.size), _number(variables.size_on_node) or 1
            return Launch(variables.name, rank, size or max(rank + 1, on_node), exact=bool(size))
    return None


def _srun_is_innermost() -> bool:
    """srun sets the variables of PMI, PMIx or PALS too, and an mpiexec inherits those of srun."""
    tasks = _number(_SRUN.size)
    return (
        None not in (tasks, _number(_SRUN.rank))
        and not any(name in os.environ for name in _NEVER_FROM_SRUN)
        and _number("PMI_SIZE") in (None, tasks)
        and os.environ.get("PMIX_NAMESPACE", "slurm.").startswith("slurm.")
    )


def _number(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None
