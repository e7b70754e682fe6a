"""Every kind of output, when the disk takes only a part of it."""

import gc
import resource
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import plom_dist as plom
from plom_dist.tables import TABLE_SUFFIXES, write_table
from tests.integration.clusters.support.processes import COMMAND
from tests.integration.clusters.support.runs import contents
from tests.oracle import TINY_DATA

ROWS = np.random.default_rng(0).integers(2, size=(1, 5000, 3)) * [1, 1, np.pi]


def write(path):
    if path.suffix in TABLE_SUFFIXES:
        labels = None if path.suffix in (".npy", ".mat") else {"a": ("no", "yes")}
        shape = {"columns": "abc", "realizations": 1, "n_samples": 5000}
        write_table(path, [ROWS], **shape, labels=labels, overwrite=True)
    elif path.suffix == ".html":
        plom.write_report(plom.study(plom.fit(TINY_DATA), m=3, realizations=2, seed=0), path)
    elif path.suffix == ".zarr":
        plom.save(plom.fit(TINY_DATA), path, overwrite=True)
    else:
        plom.save(Figure(), path, overwrite=True)


def run_out_of_room():
    """Fail at the start of the file, in its middle, and as it is closed."""
    write(path := Path(sys.argv[1]))
    before = contents(Path())
    size, usual = max(len(x or b"") for x in before.values()), resource.RLIM_INFINITY
    rooms = (300, size // 2, size - 64)
    for room in rooms[-1:] if path.suffix == ".html" else rooms:  # a page is slow to draw
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, usual))
        try:
            with pytest.raises(plom.PlomError, match=r"^Cannot write .*File too large\.$"):
                write(path.with_stem("new") if path.suffix == ".zarr" else path)
            gc.collect()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, (usual, usual))
        assert contents(Path()) == before


@pytest.mark.parametrize("suffix", [*TABLE_SUFFIXES, ".zarr", ".html", ".png", ".pdf", ".svg"])
def test_python_goes_on_and_the_old_output_stays(run, suffix):
    done = run.fork(f"{__name__}:run_out_of_room", f"old{suffix}").succeeds()
    assert "Exception ignored" not in done.stderr


def test_the_command_ends_with_a_message_for_netcdf(run, tmp_path):
    words = ("sample", "--example", "--realizations", 5, "--out", "x.nc")
    limited = run.start("bash", "-c", 'ulimit -f 1000; exec "$@"', "bash", *COMMAND, *words)
    assert limited.refusal() == "Error: Cannot write x.nc: File too large."
    assert not list(tmp_path.iterdir())
