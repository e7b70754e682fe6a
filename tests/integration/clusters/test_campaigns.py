"""Solvers on every back end: kills, Ctrl-C, and what a solver inherits."""

import signal
import sys
from collections import Counter

import numpy as np
import psutil
import pytest

import plom_dist as plom
from tests.integration.clusters.support.processes import mpich, wait_for

pytestmark = pytest.mark.filterwarnings("ignore::plom_dist.PlomWarning")
SOLVER = """echo "$1" >> "$(dirname "$0")/calls"
sleep 0.3
awk "BEGIN { printf \\"{\\\\\\"y\\\\\\": %.12g}\\", sin(3 * $1) * $2 }" > output.json
"""
HANGING = 'env >> "$(dirname "$0")/env"\nsleep 300 &\necho $! >> "$(dirname "$0")/calls"\nwait\n'
LAWS = "a=uniform(0, 1),b=uniform(0, 1)"
COMMAND = ("--command", "sh solver.sh {{a}} {{b}}", "--out", "out.csv")
CAMPAIGN = {"inputs": LAWS, "of": "mean(y)", "budget": 20, "first": 12, "batch": 4}
PLACES = ["threads", "dask", "mpi"]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    (solver := tmp_path_factory.mktemp("unbroken") / "solver.sh").write_text(SOLVER)
    return plom.campaign(["sh", solver, "{{a}}", "{{b}}"], **CAMPAIGN, workers=4).table


@pytest.fixture
def start(request, run, place):
    """Starts a command with two workers."""
    if place == "mpi":
        return lambda *words: run.start(*mpich(3), sys.executable, "-m", "plom_dist", *words)
    if place == "threads":
        return lambda *words: run.plom(*words, "--workers", 2)
    (cluster := request.getfixturevalue("cluster")).add_workers(2)
    return lambda *words: run.plom(*words, "--scheduler", cluster.address)


def calls(folder):
    return (folder / "calls").read_text().split() if (folder / "calls").exists() else []


def is_running(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("place", PLACES)
def test_after_kills_only_the_runs_in_flight_are_repeated(start, tmp_path, unbroken, place):
    (tmp_path / "solver.sh").write_text(SOLVER)
    flags = [word for name, x in CAMPAIGN.items() for word in (f"--{name}", str(x))]
    rng = np.random.default_rng(PLACES.index(place))
    moments = rng.integers([1, 12], [12, 20]).tolist()
    for moment in moments:
        process = start("campaign", *COMMAND, *flags)
        wait_for(lambda moment=moment: len(set(calls(tmp_path))) >= moment, process)
        process.kill()
    start("campaign", *COMMAND, *flags).succeeds()
    counts = Counter(calls(tmp_path))
    assert len(counts) == 20 and counts.total() <= 20 + 2 * len(moments)
    table = plom.read_table(tmp_path / "out.csv")
    np.testing.assert_array_equal(table, unbroken)
    np.testing.assert_allclose(table.y, np.sin(3 * table.a) * table.b, atol=1e-10)


@pytest.mark.parametrize(
    ("place", "number"), [*((x, signal.SIGINT) for x in PLACES), ("threads", signal.SIGKILL)]
)
def test_no_solver_outlives_a_stop_or_takes_itself_for_a_rank(start, tmp_path, place, number):
    (tmp_path / "solver.sh").write_text(HANGING)
    (tmp_path / "runs.csv").write_text("a,b\n1,2\n3,4\n5,7\n")
    process = start("simulate", "runs.csv", *COMMAND)
    wait_for(lambda: len(calls(tmp_path)) == 2, process)
    process.send(number)
    process.wait()
    wait_for(lambda: not any(map(is_running, calls(tmp_path))))
    variables = (tmp_path / "env").read_text()
    assert "PATH=" in variables and "PMI_" not in variables
    assert not list(tmp_path.rglob("plom-result.json"))  # so none counts as failed


FUNCTION = """
import os

def run(inputs):
    if inputs["a"] == 3:
        os._exit(9)
    from mpi4py import MPI

    return {"y": inputs["a"] * MPI.COMM_WORLD.size}
"""


@pytest.mark.parametrize("place", PLACES[1:])
def test_a_function_has_a_world_of_its_own_and_its_crash_ends_no_worker(start, tmp_path, place):
    (tmp_path / "own.py").write_text(FUNCTION)
    (tmp_path / "runs.csv").write_text("a\n5\n3\n2\n")
    done = start("simulate", "runs.csv", "--simulator", "own.py:run", "--out", "out.csv").succeeds()
    assert "Row 2: it exited with status 9" in done.stdout
    assert (tmp_path / "out.csv").read_text().split() == ["a,y", "5,5", "3,", "2,2"]
