"""`one_blas_thread`, with whichever BLAS is installed: on pthreads, on OpenMP, or MKL."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  It may load a second BLAS.
from threadpoolctl import ThreadpoolController, threadpool_limits

from plom_dist.arrays import one_blas_thread


def counts():
    """As the calling thread sees them."""
    return [x["num_threads"] for x in ThreadpoolController().select(user_api="blas").info()]


class Worker:
    """A thread that lives on between the steps that it is given."""

    def __init__(self, stack):
        self.pool, self.limit = stack.enter_context(ThreadPoolExecutor(1)), ExitStack()
        stack.callback(self.leave)
        self.usual = self.run(counts)

    def run(self, function, *arguments):
        return self.pool.submit(function, *arguments).result()

    def enter(self):
        self.run(self.limit.enter_context, one_blas_thread())

    def leave(self):
        self.run(self.limit.close)


@pytest.fixture
def workers():
    if max(counts(), default=1) == 1:
        pytest.skip("BLAS has one thread anyway")
    with ExitStack() as stack:
        yield Worker(stack), Worker(stack)


def test_overlapping_threads_are_each_limited_and_each_get_their_count_back(workers):
    first, second = workers
    first.enter()
    second.enter()
    assert {*first.run(counts), *second.run(counts)} == {1}
    first.leave()
    assert set(second.run(counts)) == {1}
    second.leave()
    assert [x.run(counts) for x in workers] == [x.usual for x in workers]


def test_it_holds_within_a_limit_that_the_user_set_on_another_thread(workers):
    worker = workers[0]
    with threadpool_limits(2):
        worker.enter()
        assert set(worker.run(counts)) == {1}
        worker.leave()
        assert set(counts()) == {2}


def test_the_user_can_set_a_limit_afterwards(workers):
    workers[0].enter()
    workers[0].leave()
    with threadpool_limits(1):
        assert set(counts()) == {1}


def test_only_the_outermost_use_lifts_it_also_after_an_error(workers):
    usual = counts()
    with pytest.raises(KeyError), one_blas_thread():
        with one_blas_thread():
            pass
        assert set(counts()) == {1}
        raise KeyError
    assert counts() == usual


def test_a_second_thread_rounds_as_one_blas_thread_does(workers):
    matrix = np.random.default_rng(0).normal(size=(4, 200_000))

    def products():
        return [row @ row for row in matrix]

    with threadpool_limits(1):
        expected = products()
    for worker in workers:
        worker.enter()
    assert [worker.run(products) for worker in workers] == [expected] * 2
