import itertools

import numpy as np
import pytest

import plom_dist as plom
from tests import oracle


def test_theory_columns_follow_their_definitions():
    model = plom.fit(oracle.curved_data(20), epsilon=1.0)
    curve = plom.study(model, realizations=5, seed=0).sel(steps=30)
    eta, n = model.eta, 20
    s, s_hat = oracle.bandwidths(*eta.shape)
    norm = np.square(eta).sum()
    for m in range(1, n + 1):
        at = curve.sel(m=m)
        error = np.square(eta - oracle.projector(eta, 1.0, m) @ eta).sum() / norm
        f_d, g_bar = m * s_hat**2 / (n - 1) + error, 1 + (s_hat / s) ** 2 * m / n - error
        stated = 1 if m >= model.m else np.nan
        expected = {
            "projection_error": error,
            "f_d": f_d,
            "g_bar": g_bar,
            "r": (at.d2 - f_d) / g_bar,
            "r_stderr": at.stderr / g_bar,
            "d2_sup": stated * (f_d + g_bar),
            "d2_app": stated * (f_d + g_bar * np.exp(-error * norm / (2 * s**2))),
        }
        for name, value in expected.items():
            np.testing.assert_allclose(at[name], value, atol=1e-9, err_msg=f"{name}, m = {m}")
    assert 1 < model.m < n


def test_exact_distance_gives_the_reference_values(tiny_model):
    np.testing.assert_allclose(plom.exact_distance(tiny_model).d2, oracle.TINY_D2, rtol=1e-7)


@pytest.mark.parametrize("n", [4, 5])
def test_exact_distance_term_by_term(n):
    model = plom.fit(oracle.curved_data(n).iloc[:, :2], epsilon=1.0)
    eta, (s, s_hat) = model.eta, oracle.bandwidths(n, 2)
    exact = plom.exact_distance(model)
    picked = eta[list(itertools.product(range(n), repeat=n))]
    for m in range(1, n + 1):
        projected = oracle.projector(eta, 1.0, m) @ picked
        gamma = np.exp(-np.square(picked - projected).sum(axis=(1, 2)) / (2 * s**2))
        # Each term is a Gaussian about the projected centres, of variance s_hat² in m * nu axes.
        terms = oracle.distances(s_hat / s * projected, eta) + m * s_hat**2 / (n - 1)
        assert exact.d2.sel(m=m) == pytest.approx(np.average(terms, weights=gamma), rel=1e-10)
    assert exact.r.sel(m=n) == pytest.approx(1)


@pytest.mark.slow
def test_exact_distance_reaches_eight_samples_and_no_further():
    exact = plom.exact_distance(plom.fit(oracle.curved_data(8).iloc[:, :1]))
    assert exact.d2.sel(m=8) == pytest.approx(1 + 8 / 7)
    with pytest.raises(plom.PlomError, match="at most 8"):
        plom.exact_distance(plom.fit(oracle.curved_data(9)))


def test_hypotheses_on_the_papers_stand_in(paper_model):
    curve = plom.study(paper_model, m=[9, 10, 11, 12], realizations=2, seed=0)
    assert curve.hypothesis_status.to_series().to_dict() == {
        "hypothesis_5_2": "holds",
        "hypothesis_7_8": "holds",
        "condition_7_15": "fails",
        "theorem_7_13": "unknown",
    }
    assert curve.projection_error.sel(m=10) == pytest.approx(0.00224, abs=5e-6)  # METHOD.md
    assert curve.f_d.idxmin() == 11
    assert curve.attrs["entropy_ratio"] == pytest.approx(2.4, abs=0.05)  # Remark 8.8


def test_condition_7_15_puts_the_minimum_of_f_d_at_m_opt():
    curve = plom.study(plom.fit(oracle.curved_data(40), epsilon=500), realizations=2, seed=0)
    assert curve.hypothesis_status.sel(hypothesis="condition_7_15") == "holds"
    assert curve.f_d.idxmin() == curve.attrs["m_opt"] == 4


def test_without_a_gap_the_hypotheses_fail():
    curve = plom.study(plom.fit(oracle.curved_data(40), epsilon=0.3), m=5, realizations=2, seed=0)
    assert list(curve.hypothesis_status[:2]) == ["fails", "fails"]
