"""The fit of a table of more than 1,000 rows, against the dense eigensolver."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import subspace_angles
from scipy.spatial.distance import pdist

import plom_dist as plom
from plom_dist.method import basis
from plom_dist.method.order import m_hat, squared_diameter
from plom_dist.method.pca import fit_pca
from plom_dist.model import maps_of
from tests import oracle

N = 1030
rng = np.random.default_rng(0)
CURVED = oracle.curved_data(N).to_numpy()
TABLES = {
    "of low rank": CURVED,
    "not of low rank": rng.normal(size=(N, 12)),
    "heavy tails": rng.standard_t(3, size=(N, 4)),
    "five distinct rows": rng.normal(size=(5, 6))[rng.integers(5, size=N)],
    "repeated eigenvalues": np.indices((33, 33)).reshape(2, -1).T,
}


def check_against_dense(model):
    values, psi, degrees = oracle.diffusion_maps(model.eta, model.epsilon)
    maps = maps_of(model)
    assert not maps.is_whole
    assert_allclose(maps.eigenvalues, values[: len(maps.eigenvalues)], rtol=1e-3, atol=1e-13)
    assert_allclose(maps.degrees, degrees, rtol=1e-3)
    assert_allclose(maps.basis.T @ maps.basis, np.eye(len(maps.eigenvalues)), atol=1e-12)
    return values, subspace_angles(model.g(), psi[:, : model.m]).max()


@pytest.mark.parametrize("name", TABLES)
def test_the_choices_and_the_span_are_those_of_the_dense_problem(name):
    model = plom.fit(TABLES[name])
    values, angle = check_against_dense(model)
    assert angle < 1e-4
    assert m_hat(values) == model.m + 1 == model.nu + 2
    below = oracle.diffusion_maps(model.eta, model.epsilon / 1.02)[0]
    assert m_hat(below) != model.nu + 2 or below[1] > 0.9


@pytest.mark.parametrize("options", [{"m": 30}, {"epsilon": 0.7}], ids=str)
def test_a_given_order_or_a_late_drop_is_reached(options):
    model = plom.fit(CURVED, **options)
    values, angle = check_against_dense(model)
    assert angle < 5e-3
    assert model.m == options.get("m", m_hat(values) - 1) > model.nu + 1


def test_a_search_that_ends_too_low_is_corrected(monkeypatch):
    right = plom.fit(CURVED)
    monkeypatch.setattr(basis, "choose_epsilon", lambda eta: 0.8 * right.epsilon)
    model = plom.fit(CURVED)
    assert model.m == right.m and model.epsilon == pytest.approx(right.epsilon, rel=0.011)


def test_without_a_drop_among_the_leading_values_all_are_found():
    model = plom.fit(TABLES["not of low rank"], epsilon=0.05)
    assert maps_of(model).is_whole and model.m == N


def test_the_rest_is_computed_when_first_needed():
    model = plom.fit(CURVED)
    leading, text = maps_of(model), plom.summarize(model)
    assert f"{len(leading.eigenvalues)} of {N} basis vectors computed" in text
    assert not maps_of(model).is_whole
    values, psi, _ = oracle.diffusion_maps(model.eta, model.epsilon)
    assert_allclose(plom.to_dict(model)["eigenvalues"], values, rtol=1e-3, atol=1e-12)
    assert model.n_resolved == pytest.approx(np.count_nonzero(values > N * 2.0**-52), abs=1)
    m = len(leading.eigenvalues) + 10
    assert subspace_angles(model.g(m) / model.eigenvalues[:m], psi[:, :m]).max() < 1e-2
    whole = maps_of(pickle.loads(pickle.dumps(model)))
    assert_array_equal(whole.basis[:, : m - 10], leading.basis)
    assert_allclose(whole.basis.T @ whole.basis, np.eye(N), atol=1e-12)


def test_squared_diameter():
    for points in (rng.normal(size=(3000, 3)), rng.normal(size=(2000, 40)), np.eye(5)):
        assert squared_diameter(points) == pytest.approx(pdist(points).max() ** 2, rel=1e-12)


def test_the_pca_of_a_tall_table():
    table = rng.normal(size=(10_500, 12)) * np.logspace(0, -5, 12) @ rng.normal(size=(12, 30))
    pca, eta = fit_pca(table, tolerance=1e-12)
    left, singular, _ = np.linalg.svd(table - table.mean(axis=0), full_matrices=False)
    assert_allclose(pca.eigenvalues, singular[:12] ** 2 / 10_499, rtol=1e-9)
    assert_allclose(abs(eta), abs(left[:, :12]) * 10_499**0.5, atol=1e-8)
    assert_allclose(pca.mean + eta * pca.eigenvalues**0.5 @ pca.components, table, atol=1e-11)
