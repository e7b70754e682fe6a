"""What the programs share that read or write a format in a process of their own."""

import os
import sys


def child_environment() -> dict[str, str]:
    """One in which Python finds the packages that this process does, however it came by them."""
    folders = [folder or os.curdir for folder in sys.path if isinstance(folder, str)]
    return {**os.environ, "PYTHONPATH": os.pathsep.join(folders)}
