"""The coupled tally on made-up distances, whose means and covariances are known."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, strategies as st

from plom_dist.studies.coupled.batches import EDGES, batch_sizes, batch_sums
from plom_dist.studies.coupled.tally import CoupledTally, block_sums
from plom_dist.studies.coupled.tree import piloted, tree_of


def empty(orders, realizations=10**6, target=None):
    tally = CoupledTally.empty(starts=1, horizons=1, n_samples=1000)
    return tally.asking(orders, realizations, target)


def feed(tally, distances, goals):
    for row, (m, goal) in enumerate(zip(tally.orders, goals, strict=True)):
        if chains := range(tally.count(0, m), int(goal)):
            part = distances[chains.start : chains.stop, row, None]
            tally.add(0, m, block_sums(part, part, chains))
    return tally


def run(tally, distances):
    while ((goals := tally.next_goals(0)) > tally.counts[0]).any():
        feed(tally, distances, goals)
    return tally


@given(st.integers(0, 3000), st.integers(1, 3000))
def test_a_block_s_sums_fall_in_its_batches(first, count):
    batches, sums = batch_sums(np.ones((count, 1)), range(first, first + count))
    before, after = batch_sizes(np.array([first, first + count]))
    assert np.array_equal(np.bincount(batches, sums[:, 0]), after - before)


@given(st.dictionaries(st.integers(1, 60), st.sampled_from([0, 64, 100, 900]), min_size=1))
def test_parents_come_first_and_have_every_chain_of_their_child(counts):
    orders, counts = np.array(sorted(counts.items())).T
    tree = tree_of(orders, counts, 60)
    rows = [row for row, _ in tree]
    assert sorted(rows) == list(np.flatnonzero(counts))
    for place, (row, parents) in enumerate(tree):
        assert set(parents) <= set(rows[:place]) and (counts[parents] >= counts[row]).all()


def test_equal_counts_split_at_the_geometric_middle():
    tree = dict(tree_of(np.arange(1, 18), np.full(17, 64), 17))
    assert [tree[m - 1] for m in (1, 16, 4, 8, 17)] == [[], [0], [0, 15], [3, 15], []]


def test_few_orders_run_a_pilot_and_the_rest_lie_near_two_of_them():
    orders = piloted(tuple(range(1, 201)), 40, 200)
    assert len(orders) < 33 and {1, 39, 40, 41, 199, 200} <= set(orders)
    assert all(b == a + 1 or b <= 1.25 * a for a, b in pairwise(orders))


def test_two_orders_give_the_textbook_regression_estimator():
    """Double sampling: the variance is σ² ((1 - ρ²) / n + ρ² / n')."""
    few, many, rho = int(EDGES[900]), int(EDGES[1600]), 0.95
    d = np.random.default_rng(0).multivariate_normal([3, 5], [[1, rho], [rho, 1]], many)
    estimates = feed(empty((5, 6)), d, [many, few]).estimates(0)
    slope = estimates.slopes[1].item()
    assert abs(slope - rho) < 4 * np.sqrt((1 - rho**2) / 900)
    leaning = d[:few, 1].mean() - slope * (d[:few, 0].mean() - d[:, 0].mean())
    np.testing.assert_allclose(estimates.mean[:, 0], [d[:, 0].mean(), leaning])
    assert estimates.stderr[0, 0] == pytest.approx(d[:, 0].std(ddof=1) / np.sqrt(many))
    alone = (1 - rho**2) / few
    errors = estimates.stderr[1, 0], estimates.difference_stderr([1], [0]).item()
    expected = np.sqrt([alone + rho**2 / many, alone + (1 - rho) ** 2 / many])
    np.testing.assert_allclose(errors, expected, rtol=0.13)  # four times an error's own


def test_the_counts_cost_little_more_than_the_best():
    """With k leaves of one root, the least total is σ² (ρ + √(k (1 - ρ²)))² / target²."""
    rng, leaves, rho, target = np.random.default_rng(1), 2, 0.98, 0.01
    d = rng.standard_normal((40_000, 1 + leaves))
    d[:, 1:] = rho * d[:, :1] + np.sqrt(1 - rho**2) * d[:, 1:]
    tally = run(empty((1, 2, 3), target=target), d)
    assert (tally.estimates(0).stderr <= target).all()
    least = (rho + np.sqrt(leaves * (1 - rho**2))) ** 2 / target**2
    assert 0.85 < tally.counts.sum() / least < 1.25


@pytest.mark.slow
def test_errors_cover_the_truth_at_roots_at_leaves_and_for_differences():
    """Skewed sums along m, as a chain's distances are, and counts chosen from the chains."""
    orders, seeds, misses = tuple(range(10, 17)), 70, []
    for seed in range(seeds):
        steps = np.random.default_rng(seed).chisquare(3, (6000, orders[-1]))
        tally = run(empty(orders, target=0.2), steps.cumsum(axis=1)[:, -len(orders) :])
        estimates, rows = tally.estimates(0), np.arange(len(orders))
        miss = estimates.mean[:, 0] - 3 * np.array(orders)
        errors = estimates.difference_stderr(rows[1:], rows[:-1])[:, 0]
        misses.append(np.append(miss / estimates.stderr[:, 0], np.diff(miss) / errors))
    assert tally.counts.max() > 5 * tally.counts.min()
    assert (abs(np.mean(misses, axis=0)) < 4 / np.sqrt(seeds)).all()
    assert (abs(np.std(misses, axis=0) - 1) < 4 / np.sqrt(2 * seeds)).all()


def test_a_parent_that_may_not_grow_is_overtaken():
    d = np.random.default_rng(2).standard_normal((20_000, 2)).cumsum(axis=1)
    tally = run(empty((5,), realizations=300), d).asking((6,), 10**6, 0.02)
    assert run(tally, d).counts[0, 0] == 300 and 0.018 < tally.estimates(0).stderr[1, 0] <= 0.02


def test_distances_that_never_vary_end_at_once():
    tally = run(empty((1, 2, 3), target=1e-9), np.ones((200, 3)))
    assert (tally.estimates(0).mean == 1).all() and (tally.estimates(0).stderr == 0).all()
