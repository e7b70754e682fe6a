"""What Tasks promises on every back end. As a script, it is checked under MPI."""

import sys
import threading
from pathlib import Path

import pytest

import plom_dist as plom
from plom_dist.parallel.tasks import Tasks


class Locked(ValueError):
    """It cannot be pickled."""

    def __init__(self, message):
        super().__init__(message)
        self.lock = threading.Lock()


class Diverged(ArithmeticError):
    """It can be pickled, but not unpickled."""

    def __init__(self, step, size):
        super().__init__(f"{size} at step {step}")


class Reworded(Exception):
    """It would come back with its words twice."""

    def __init__(self, name):
        super().__init__(f"no {name}")


def throw(error):
    raise error


FAULTS = {
    1: (lambda: {}["key"], KeyError, "'key'"),
    2: (lambda: throw(Locked("held")), Locked, "held"),
    4: (lambda: throw(Diverged(3, 1e9)), Diverged, "1000000000.0 at step 3"),
    5: (lambda: throw(Reworded("mesh")), Reworded, "no mesh"),
    7: (
        lambda: sys.exit(0),
        plom.PlomError,
        "A task tried to end the program, with SystemExit(0).",
    ),
}


def work(factor, item):
    return FAULTS[item][0]() if item in FAULTS else factor * item


def noted(_, item):
    folder, number = item
    Path(folder, f"{number}.begun").touch()
    return 1 / number


def check_outcomes(folder, workers=None):
    with Tasks(10, label="", workers=workers, progress=False) as tasks:
        for seconds in (None, 1e-9):  # a task for each item, and many items in a task
            outcomes = tasks.outcomes(work, range(9), seconds)
            assert [x.value for x in outcomes] == [0, None, None, 30, None, None, 60, None, 80]
            failures = {k: x.failure for k, x in enumerate(outcomes) if x.failure}
            assert {k: (type(x), str(x)) for k, x in failures.items()} == {
                k: fault[1:] for k, fault in FAULTS.items()
            }
        for item, (_, kind, message) in FAULTS.items():
            with pytest.raises(kind) as caught:
                tasks.map(work, range(item, 9), None)
            assert str(caught.value) == message
            assert tasks.map(work, [3, 6], None) == [30, 60]  # and nothing of the failed call
        assert tasks.map(work, [], None) == []
        with pytest.raises(ZeroDivisionError):
            tasks.map(noted, [(folder, number) for number in range(1000)], None)
    assert len(list(Path(folder).glob("*.begun"))) < 500


if __name__ == "__main__":
    from tests.integration.clusters.support import items  # or its classes would travel by value

    with plom.mpi():
        items.check_outcomes(Path.cwd())
