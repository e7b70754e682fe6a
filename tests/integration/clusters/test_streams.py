"""The command with standard output or error full or closed."""

import io
import os
import sys
from pathlib import Path

import pytest

import plom_dist as plom
from plom_dist import progress
from plom_dist.cli.main import main
from tests import oracle
from tests.integration.clusters.support.processes import COMMAND

FEW = ("--realizations", 2, "--seed", 0)
COMMANDS = {
    "fit": ("--out", "out.zarr"),
    "sample": (*FEW, "--out", "out.csv"),
    "study": (*FEW, "--m", 4, "--out", "out.zarr"),
}
pytestmark = pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")


@pytest.fixture(autouse=True)
def _data(tmp_path):
    oracle.curved_data(24).to_csv(tmp_path / "data.csv", index=False)


def with_full(run, descriptor, *arguments):
    return run.fork(f"{__name__}:enter", descriptor, *arguments)


def enter():
    os.dup2(os.open("/dev/full", os.O_WRONLY), int(sys.argv.pop(1)))
    progress._FIRST_LINE_SECONDS = 0.0
    main()


def shell(run, line):
    """`line`, in which "$@" is the command. Python's own start and exit are then part of it."""
    return run.start("bash", "-o", "pipefail", "-c", line, "bash", *COMMAND)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_full_standard_error_costs_only_the_notes(run, tmp_path, name):
    assert with_full(run, 2, name, "data.csv", *COMMANDS[name]).succeeds().stdout
    assert (tmp_path / COMMANDS[name][-1]).exists()


@pytest.mark.parametrize("name", COMMANDS)
def test_a_full_standard_output_is_an_error_after_the_work(run, tmp_path, name):
    message = with_full(run, 1, name, "data.csv", *COMMANDS[name]).refusal()
    assert message == "Error: Cannot write standard output: No space left on device."
    assert (tmp_path / COMMANDS[name][-1]).exists()


@pytest.mark.parametrize(
    ("line", "status", "lines"),
    [
        ('"$@" --version >/dev/full', 2, 1),
        ('"$@" --help >/dev/full', 2, 1),
        ('"$@" --help >/dev/full 2>&1', 2, 0),
        ('"$@" nonsense 2>/dev/full', 2, 0),
        ('"$@" --version >&- 2>&-', 0, 0),
        ('exec > >(true); wait $!; "$@" --help', 141, 0),
    ],
)
def test_the_status_tells_what_happened(run, line, status, lines):
    assert len(shell(run, line).ends_with(status).stderr.splitlines()) == lines


def test_a_closed_standard_error_leaves_the_result_alone(run):
    assert shell(run, '"$@" fit data.csv --json 2>&-').succeeds().stdout.startswith("{")


@pytest.mark.filterwarnings("ignore:The learned rows keep only")
def test_progress_in_python_goes_on_without_its_log(small_model, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_LINE_SECONDS", 0.0)
    with Path("/dev/full").open("wb", buffering=0) as full:
        monkeypatch.setattr(sys, "stderr", io.TextIOWrapper(full, write_through=True))
        assert len(plom.draw(small_model, count=50, seed=0, progress=True)) == 50
