"""The command as it runs on a node with another name, whose file system treats flock otherwise."""

import fcntl
import os
import socket
import sys

from plom_dist.cli.main import main

LOCAL_FLOCK = 0  # succeeds, and keeps no other node out, as on Lustre with localflock


def on_node(run, name, flock, *arguments, env=None):
    """`flock` is the error number that every call of it fails with, or LOCAL_FLOCK."""
    return run.fork(f"{__name__}:enter", name, flock, *arguments, env=env)


def become(name, number):
    def flock(*_):
        if number:
            raise OSError(number, os.strerror(number))

    fcntl.flock, socket.gethostname = flock, lambda: name


def enter():
    become(sys.argv.pop(1), int(sys.argv.pop(1)))
    main()
