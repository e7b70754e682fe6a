"""One script gives one answer, wherever it runs."""

import sys
from collections import Counter

import numpy as np
import pytest

from tests.allowed import allows
from tests.integration.clusters.support import realize
from tests.integration.clusters.support.probes import Probe, logged
from tests.integration.clusters.support.processes import OPEN_MPI_LIBRARY, mpich, open_mpi

SCRIPT = (sys.executable, "-m", realize.__name__)
pytestmark = allows("is unsettled")


@pytest.fixture(scope="module")
def expected():
    return realize.answers()


def assert_same_answers(folder, expected):
    with np.load(folder / "answers.npz") as found:
        assert found.keys() == expected.keys()
        for name, values in expected.items():
            if name.startswith(("d2", "summed")):
                np.testing.assert_allclose(found[name], values, rtol=1e-12)
            else:
                assert np.array_equal(found[name], values), name


@pytest.mark.parametrize(("place", "blas_threads"), [("threads", "1"), ("cluster", "2")])
def test_threads_and_a_local_cluster(run, tmp_path, expected, place, blas_threads):
    run.start(*SCRIPT, place, env={"OMP_NUM_THREADS": blas_threads}).succeeds()
    assert_same_answers(tmp_path, expected)


@pytest.mark.parametrize(
    ("launcher", "ranks", "blas_threads"),
    [(mpich, 1, "2"), (mpich, 3, "2"), (open_mpi, 3, "1")],
)
def test_mpi_ranks_each_get_a_model_once(run, tmp_path, expected, launcher, ranks, blas_threads):
    env = {"OMP_NUM_THREADS": blas_threads, **Probe().variables}
    env |= OPEN_MPI_LIBRARY if launcher is open_mpi else {}
    job = run.start(*launcher(ranks), *SCRIPT, "mpi", env=env).succeeds()
    assert job.stdout == "done\n"
    assert_same_answers(tmp_path, expected)

    [master] = {pid for (pid,) in logged(tmp_path, "round")}
    workers = {pid for pid, *_ in logged(tmp_path, "block")} - {master}
    assert len(workers) == ranks - 1
    assert len(logged(tmp_path, "round")) > 4
    # The runs need ten models or parts of a basis, and three laws. They come back to several.
    # The partition's two groups arrive within their model, and count too.
    arrivals = logged(tmp_path, "model")
    assert Counter(pid for pid, _ in arrivals) == dict.fromkeys(workers, 15)
    assert len(set(arrivals)) == len(arrivals)
