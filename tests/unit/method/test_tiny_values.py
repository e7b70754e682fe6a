"""Columns whose squares are too small for a float, and whose fourth powers are too large."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import plom_dist as plom
from tests.oracle import curved_data

DATA = np.asarray(curved_data(37))


@pytest.mark.parametrize("scaling", ["minmax", "standard"])
def test_their_unit_does_not_matter(scaling):
    tiny, usual = (plom.fit(unit * DATA, scaling=scaling) for unit in (1e-200, 1))
    np.testing.assert_allclose(tiny.eta, usual.eta, atol=1e-9)


def test_unscaled_they_are_refused():
    with pytest.raises(plom.PlomError, match="too little for `scaling='none'`"):
        plom.fit(1e-200 * DATA, scaling="none")


# Powers of 2 near 1e-200 and 1e140 round nothing, so that every search takes the same path.
UNITS = {"tiny": 2.0**-664, "huge": 2.0**465}
RUN = {"realizations": 4, "seed": 0, "workers": 1}


def table(unit):
    a, b, noise = np.random.default_rng(0).uniform(-1, 1, (3, 40))
    return unit * pd.DataFrame({"a": a, "b": b, "y": np.sin(2 * a) + b + 0.1 * noise})


@cache
def fitted(unit):
    return plom.fit(table(unit), rules="auto")


def numbers(found, unit, powers=None):
    """Those of a result, with each variable's unit taken out. `powers` has those that are not 1."""
    own = {x: np.asarray(found[x]) for x in found}
    return {x: own[x] / unit ** (powers or {}).get(x, 1) for x in own if own[x].dtype.kind == "f"}


def predict(unit, _):
    given = table(unit)[:5]
    found = [plom.predict(fitted(unit), given=given[x], features="y") for x in (["a", "b"], ["a"])]
    return numbers(pd.concat(found).drop(columns="b"), unit)


def estimate(unit, _):
    of = ["mean(y)", "std(y)", "median(y)", f"P(y > {0.5 * unit!r})"]
    found = plom.estimate(fitted(unit), of=of, given={"b": 0.2 * unit})
    return {"values": found[["value", "low", "high", "raw"]].div([unit, unit, unit, 1], axis=0)}


def sensitivity(unit, _):
    return numbers(plom.sensitivity(fitted(unit)), 1)


def optimize(unit, _):
    limit, given = f"y >= {0.5 * unit!r}", {"b": 0.0}
    found = plom.optimize(fitted(unit), minimize="a", over="a", subject_to=limit, given=given)
    return numbers(found.statements, unit, {"confidence": 0})


def conditional(unit, _, **options):
    options |= {"given": {"a": 0.2 * unit}, "function": lambda rows: rows.y - rows.b}
    found = plom.conditional(fitted(unit), **options, **RUN)
    shares = ("support", "effective_samples", "loo_error", "loo_coverage")
    return numbers(found, unit, dict.fromkeys(shares, 0) | {"density": -1})


def conditional_by_kernel(unit, folder):
    return conditional(unit, folder, bandwidth=0.5)


def compare(unit, _):
    shares = dict.fromkeys(("variance_ratio", "negative_share", "share_error"), 0)
    return numbers(plom.compare(fitted(unit), **RUN), unit, shares)


def compare_in_logarithms(unit, _):
    found = plom.compare(plom.fit(unit * np.exp(table(1)), log=["y"]), **RUN)
    return numbers(found[["learned_mean", "learned_std", "data_std"]], unit)


def write_samples(unit, folder):
    """A store is extended, from the sums that it keeps."""
    for count in (2, 4):
        found = plom.write_samples(fitted(unit), folder / "x.zarr", **RUN | {"realizations": count})
    rows = plom.load(folder / "x.zarr").samples.values
    return numbers(found[["learned_mean", "learned_std"]], unit) | {"rows": rows / unit}


def write_given_rows(unit, folder):
    found = plom.write_samples(fitted(unit), folder / "x.csv", given={"a": 0.2 * unit}, **RUN)
    rows = plom.read_table(folder / "x.csv")
    return numbers(found, unit, {"loo_error": 0, "loo_coverage": 0}) | numbers(rows, unit)


def sample(unit, folder):
    plom.save(fitted(unit), folder / "model.zarr")
    return {"rows": plom.sample(plom.load(folder / "model.zarr"), **RUN).compute() / unit}


def constrain(unit, _):
    return numbers(plom.draw(plom.constrain(fitted(unit), seed=0), count=20, seed=0), unit)


def learn(unit, _):
    model = plom.learn(table(unit), steps=2)
    scores = {x: list(model.learned[x].values()) for x in ("mismatch", "novelty", "auc")}
    return numbers(plom.draw(model, count=20, seed=0), unit) | scores


def validate(unit, _):
    return numbers(plom.validate(fitted(unit), steps=2, seed=0), 1)


def calibrate(unit, _):
    model = plom.calibrate(fitted(unit), mean={"y": 0.3 * unit}, std={"y": 0.5 * unit})
    return numbers(plom.draw(model, count=20, seed=0), unit)


def calibrate_to_noisy_rows(unit, _):
    observed = table(unit)[["y"]][:6]
    model = plom.calibrate(fitted(unit), observed=observed, error={"y": 0.1 * unit})
    return numbers(plom.draw(model, count=20, seed=0), unit)


def study(unit, _):
    found = plom.study(fitted(unit), m=[4, 5], sizes=[20, 40], **RUN)
    scaled = {x: 1 for x in found if "feature" in found[x].dims}
    return numbers(found, unit, dict.fromkeys(found, 0) | scaled)


def exact_distance(unit, _):
    return numbers(plom.exact_distance(plom.fit(table(unit)[:5])), 1)


@pytest.mark.filterwarnings("ignore::plom_dist.errors.PlomWarning", "error::RuntimeWarning")
@pytest.mark.parametrize(
    "result",
    [
        *(predict, estimate, sensitivity, optimize, conditional, conditional_by_kernel, compare),
        *(compare_in_logarithms, write_samples, write_given_rows, sample, constrain, learn),
        *(validate, calibrate, calibrate_to_noisy_rows, study, exact_distance),
    ],
)
@pytest.mark.slow
def test_every_result_scales_with_the_unit(result, tmp_path_factory):
    usual = result(1.0, tmp_path_factory.mktemp("usual"))
    for size, unit in UNITS.items():
        found = result(unit, tmp_path_factory.mktemp(size))
        assert usual and list(found) == list(usual)
        for name, values in usual.items():
            np.testing.assert_allclose(found[name], values, 1e-5, 1e-9, err_msg=f"{size} {name}")
