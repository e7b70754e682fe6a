"""Leases that a crash or a wrong clock makes hard to judge."""

import os
import threading
import time

import filelock
import pytest

import plom_dist as plom


@pytest.fixture
def lease(tmp_path, monkeypatch):
    monkeypatch.setenv("PLOM_DIST_FILE_LAG", "1")
    return tmp_path / ".run.zarr.lease"


@pytest.mark.parametrize("left", [b"", bytes(120), b"filelock/2\npid=1"])
def test_a_lease_that_a_crash_left_unwritten_is_taken_over(tiny_model, tmp_path, lease, left):
    lease.write_bytes(left)
    plom.save(tiny_model, tmp_path / "run.zarr")
    assert [path.name for path in tmp_path.iterdir()] == ["run.zarr"]


def test_an_empty_lease_that_is_touched_is_respected(tiny_model, tmp_path, lease, monkeypatch):
    monkeypatch.setenv("PLOM_DIST_FILE_LAG", "60")
    lease.touch()
    over = threading.Event()

    def hold():
        while not over.wait(0.1):
            os.utime(lease)

    (holder := threading.Thread(target=hold)).start()
    try:
        with pytest.raises(plom.PlomError, match="in use by another run"):
            plom.save(tiny_model, tmp_path / "run.zarr")
    finally:
        over.set()
        holder.join()
    assert list(tmp_path.iterdir()) == [lease]


def test_a_holder_whose_clock_is_behind_keeps_its_lease(tiny_model, tmp_path, lease, monkeypatch):
    touch = os.utime
    monkeypatch.setattr(os, "utime", lambda file, *_, **__: touch(file, (time.time() - 90,) * 2))
    with filelock.SoftFileLease(lease, lease_duration=60, heartbeat_interval=0.1) as holder:
        os.utime(lease)
        with pytest.raises(plom.PlomError, match="in use by another run"):
            plom.save(tiny_model, tmp_path / "run.zarr")
        assert holder.owner.token == holder.token
