"""What a killed run leaves beside its store is cleared by the next one in that folder."""

import os
import subprocess
import sys

import pytest

import plom_dist as plom

HALF_BUILT = """
import sys
from pathlib import Path
from plom_dist.stores.folder import building
from plom_dist.stores.lock import locked
with locked(Path(sys.argv[1])), building(Path(sys.argv[2]), "model", {}):
    print(flush=True)
    input()
"""


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize(
    ("killed", "built", "later"),
    [("a.zip", "a.zip", "b.zarr"), ("a.zarr", "a.zarr.partial", "a.zarr")],
)
def test_it_stays_while_the_run_lives_and_no_longer(tiny_model, tmp_path, killed, built, later):
    command = [sys.executable, "-c", HALF_BUILT, tmp_path / killed, tmp_path / built]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        run.stdout.readline()
        plom.save(tiny_model, tmp_path / "other.zarr")
        assert (tmp_path / f".{built}.building").is_dir()
        run.kill()
    plom.save(tiny_model, tmp_path / later)
    assert names(tmp_path) == [later, "other.zarr"]


def test_a_run_on_another_node_is_given_up_only_after_days(tiny_model, tmp_path):
    (tmp_path / ".a.zarr.building").mkdir()
    (lease := tmp_path / ".a.zarr.lease").write_text("filelock/2\npid=1\nhost=far\ntoken=t\n")
    plom.save(tiny_model, tmp_path / "b.zarr")
    assert names(tmp_path) == [".a.zarr.building", ".a.zarr.lease", "b.zarr"]
    os.utime(lease, (0, 0))
    plom.save(tiny_model, tmp_path / "b.zarr")
    assert names(tmp_path) == ["b.zarr"]


def test_the_users_own_folder_of_such_a_name_stays(tiny_model, tmp_path):
    (tmp_path / ".house.building").mkdir()
    plom.save(tiny_model, tmp_path / "b.zarr")
    assert names(tmp_path) == [".house.building", "b.zarr"]
