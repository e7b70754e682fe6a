import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import plom_dist as plom
from plom_dist.generators.base import geometry_of
from tests import oracle
from tests.allowed import allows

RNG = np.random.default_rng(1)
PLAIN = oracle.curved_data(30).to_numpy()
AWKWARD = {
    "duplicate rows": np.repeat(PLAIN[:10], 3, axis=0),
    "only nu + 1 distinct rows": np.tile(PLAIN[:4], (100, 1)),
    "constant columns": np.column_stack([np.full(30, 0.1), PLAIN, np.zeros(30)]),
    "one feature": PLAIN[:, :1],
    "one binary feature": (np.arange(300) % 3 == 0).astype(float)[:, None],
    "1e-12 beside 1e12": PLAIN * [1e-12, 1, 1e12],
    "more features than samples": RNG.normal(size=(8, 50)),
    "a far outlier": np.vstack([PLAIN, [1e9, -1e9, 1e9]]),
    "four samples": PLAIN[:4],
}


@pytest.mark.parametrize("scaling", ["minmax", "standard"])
@pytest.mark.parametrize("name", AWKWARD)
@allows("The PCA keeps", "There are only", "is an outlier")
def test_awkward_data_fit_and_sample(name, scaling):
    data = AWKWARD[name]
    model = plom.fit(data, scaling=scaling)
    span = np.ptp(data, axis=0)
    back = geometry_of(model, 1).rows(model.eta[None])[0]
    assert (np.abs(back - data) <= 1e-6 * span).all()  # so a constant comes back exactly
    learned = plom.sample(model, realizations=20, seed=0).compute()
    assert (np.abs(learned - data.mean(axis=0)) <= 3 * span + 1e-15).all()
    assert (learned[..., span == 0] == data[0, span == 0]).all()


@settings(max_examples=25)
@given(
    n=st.integers(4, 40),
    features=st.integers(1, 12),
    scaling=st.sampled_from(["minmax", "standard", "none"]),
    tolerance=st.sampled_from([0.0, 1e-6, 0.05, 0.5]),
    seed=st.integers(0, 999),
)
@allows("The PCA keeps", "There are only")
def test_pca_is_that_of_the_covariance(n, features, scaling, tolerance, seed):
    data = np.random.default_rng(seed).gamma(2.0, size=(n, features)) * 0.5 ** np.arange(features)
    scale = {"minmax": np.ptp(data, axis=0), "standard": data.std(axis=0, ddof=1), "none": 1}
    values = np.linalg.eigvalsh(np.atleast_2d(np.cov((data / scale[scaling]).T)))[::-1]
    model = plom.fit(data, scaling=scaling, pca_tol=tolerance)
    left_out = 1 - values.cumsum() / values.sum()
    assert model.nu == np.argmax(left_out <= tolerance + 1e-13) + 1
    np.testing.assert_allclose(model.pca_eigenvalues, values[: model.nu], rtol=1e-6)
    np.testing.assert_allclose(model.eta.T @ model.eta, (n - 1) * np.eye(model.nu), atol=1e-10)


@pytest.mark.parametrize("kappa", [0, 1, 2])
@pytest.mark.parametrize("m", [1, 4, 9])
def test_the_papers_basis_and_lemma_5_4(m, kappa):
    model = plom.fit(oracle.curved_data(37), epsilon=1.5, kappa=kappa)
    values, psi, _ = oracle.diffusion_maps(model.eta, 1.5)
    g, a = model.g(m), model.a(m)
    expected = psi[:, :m] * values[:m] ** kappa
    np.testing.assert_allclose(g * np.sign(g[0] * expected[0]), expected, atol=1e-10)
    np.testing.assert_allclose(a, g @ np.linalg.inv(g.T @ g), rtol=1e-6, atol=1e-6)
    projector = a @ g.T
    np.testing.assert_allclose(projector, projector.T, atol=1e-10)
    np.testing.assert_allclose(projector @ projector, projector, atol=1e-10)
    np.testing.assert_allclose(np.linalg.eigvalsh(projector), [0] * (37 - m) + [1] * m, atol=1e-10)
    q = model._maps.basis[:, :m]
    np.testing.assert_allclose(q @ q.T, projector, atol=1e-10)


def test_all_n_vectors_project_onto_everything(small_model):
    n = small_model.n_samples
    np.testing.assert_allclose(small_model.a(n) @ small_model.g(n).T, np.eye(n), atol=1e-10)


def test_samples_do_not_depend_on_kappa():
    runs = [plom.sample(plom.fit(PLAIN, kappa=k), realizations=3, seed=0) for k in (0, 3)]
    np.testing.assert_array_equal(*runs)


@pytest.mark.parametrize(
    "data",
    [PLAIN, oracle.curved_data(400).to_numpy(), np.indices((7, 7, 7)).reshape(3, -1).T],
    ids=["dense", "lanczos", "repeated eigenvalues"],
)
def test_epsilon_is_the_least_from_which_m_hat_stays(data):
    model = plom.fit(data)

    def m_hat(epsilon):
        values = oracle.diffusion_maps(model.eta, epsilon)[0]
        return 3 + np.argmax(values[2:] < 0.1 * values[1])

    assert model.m == model.nu + 1
    assert {m_hat(model.epsilon * factor) for factor in (1, 1.5, 4, 30)} == {model.nu + 2}
    assert m_hat(model.epsilon / 1.011) != model.nu + 2


def test_nothing_drops_at_a_tiny_epsilon():
    model = plom.fit(PLAIN, epsilon=1e-9)
    assert model.m == 30
    np.testing.assert_allclose(model._maps.basis[:, 0], 30**-0.5)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (AWKWARD["more features than samples"], {}, "nothing can be reduced.*pca_tol"),
        (AWKWARD["a far outlier"], {}, "Row 31 is an outlier"),
        (plom.example_data(30).to_numpy()[:, ::50].T, {}, "5 samples.*`samples_in='columns'`"),
        (PLAIN, {"m": 2}, "leave out 6.% of the data"),
        (PLAIN[:, :1], {"m": 25}, "rounding noise"),
    ],
)
@allows("The PCA keeps", "There are only")
def test_warnings(data, options, words):
    with pytest.warns(plom.PlomWarning, match=words) as caught:
        model = plom.fit(data, **options)
    assert model.warnings == [str(warning.message) for warning in caught]
    assert caught[0].filename == __file__


@allows("The PCA keeps", "There are only")
def test_irreducible_data_skip_the_search():
    model = plom.fit(AWKWARD["more features than samples"])
    assert (model.nu, model.m, model.epsilon) == (7, 8, pytest.approx(2 * 7))


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (PLAIN[:3], {}, "at least 4 samples"),
        (np.ones((9, 2)), {}, "No feature varies"),
        (np.arange(100_001.0) ** 2, {}, "limit of 100,000.*subset"),
        (np.where(PLAIN[4, 1] == PLAIN, np.nan, PLAIN), {}, "row 5, column 'x2'"),
        (np.where(PLAIN[4, 1] == PLAIN, np.inf, PLAIN), {}, "row 5, column 'x2'"),
        (np.where(PLAIN[4, 1] == PLAIN, 1e308, PLAIN), {}, "Column 2 spans"),
        (np.where(PLAIN[4, 1] == PLAIN, 0, PLAIN), {"log": "x2"}, "0 in row 5, column 2"),
        (PLAIN, {"m": 0}, "`m=0` is outside 1..30"),
        (PLAIN, {"m": 31}, "`m=31` is outside 1..30"),
        (PLAIN, {"m": 2.5}, "`m` must be a whole number"),
        (PLAIN, {"epsilon": 0}, "`epsilon` must be positive"),
        (PLAIN, {"epsilon": np.nan}, "`epsilon` must be a finite number"),
        (PLAIN, {"pca_tol": 1}, "`pca_tol` must be"),
        (PLAIN, {"scaling": "robust"}, "`scaling` must be one of"),
        (PLAIN, {"log": ["nope"]}, "nope"),
    ],
)
def test_bad_input_names_its_cause(data, options, words):
    with pytest.raises(plom.PlomError, match=words):
        plom.fit(data, **options)


def test_log_columns_come_back_positive():
    data = np.column_stack([RNG.lognormal(sigma=2, size=60), RNG.normal(size=60), np.full(60, 0.3)])
    assert (plom.sample(plom.fit(data), m=60, seed=0).compute()[..., 0] < 0).any()
    model = plom.fit(data, log_positive=True)
    assert model.log == ["x1"]
    by_hand = plom.fit(np.column_stack([np.log(data[:, 0]), data[:, 1:]]))
    learned, expected = (plom.sample(x, m=60, seed=0).compute() for x in (model, by_hand))
    np.testing.assert_allclose(learned[..., 0], np.exp(expected[..., 0]), rtol=1e-12)
    assert (learned[..., 2] == 0.3).all()


def test_an_integer_label_wins_over_a_position():
    table = oracle.curved_data(20)
    assert plom.fit(table, log=[1]).log == ["t"]
    assert plom.fit(table.set_axis([3, 2, 1], axis=1), log=[1]).log == ["1"]


def test_a_model_is_immutable_and_owns_its_data():
    data = PLAIN.copy()
    model = pickle.loads(pickle.dumps(plom.fit(data)))
    data[:] = 0
    np.testing.assert_array_equal(model.data, PLAIN)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.m = 3
    for array in (model.eta, model.data, model.eigenvalues, model.pca_eigenvalues):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_a_model_shows_names_as_text_in_a_notebook():
    page = plom.fit(
        oracle.curved_data(20).set_axis(["<script>", "b", "温度"], axis=1)
    )._repr_html_()
    assert "&lt;script&gt;, b, 温度" in page
