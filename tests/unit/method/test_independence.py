"""The tests of dependence, against permutations and against tables whose groups are known."""

import numpy as np
import pytest

from plom_dist.method import independence
from plom_dist.method.independence import independent_groups, keeps_margins
from plom_dist.method.partition import members
from plom_dist.method.pca import fit_pca
from tests.planted import mixed, planted, response


def test_the_tail_is_that_of_the_permutations():
    """Shuffled rows are independent, so each kernel's chance is uniform. The lesser is doubled."""
    rng, count, deals = np.random.default_rng(0), 100, 1500
    x, y = rng.standard_normal((count, 1)), rng.gamma(2, size=(count, 2))
    first, second = (independence._kernels(independence._standardized(v), 1e-4) for v in (x, y))
    upper, matrices = ~np.tri(count, dtype=bool), np.zeros((2, count, count), np.float32)
    matrices[:, upper] = second.entries
    matrices += matrices.mT
    orders = (rng.permutation(count) for _ in range(deals))
    shuffled = [second._replace(entries=matrices[:, k][:, :, k][:, upper]) for k in orders]
    for kernel in range(2):
        one, many = (
            [type(v)(*(part[[kernel]] for part in v)) for v in sets] for sets in ([first], shuffled)
        )
        chances = independence._chances(one, many, count) / 2
        for level in (0.1, 0.02):
            error = np.sqrt(level * (1 - level) / deals)
            assert (chances < level).mean() == pytest.approx(level, abs=4 * error)


def test_groups_of_columns_that_the_pca_hides():
    table, groups = planted(0)
    labels = independent_groups(table.to_numpy(), of_columns=True)
    assert [list(table.columns[x]) for x in members(labels)] == groups


def test_groups_of_components():
    values, groups = mixed(0)
    pca, eta = fit_pca(values, tolerance=1e-9)
    labels = independent_groups(eta, of_columns=False)
    assert [[k + 1 for k in x] for x in members(labels)] == groups
    assert keeps_margins(eta, np.sqrt(pca.eigenvalues)[:, None] * pca.components, labels)


def test_a_dependence_that_no_pair_shows():
    x, y, z = np.random.default_rng(0).uniform(size=(3, 200))
    labels = independent_groups(np.column_stack([x, y, (x + y) % 1, z]), of_columns=True)
    assert labels[0] == labels[1] == labels[2]


def test_a_response_ties_its_many_inputs_together():
    assert not independent_groups(response(0, inputs=8), of_columns=True).any()


def test_components_that_mix_bounded_inputs_are_no_groups():
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.standard_normal((6, 6))).Q
    eta = rng.uniform(-1, 1, (200, 6)) @ turn
    assert not keeps_margins(eta, turn.T, np.arange(6))


def test_too_many_variables_for_the_rows_stay_together():
    noise = np.random.default_rng(0).standard_normal((100, 21))
    assert not independent_groups(noise, of_columns=True).any()
    assert independent_groups(noise[:, :20], of_columns=True).max() >= 17
