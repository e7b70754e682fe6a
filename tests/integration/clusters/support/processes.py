"""Starts real processes, waits for them, and ends those that a test leaves."""

import multiprocessing
import os
import pkgutil
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests.integration.clusters.support import probes

ROOT = Path(__file__).parents[4]
BIN = Path(sys.executable).parent
HANG_SECONDS = 180
COMMAND = (sys.executable, "-m", "plom_dist")
PROBED_COMMAND = (sys.executable, "-m", probes.__name__)
_VARIABLES = {
    "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
    "PYTHONPATH": str(ROOT),
}


def require(condition, reason):
    """Skip a test that this machine cannot run, except in CI."""
    if not condition:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def mpich(ranks):
    require((BIN / "mpiexec").exists(), "the mpich wheel is not installed")
    return (BIN / "mpiexec", "-launcher", "fork", "-iface", "lo", "-n", ranks)


def open_mpi(ranks):
    require(shutil.which("mpiexec.openmpi"), "Debian's openmpi-bin is not installed")
    local = ("--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo")
    crowded = ("--oversubscribe", "--bind-to", "none")
    return ("mpiexec.openmpi", "--allow-run-as-root", *local, *crowded, "-n", ranks)


OPEN_MPI_LIBRARY = {"MPI4PY_LIBMPI": "libmpi.so.40", "OMPI_MCA_oob_tcp_if_include": "lo"}


def wait_for(condition, *needed):
    """The first true value of `condition()`. It is an error if a `needed` process ends before."""
    deadline = time.monotonic() + HANG_SECONDS
    while True:
        ended = [process for process in needed if process.status is not None]
        if value := condition():
            return value
        assert not ended, ended[0].stderr
        assert time.monotonic() < deadline, "hung\n" + "\n".join(p.stderr for p in needed)
        time.sleep(0.02)


class Process:
    def __init__(self, pid, poll, streams):
        self.pid, self._poll, self._streams = pid, poll, streams

    @property
    def status(self):
        """None while it runs, and minus the signal's number if one killed it."""
        return self._poll()

    @property
    def stdout(self):
        return self._streams[0].read_text()

    @property
    def stderr(self):
        return self._streams[1].read_text()

    def send(self, signal):
        os.kill(self.pid, signal)

    def says(self, text):
        wait_for(lambda: text in self.stderr, self)

    def wait(self):
        wait_for(lambda: self.status is not None, self)
        return self

    def ends_with(self, status):
        assert self.wait().status == status, self.stderr
        return self

    def succeeds(self):
        return self.ends_with(0)

    def refusal(self):
        """The one message of a run that ends as a mistake of the user's does."""
        self.ends_with(2)
        assert "Traceback" not in self.stderr, self.stderr
        [message] = [line for line in self.stderr.splitlines() if line.startswith("Error")]
        return message

    def kill(self):
        if self.status is None:
            with suppress(psutil.NoSuchProcess):
                top = psutil.Process(self.pid)
                for process in [top, *top.children(recursive=True)]:
                    with suppress(psutil.NoSuchProcess):
                        process.kill()
            self.wait()


class Processes:
    """Runs processes in `folder`, and keeps their output in `logs`."""

    def __init__(self, folder, logs):
        self.folder, self._logs, self._started = folder, logs, []

    def start(self, *command, env=None):
        streams = self._streams()
        with streams[0].open("w") as out, streams[1].open("w") as err:
            child = subprocess.Popen(
                list(map(str, command)),
                cwd=self.folder,
                env=os.environ | _VARIABLES | (env or {}),
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
            )
        self._started.append(Process(child.pid, child.poll, streams))
        return self._started[-1]

    def fork(self, entry, *arguments, env=None):
        """Like `start` for a Python entry point, without the seconds that imports take."""
        streams = self._streams()
        child = multiprocessing.get_context("forkserver").Process(
            target=_enter, args=(entry, list(map(str, arguments)), self.folder, env, streams)
        )
        child.start()
        self._started.append(Process(child.pid, lambda: child.exitcode, streams))
        return self._started[-1]

    def plom(self, *arguments, env=None):
        return self.fork("plom_dist.cli.main:main", *arguments, env=env)

    def close(self):
        for process in reversed(self._started):
            process.kill()

    def _streams(self):
        paths = [self._logs / f"{len(self._started)}.{name}" for name in ("out", "err")]
        for path in paths:
            path.touch()
        return paths


def _enter(entry, arguments, folder, variables, streams):
    import dask

    for descriptor, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), descriptor)
    os.chdir(folder)
    os.environ.update(variables or {})
    dask.config.refresh(paths=[os.environ["DASK_CONFIG"]] if "DASK_CONFIG" in os.environ else [])
    probes.install_from_environment()
    sys.argv = [entry, *arguments]
    pkgutil.resolve_name(entry)()
