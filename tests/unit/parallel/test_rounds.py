import threading
from dataclasses import replace

import pytest
from hypothesis import given, settings, strategies as st

import plom_dist as plom
from plom_dist.chains.block import states
from plom_dist.chains.gibbs.sampler import Gibbs
from plom_dist.generators.base import geometry_of
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds
from plom_dist.runs.planning import sampling_block


def name_chains(geometry, block):
    return list(block.chains)


def rounds_of(model, job, workers):
    block = sampling_block(model, realizations=1, m=None, steps=None, dynamics=None)
    return Rounds(geometry_of(model), job, workers=workers, label="", progress=False), block


@settings(max_examples=25)
@given(
    counts=st.lists(st.integers(0, 3000), min_size=1, max_size=5),
    workers=st.integers(1, 7),
    grain=st.integers(1, 9),
    seconds=st.sampled_from([0.0, 0.01, 0.2]),
)
def test_every_chain_comes_back_once_and_in_order(small_model, counts, workers, grain, seconds):
    job = Job(shape=(1,), produce=name_chains, grain=grain, extra_seconds=seconds)
    rounds, block = rounds_of(small_model, job, workers)
    found = [[] for _ in counts]
    with rounds:
        for place, count in enumerate(counts):
            rounds.add(replace(block, m=place + 1, chains=range(count)))
        for done, chains in rounds:
            assert done.chains.start % grain == 0
            found[done.m - 1] += chains
    assert found == [list(range(count)) for count in counts]


def test_a_rounds_blocks_start_in_their_order(small_model):
    started = []
    job = Job(shape=(1,), produce=lambda _, block: started.append(block.m), extra_seconds=0.1)
    rounds, block = rounds_of(small_model, job, 1)
    with rounds:
        for m in range(1, 15):
            rounds.add(replace(block, m=m))
        list(rounds)
    assert started == list(range(1, 15))


def test_a_small_run_gives_every_worker_something(small_model):
    rounds, block = rounds_of(small_model, Job(shape=(1,), produce=name_chains), 8)
    with rounds:
        rounds.add(replace(block, chains=range(16)))
        assert len(list(rounds)) >= 8


def test_a_huge_run_is_planned_only_a_little_ahead(small_model):
    started = []
    job = Job(shape=(1,), produce=lambda geometry, block: started.append(block))
    rounds, block = rounds_of(small_model, job, 2)
    with rounds:
        rounds.add(replace(block, chains=range(10**10)))
        assert next(iter(rounds))[0].chains.start == 0
        assert len(started) < 200


def test_a_blocks_error_reaches_the_caller(small_model):
    def fail(geometry, block):
        raise plom.PlomError("no good")

    rounds, block = rounds_of(small_model, Job(shape=(1,), produce=fail), 2)
    with rounds, pytest.raises(plom.PlomError, match="no good"):
        rounds.add(block)
        list(rounds)


def test_a_thread_drops_its_long_chain_when_the_run_ends(small_model):
    def produce(geometry, block):
        if block.horizons == (1,):
            working.wait()
        else:
            threads.append(threading.current_thread())
            states(geometry, replace(block, horizons=(1,)))  # loads the kernel
            threading.Timer(0.05, working.set).start()
        return states(geometry, block)

    threads, working = [], threading.Event()
    rounds, block = rounds_of(small_model, Job(shape=(1,), produce=produce), 2)
    with rounds:
        rounds.add(replace(block, horizons=(1,)))
        rounds.add(replace(block, horizons=(10**8,)))  # minutes of work
        assert next(iter(rounds))[0].horizons == (1,)
    threads[0].join(10)
    assert not threads[0].is_alive()


def test_blocks_fill_their_samplers_vectors(small_model):
    rounds, block = rounds_of(small_model, Job(shape=(1,), produce=name_chains), 8)
    with rounds:
        rounds.add(replace(block, chains=range(3, 70), sampler=Gibbs()))
        assert [done.chains.stop for done, _ in rounds] == [16, 32, 48, 64, 70]
