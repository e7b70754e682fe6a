"""Joins the launcher's MPI world, or says why that cannot be done."""

import os
import sys
import threading
import warnings
from typing import Any

from plom_dist.errors import PlomError, warn
from plom_dist.parallel.launcher import detect_launch, in_srun_shell

_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_CURE = (
    "Use the launcher of the MPI that mpi4py loads (`python -m mpi4py --mpi-lib-version` names "
    "it), or load the launcher's: uninstall the mpich wheel, and load its module or set "
    "MPI4PY_LIBMPI to its libmpi.so. With srun, add --mpi=pmi2 or --mpi=pmix."
)

decided = threading.Event()  # set once the program has said what its ranks are to do


def join_world(*, required: bool) -> Any:
    """MPI's COMM_WORLD. None where it cannot be joined and there is no need to."""
    if in_srun_shell():
        if required:
            raise PlomError(
                "This is the interactive shell of `srun --pty`, whose other ranks do not run what "
                "you type, so MPI would wait for ever. Start the ranks with srun or mpiexec."
            )
        return None
    launch = detect_launch()
    several = launch if launch and launch.size > 1 else None
    try:
        MPI = _load_mpi()
    except (ImportError, RuntimeError, OSError) as error:
        if several or required:
            raise PlomError(
                f"mpi4py finds no MPI library ({str(error).splitlines()[0]}). Load your "
                "cluster's MPI module, or on a workstation: pip install mpich. On Windows, "
                "install Microsoft MPI."
            ) from error
        return None
    library = " ".join(MPI.Get_library_version().splitlines()[0].split()[:3]).rstrip(",")
    # MPICH aborts inside MPI_Init under Open MPI's launcher, so that pair is caught before it.
    foreign = several and "Open MPI" in several.name and MPI.get_vendor()[0] == "MPICH"
    if not foreign and not MPI.Is_initialized():
        with warnings.catch_warnings():
            # Every rank would print this guess at a mismatch. The world's size tells for sure.
            warnings.filterwarnings("ignore", "suspicious MPI execution environment")
            MPI.Init_thread(MPI.THREAD_MULTIPLE)
    if several and (foreign or MPI.COMM_WORLD.size == 1):
        raise PlomError(
            f"{several.size if several.exact else 'Several'} ranks were started by {several.name}, "
            f"but mpi4py's MPI ({library}) is not the launcher's: each rank would see a world of "
            f"size 1 and run the whole job. {_CURE}"
        )
    return MPI.COMM_WORLD


def limit_blas_threads() -> None:
    """A BLAS starts a thread for each core as it loads, and a worker rank uses only one."""
    if not any(name in os.environ for name in _BLAS_THREADS):
        os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))


def warn_of_separate_copies() -> None:
    """For a run on local threads, which under a launcher is most likely a mistake."""
    if not decided.is_set() and (launch := detect_launch()) and launch.size > 1:
        decided.set()
        warn(
            f"This is one of several ranks started by {launch.name}, and each does all the work by "
            "itself. To share the work, put it inside `with plom.mpi():`. If separate copies are "
            'meant, put it inside `with plom.mpi(when="never"):`.'
        )


def _load_mpi() -> Any:
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    return MPI
