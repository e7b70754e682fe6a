"""A private network that has loopback alone.

MPICH's and Open MPI's launchers listen on every address, whatever their options say.
"""

import ctypes
import os
import shutil
import subprocess
from contextlib import contextmanager

_CLONE_NEWNET = 0x40000000
_CURRENT = "/proc/thread-self/ns/net"


class PrivateNetwork:
    """Where the system refuses one (it takes Linux, root and `ip`), `entered` does nothing."""

    def __init__(self):
        self._libc, self._inside = ctypes.CDLL(None), None
        if not (os.access(_CURRENT, os.R_OK) and shutil.which("ip")):
            return
        self._outside = os.open(_CURRENT, os.O_RDONLY)
        if self._libc.unshare(_CLONE_NEWNET):
            return
        try:
            self._inside = os.open(_CURRENT, os.O_RDONLY)
            subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
            # With 127.0.0.1 as its only address, glibc resolves no IPv4 name for Slurm.
            subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
        finally:
            self._switch(self._outside)

    @contextmanager
    def entered(self):
        """Move this thread in, with the threads and processes that it starts meanwhile."""
        if self._inside is None:
            yield
            return
        self._switch(self._inside)
        try:
            yield
        finally:
            self._switch(self._outside)

    def _switch(self, network):
        if self._libc.setns(network, _CLONE_NEWNET):
            raise OSError("cannot switch the network namespace")
