"""Two hosts on one cable, as network namespaces. Nothing else can be reached from them."""

import ctypes
import json
import os
import pkgutil
import secrets
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import pytest

from tests.integration.clusters.support.processes import wait_for

CABLE = "cable"  # the interface, on both


@dataclass(frozen=True)
class Host:
    namespace: str
    address: str

    @property
    def prefix(self):
        """Runs the command after it on this host."""
        return ("ip", "netns", "exec", self.namespace)

    def fork(self, run, entry, *arguments, env=None):
        return run.fork(f"{__name__}:enter", self.namespace, entry, *arguments, env=env)

    def ip(self, *arguments):
        return subprocess.check_output(["ip", "-n", self.namespace, *arguments])

    def link(self):
        [link] = json.loads(self.ip("-json", "-statistics", "link", "show", CABLE))
        return link

    def received_bytes(self):
        return self.link()["stats64"]["rx"]["bytes"]


@contextmanager
def two_hosts():
    if not shutil.which("ip"):
        pytest.skip("cannot make network namespaces: iproute2 is not installed")
    hosts = [Host(f"plom-dist-{secrets.token_hex(4)}", f"10.77.0.{n}") for n in (1, 2)]
    with ExitStack() as made:
        for host in hosts:
            _or_skip("ip", "netns", "add", host.namespace)
            made.callback(subprocess.run, ["ip", "netns", "delete", host.namespace], check=True)
        ends = [("name", CABLE, "netns", host.namespace) for host in hosts]
        _or_skip("ip", "link", "add", *ends[0], "type", "veth", "peer", *ends[1])
        for host in hosts:
            host.ip("address", "add", f"{host.address}/24", "dev", CABLE)
            for link in ("lo", CABLE):
                host.ip("link", "set", link, "up")
        # Linux marks a new link as running up to a second later, and until then MPI passes it by.
        wait_for(lambda: all(host.link()["operstate"] == "UP" for host in hosts))
        yield hosts


def _or_skip(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        pytest.skip(f"cannot make network namespaces: {done.stderr.strip()}")


def enter():
    namespace, entry = sys.argv.pop(1), sys.argv.pop(1)
    if ctypes.CDLL(None).setns(os.open(f"/run/netns/{namespace}", os.O_RDONLY), 0):
        raise OSError(f"cannot enter {namespace}")
    pkgutil.resolve_name(entry)()
