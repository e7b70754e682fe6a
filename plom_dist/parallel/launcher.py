"""Finds out whether an MPI launcher started this process, and joins its world.

This module loads before anything else under the command, so it imports little.
"""

import os
import sys
import warnings
from typing import Any, NamedTuple

from plom_dist.errors import PlomError

# Slurm comes last: an mpiexec inside a Slurm job sets both kinds of variable.
_LAUNCHERS = (
    ("Open MPI's mpiexec", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("a PMI launcher (MPICH, Intel MPI or srun)", "PMI_SIZE", "PMI_RANK"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_CURE = (
    "Use the launcher of the MPI that mpi4py loads (`python -m mpi4py --mpi-lib-version` names "
    "it), or load the launcher's: uninstall the mpich wheel, and load its module or set "
    "MPI4PY_LIBMPI to its libmpi.so. With srun, add --mpi=pmi2 or --mpi=pmix."
)


class Launch(NamedTuple):
    name: str
    size: int
    rank: int


def detect_launch() -> Launch | None:
    """The launch that this process is one of several ranks of, if any."""
    for name, size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            launch = Launch(name, int(os.environ[size]), int(os.environ[rank]))
            return launch if launch.size > 1 else None
    return None


def join_world(*, required: bool) -> Any:
    """MPI's COMM_WORLD. None where there is no MPI library and none is needed."""
    launch = detect_launch()
    try:
        MPI = _load_mpi()
    except (ImportError, RuntimeError, OSError) as error:
        if launch or required:
            raise PlomError(
                f"mpi4py finds no MPI library ({str(error).splitlines()[0]}). Load your "
                "cluster's MPI module, or on a workstation: pip install mpich."
            ) from error
        return None
    library = " ".join(MPI.Get_library_version().splitlines()[0].split()[:3]).rstrip(",")
    # MPICH aborts inside MPI_Init under Open MPI's launcher, so that pair is caught before it.
    foreign = launch and "Open MPI" in launch.name and MPI.get_vendor()[0] == "MPICH"
    if not foreign and not MPI.Is_initialized():
        with warnings.catch_warnings():
            # Every rank would print this guess at a mismatch. The world's size tells for sure.
            warnings.filterwarnings("ignore", "suspicious MPI execution environment")
            MPI.Init_thread(MPI.THREAD_MULTIPLE)
    if launch and (foreign or MPI.COMM_WORLD.size == 1):
        raise PlomError(
            f"{launch.size} ranks were started by {launch.name}, but mpi4py's MPI ({library}) "
            f"is not the launcher's: each rank would see a world of size 1 and run the whole job. "
            f"{_CURE}"
        )
    return MPI.COMM_WORLD


def _load_mpi() -> Any:
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    return MPI
