"""A Dask scheduler and its workers, as separate processes of Dask's own commands."""

import json
import sys
from contextlib import suppress

from tests.integration.clusters.support.processes import wait_for

_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class DaskCluster:
    def __init__(self, run, *, protocol="tcp", env=None):
        self._run, self._env = run, env or {}
        self.file = run.folder / "scheduler.json"
        self._options = (*_LOOPBACK, "--protocol", protocol)
        self.scheduler = run.fork(
            "distributed.cli.dask_scheduler:main",
            *(*self._options, "--port", 0, "--scheduler-file", self.file),
            env=self._env,
        )
        self.address = wait_for(self._announced, self.scheduler)

    def add_worker(self, probe=None):
        env = self._env | (probe.variables if probe else {})
        return self._run.fork("distributed.cli.dask_worker:main", *self._worker(), env=env)

    def add_workers(self, count, probe=None):
        """Add workers, and wait until they have joined."""
        workers = [self.add_worker(probe) for _ in range(count)]
        for worker in workers:
            worker.says("Registered to")
        return workers

    def add_foreign_worker(self, path):
        """A worker in a new interpreter, with `path` ahead of the installed packages."""
        command = (sys.executable, "-m", "distributed.cli.dask_worker", *self._worker())
        return self._run.start(*command, env={"PYTHONPATH": str(path)})

    def _worker(self):
        scratch = ("--local-directory", self._run.folder)
        return (self.address, *self._options, *scratch, "--nthreads", 1, "--no-nanny")

    def _announced(self):
        with suppress(FileNotFoundError, json.JSONDecodeError):
            return json.loads(self.file.read_text())["address"]
