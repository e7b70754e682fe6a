import pickle
import threading

import pytest

from plom_dist.parallel.outcome import Outcome
from plom_dist.parallel.tasks import Tasks


def test_map_runs_nothing_of_a_block_after_its_failure():
    def work(_, item):
        begun.append(item)
        return 1 / (item - 2)

    begun = []
    with Tasks(None, label="", workers=1, progress=False) as tasks:
        with pytest.raises(ZeroDivisionError):
            tasks.map(work, range(100), 1e-9)
        assert begun == [0, 1, 2]


def test_a_failure_travels_with_its_attributes_and_its_traceback(tmp_path):
    def read_the_mesh():
        (tmp_path / "mesh").read_text()

    failure = pickle.loads(pickle.dumps(Outcome.of(read_the_mesh))).failure
    assert (type(failure), failure.filename) == (FileNotFoundError, str(tmp_path / "mesh"))
    assert "in read_the_mesh" in str(failure.__cause__)


class Busy(Exception):
    def __init__(self):
        self.lock, self.name = threading.Lock(), "the solver"

    def __str__(self):
        return f"{self.name} is busy"


class NoLicence(OSError):
    def __init__(self, name, seats):
        super().__init__(f"{name} has {seats} seats")


@pytest.mark.parametrize(
    ("error", "kind"), [(Busy(), RuntimeError), (NoLicence("x", 0), NoLicence)]
)
def test_a_failure_that_cannot_travel_keeps_its_message(error, kind):
    failure = pickle.loads(pickle.dumps(Outcome(failure=error))).failure
    assert (type(failure), str(failure)) == (kind, str(error))


def test_a_stream_is_in_order_and_waits_for_its_reader():
    begun = []
    with Tasks(None, label="", workers=2, progress=False) as tasks:
        found = tasks.stream(lambda _, k: begun.append(k) or k, range(50), 0.01)
        ahead = {k: len(begun) - k for k in found}
    assert list(ahead) == list(range(50)) and max(ahead.values()) <= 7
