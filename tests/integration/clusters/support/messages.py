"""A script for two MPI ranks: it prints how the worker passes large messages, and how it idles."""

import json
import sys
import time
from pathlib import Path

import plom_dist as plom
from plom_dist.parallel.tasks import Tasks

MB = 2**20


def watch(*_):
    from mpi4py.util import pkl5

    seen = sys.seen = {"megabytes": [], "sleeps": []}
    big, sleep = pkl5._bigmpi.__class__.__call__, time.sleep

    def noted_buffer(self, buffer):
        seen["megabytes"].append(round(memoryview(buffer).nbytes / MB))
        return big(self, buffer)

    def noted_sleep(seconds):
        seen["sleeps"].append((sys._getframe(2).f_code.co_name, seconds))
        if len(seen["sleeps"]) > 20 and len(set(seen["sleeps"][-20:])) == 1:
            Path("idle").touch()
        sleep(seconds)

    pkl5._bigmpi.blocksize = MB  # so these few megabytes go the way of more than 2 GiB
    pkl5._bigmpi.__class__.__call__, time.sleep = noted_buffer, noted_sleep


def on_the_worker(work, shared=None, item=None):
    with Tasks(shared, label="", workers=None, progress=False) as tasks:
        return tasks.map(work, [item], None)[0]


if __name__ == "__main__":
    with plom.mpi():
        on_the_worker(watch)
        while not Path("idle").exists():
            time.sleep(0.01)
        shared, item = b"s" * 2 * MB, b"i" * 3 * MB
        assert on_the_worker(bytes.__add__, shared, item) == shared + item
        print(json.dumps(on_the_worker(lambda *_: sys.seen)))
