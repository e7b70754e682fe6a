"""The fit against Soize's published run and an independent implementation, on public data."""

import numpy as np
import pytest

import plom_dist as plom
from plom_dist.method.theory import theory
from plom_dist.model import maps_of

FIRST = {"path": "soize_benchmark1.mat", "samples_in": "columns"}
CASES = {
    "soize_benchmark1.mat, first 200 samples": ({**FIRST, "rows": "1-200"}, {}),
    "soize_benchmark1.mat": (FIRST, {}),
    "soize_benchmark4.mat, both variables, log of the 2 w columns, pca_tol 1e-3": (
        {"path": "soize_benchmark4.mat"},
        {"log": [401, 402], "pca_tol": 1e-3},
    ),
    **{
        name: ({"path": name}, {})
        for name in ("building_response.csv", "curve_2d.csv", "drifts.csv", "two_circles.txt")
    },
}


def read(folder, path, **options):
    return plom.read_table(folder / path, **options)


def test_published_values(public_data, reference):
    published = reference["published"]
    model = plom.fit(read(public_data, **FIRST), epsilon=55.5)
    assert (model.nu, model.m) == (published["nu"], 11)
    found = {
        "s": model.s,
        "s_hat": model.s_hat,
        "dt": plom.study(model, m=1, realizations=1).attrs["dt"],
        "pca_eigenvalues": model.pca_eigenvalues,
        "diffusion_eigenvalues": model.eigenvalues[:12],
    }
    for name, value in found.items():
        np.testing.assert_allclose(value, published[name], rtol=1e-7, err_msg=name)


def test_every_reference_fit_has_a_case(reference):
    assert reference["fit"].keys() == CASES.keys()


@pytest.mark.parametrize("case", CASES)
def test_automatic_epsilon_and_m(public_data, reference, case):
    expected, (source, options) = reference["fit"][case], CASES[case]
    table = read(public_data, **source)
    model = plom.fit(table, **options)
    for name in ("n_samples", "n_features", "nu", "m"):
        assert getattr(model, name) == expected[name]
    assert (model.s, model.s_hat) == pytest.approx((expected["s"], expected["s_hat"]), rel=1e-7)
    assert model.epsilon == pytest.approx(expected["epsilon"], rel=0.02)
    # The residual is quoted to three digits, at the reference's own epsilon.
    same = plom.fit(table, **options, epsilon=expected["epsilon"], m=model.m)
    residual = theory(same.eta, maps_of(same)).projection_error[model.m - 1]
    assert residual == pytest.approx(expected["residual_at_m"], rel=5e-3)
