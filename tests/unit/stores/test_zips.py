"""Stores in one file."""

import json
import shutil
import subprocess
import sys
from zipfile import ZipFile

import numpy as np
import pytest
import zarr

import plom_dist as plom
from tests.allowed import allows


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_model_is_one_file_that_zarr_opens_too(tiny_model, tmp_path):
    plom.save(tiny_model, path := tmp_path / "m.zip")
    assert names(tmp_path) == ["m.zip"]
    with zarr.storage.ZipStore(path, mode="r") as store:
        assert np.array_equal(zarr.open_group(store, mode="r")["data"], tiny_model.data)
    for found in (plom.load(path), plom.model_of(path)):
        assert np.array_equal(found.eta, tiny_model.eta)


def test_only_overwrite_replaces_it(tiny_model, small_model, tmp_path):
    plom.save(tiny_model, path := tmp_path / "m.zip")
    before = path.stat()
    plom.save(tiny_model, path)
    with pytest.raises(plom.PlomError, match="another run"):
        plom.save(small_model, path)
    assert (path.stat().st_ino, path.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
    plom.save(small_model, path, overwrite=True)
    assert plom.load(path).n_samples == 37 and path.is_file() and names(tmp_path) == ["m.zip"]


def test_a_folder_of_that_name_opens_and_becomes_a_zip(tiny_model, tmp_path):
    plom.save(tiny_model, tmp_path / "m.zarr")
    path = (tmp_path / "m.zarr").rename(tmp_path / "m.zip")
    plom.save(plom.load(path), path)
    assert path.is_file() and np.array_equal(plom.load(path).eta, tiny_model.eta)


def test_a_store_that_was_zipped_by_hand(tiny_model, tmp_path):
    (tmp_path / "in").mkdir()
    plom.save(tiny_model, tmp_path / "in" / "m.zarr")
    path = shutil.make_archive(tmp_path / "one", "zip", tmp_path / "in")
    assert np.array_equal(plom.load(path).eta, tiny_model.eta)
    plom.save(tiny_model, tmp_path / "in" / "n.zarr")
    with pytest.raises(plom.PlomError, match="several stores"):
        plom.load(shutil.make_archive(tmp_path / "two", "zip", tmp_path / "in"))


@allows("learned rows")
def test_what_is_no_whole_store_is_refused(tiny_model, tmp_path):
    plom.save(tiny_model, path := tmp_path / "m.zip")
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(plom.PlomError, match="damaged"):
        plom.load(path)
    with ZipFile(path, "w") as archive:
        archive.writestr("notes.txt", "mine")
    with pytest.raises(plom.PlomError, match=r"not a plom-dist store.*left untouched"):
        plom.save(tiny_model, path)
    plom.sample(tiny_model, realizations=1, seed=0, out=tmp_path / "s.zarr")
    with pytest.raises(plom.PlomError, match="Unpack it first"):
        plom.load(shutil.make_archive(tmp_path / "s", "zip", tmp_path / "s.zarr"))


def test_a_study_resumes_in_a_zip_and_is_saved_as_one(tiny_model, tmp_path):
    options = {"m": [2, 3], "seed": 0}
    plom.study(tiny_model, realizations=4, out=tmp_path / "run.zip", **options)
    found = plom.study(tiny_model, realizations=8, out=tmp_path / "run.zip", **options)
    plom.save(found, tmp_path / "copy.zip")
    assert names(tmp_path) == ["copy.zip", "run.zip"]
    for path in tmp_path.iterdir():
        assert path.is_file() and plom.load(path).equals(found)


def test_a_command_opens_it(small_model, tmp_path):
    plom.save(small_model, tmp_path / "m.zip")
    command = [sys.executable, "-m", "plom_dist", "fit", tmp_path / "m.zip", "--json"]
    assert json.loads(subprocess.check_output(command))["n_samples"] == 37
