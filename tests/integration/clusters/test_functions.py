"""A file for --function works on every back end, or ends the command with one clear error."""

import json
import sys

import pytest

import plom_dist as plom
from tests.integration.clusters.support.dask_cluster import DaskCluster
from tests.integration.clusters.support.processes import mpich
from tests.simulators import table

PRICES = "RATE = 1\nBASE = {}\n\ndef of(x):\n    return BASE + RATE * x\n"
# With BASE = 5, each gives 5 + 2 x1.
FILES = {
    "beside": """
import prices
prices.RATE = 2
def beside(rows):
    return prices.of(rows.x1)
""",
    "late": """
def late(rows):
    import prices
    return prices.BASE + 2 * rows.x1
""",
    "cached": """
import functools
@functools.cache
def base():
    return 5
def cached(rows):
    return base() + 2 * rows.x1
""",
    "locked": """
import threading
lock = threading.Lock()
def locked(rows):
    with lock:
        return 5 + 2 * rows.x1
""",
    "loud": """
import os
print("loading")
def loud(rows):
    print("called")
    os.write(1, b"as a solver in C would")
    return 5 + 2 * rows.x1
""",
}
# The master tries a function on the data, where it must pass.
LEAVES = """
import os, sys
master = os.getpid()
def leaves(rows):
    if os.getpid() != master:
        sys.exit(0)
    return rows.x1
"""
# Each deletes itself and its data as it loads, so that no worker can find them.
GONE = """
import functools, pathlib
here = pathlib.Path(__file__)
here.unlink(missing_ok=True)
{}
def {}(rows):
    return base() + 2 * rows.x1
"""
READS = """
data = here.with_name("base.txt")
number = int(data.read_text())
data.unlink()
base = lambda: number
"""
SETS = """
import prices
here.with_name("rate.txt").unlink()
prices.RATE = 10
base = lambda: prices.of(1) - 10
"""


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.zarr"
    plom.save(plom.fit(table("circuit", 30, 0)), path)
    return path


@pytest.fixture(scope="module")
def on_dask(module_run):
    cluster = DaskCluster(module_run)
    cluster.add_workers(1)
    return "--scheduler", cluster.address


def estimate(model, folder, files):
    """Write the files, and give the command that asks for the mean of x1 and of each function."""
    folder.mkdir(exist_ok=True)
    words = ["estimate", model, "--json", "--of", "mean(x1)"]
    for name, text in files.items():
        (folder / f"{name}.py").write_text(text)
        words += ["--of", f"mean({name})", "--function", f"{folder.name}/{name}.py:{name}"]
    return words


def bases(job):
    x1, *others = (x["value"] for x in json.loads(job.succeeds().stdout)["estimates"])
    return [round(value - 2 * x1, 6) for value in others]


@pytest.mark.parametrize("place", ["threads", "dask", "mpi"])
def test_each_kind_of_file(run, tmp_path, model, on_dask, place):
    code = tmp_path / "code"
    files = FILES | {
        "reads": GONE.format(READS, "reads"),
        "sets": GONE.format(SETS, "sets"),
        "alone": GONE.format("base = functools.cache(lambda: 5)", "alone"),
    }
    words = estimate(model, code, files)
    (code / "prices.py").write_text(PRICES.format(5))
    (code / "base.txt").write_text("5")
    (code / "rate.txt").touch()
    if place == "mpi":
        job = run.start(*mpich(2), sys.executable, "-m", "plom_dist", *words)
    else:
        job = run.plom(*words, *(on_dask if place == "dask" else ()))
    assert bases(job) == [5] * len(files)
    assert "as a solver in C would" in job.stderr


def test_workers_that_outlive_a_command_keep_none_of_its_modules(run, tmp_path, model, on_dask):
    for folder, base in (("one", 1), ("one", 20), ("two", 300)):
        words = estimate(model, tmp_path / folder, {x: FILES[x] for x in ("beside", "late")})
        (tmp_path / folder / "prices.py").write_text(PRICES.format(base))
        assert bases(run.plom(*words, *on_dask)) == [base, base]


def test_a_worker_that_lacks_a_module_says_so(run, tmp_path, model, on_dask):
    text = FILES["locked"] + "import os, tariff\nos.remove(tariff.__file__)"
    words = estimate(model, tmp_path / "code", {"locked": text})
    (tmp_path / "code" / "tariff.py").write_text(PRICES.format(5))
    message = run.plom(*words, *on_dask).refusal()
    assert "A worker cannot load locked.py" in message
    assert "No module named" in message


@pytest.mark.parametrize("place", ["dask", "mpi"])
def test_a_function_that_exits_on_a_worker(run, tmp_path, model, on_dask, place):
    (tmp_path / "leaves.py").write_text(LEAVES)
    words = ["conditional", model, "--given", "x2=50", "--function", "leaves.py:leaves"]
    if place == "mpi":
        job = run.start(*mpich(2), sys.executable, "-m", "plom_dist", *words)
    else:
        job = run.plom(*words, *on_dask)
    assert "The function failed on a table of samples: SystemExit(0)" in job.refusal()


def test_a_file_that_exits_as_it_loads(run, tmp_path, model):
    words = estimate(model, tmp_path / "code", {"f": "import sys\nsys.exit(0)"})
    assert "cannot load it: SystemExit(0)" in run.plom(*words).refusal()
