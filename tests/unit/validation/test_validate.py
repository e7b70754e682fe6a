"""The scores of `validate`, and what it calls a good Model and a bad one."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist

import plom_dist as plom
from plom_dist.validation.folds import folds_of
from plom_dist.validation.scores import Judge, mismatch
from tests import oracle
from tests.allowed import allows


@pytest.fixture(scope="module")
def model():
    return plom.fit(oracle.curved_data(100))


def of(scores, method):
    return scores.sel({"method": method})


def test_the_scores_are_those_of_their_definitions():
    train, held, first, second = (oracle.curved_data(60, seed).to_numpy() for seed in range(4))
    judge = Judge(plom.fit(train), held)
    points = judge.points(np.array([first, second]))
    # Whitened distances are Mahalanobis distances.
    root = np.linalg.cholesky(np.linalg.inv(np.cov(train.T)))
    train, held, first, second = (x @ root for x in (train, held, first, second))
    rho, ratios = np.median(cdist(held, train).min(axis=1)), []
    for h in (rho / 2, rho, 2 * rho):
        distances = cdist(first, second), cdist(np.vstack([first, second]), held), pdist(held)
        own, across, real = (np.exp(-(x**2) / (2 * h**2)).mean() for x in distances)
        ratios.append((own - 2 * across + real) / real)
    assert mismatch(judge.sums(points)) == pytest.approx(np.mean(ratios), abs=1e-5)
    novelty = np.median(cdist(np.vstack([first, second]), train).min(axis=1)) / rho
    assert judge.novelty(points) == pytest.approx(novelty)


def test_rows_of_the_true_law_have_no_mismatch_and_a_novelty_of_1(model):
    sums, novelty = [], []
    for seed in range(1, 41):
        judge = Judge(model, oracle.curved_data(50, seed).to_numpy())
        points = judge.points(oracle.curved_data(400, 100 + seed).to_numpy())
        sums.append(judge.sums(points)[0])
        novelty.append(np.log(judge.novelty(points)))
    for values in (np.array(sums), np.array(novelty)):
        assert (abs(values.mean(axis=0)) < 4 * values.std(axis=0) / 40**0.5).all()


def test_a_model_that_copies_is_called_so(model):
    still = plom.Dynamics(dt=1e-5)
    scores = plom.validate(model, m=100, steps=1, dynamics=still, seed=0)
    assert scores.attrs["verdict"] == "no difference" and "copies" in scores.attrs["summary"]
    assert of(scores, "learned").novelty < 0.01
    assert abs(of(scores, "learned").mismatch - of(scores, "originals").mismatch) < 1e-3


def test_a_model_that_collapses_is_called_so(model):
    with pytest.warns(plom.PlomWarning, match="`learn`"):
        scores = plom.validate(model, m=1, seed=0)
    assert scores.attrs["verdict"] == "harms" and "collapsed" in scores.attrs["summary"]
    assert (of(scores, "learned").spread_ratio < 0.2).all()
    assert (of(scores, "learned").beyond_tails > 0.5).all()


@pytest.mark.slow
def test_constraints_are_solved_in_each_fold(small_model):
    plain = plom.validate(small_model, steps=10, seed=0)
    for kept in (
        plom.validate(small_model, constrain=True, steps=10, seed=0),
        plom.validate(plom.constrain(small_model, steps=10, seed=1), seed=0),
    ):
        assert of(plain, "learned").variance_kept < 0.8
        assert of(kept, "learned").variance_kept == pytest.approx(1, abs=0.05)


def test_repeated_rows_stay_in_one_fold(model):
    data = pd.concat([oracle.curved_data(30)] * 3).to_numpy()
    folds = folds_of(data, seed=0).reshape(3, 30)
    assert (folds == folds[0]).all() and np.bincount(folds[0]).tolist() == [6] * 5
    with pytest.raises(plom.PlomError, match="too few rows"):
        plom.validate(plom.fit(np.tile(data[:19], (3, 1))), seed=0)


@allows("make the rows worse")
def test_the_page_and_the_summary_put_the_verdict_first(tmp_path):
    data = oracle.curved_data(40).set_axis(["<script>", "$b^$", "c"], axis=1)
    scores = plom.validate(plom.fit(data), m=1, seed=0)
    plom.write_report(scores, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    parts = ["Learning harms here", "<h2>Scores", "<h2>Settings", "<h2>Learned rows over held-out"]
    assert sorted(parts, key=page.index) == parts and "<script" not in page
    plom.write_report(of(scores, "learned").sel(feature="c"), tmp_path / "page.html")
    with pytest.raises(plom.PlomError, match="lacks the method 'learned'"):
        plom.summarize(of(scores, "originals"))
    with pytest.raises(plom.PlomError, match="another kind of result: validation"):
        plom.save(scores, tmp_path / "x.zarr")
    text = plom.summarize(scores)
    assert (
        text.index("Learning harms here") < text.index("kernel density") < text.rindex("<script>")
    )
    assert plom.to_dict(scores)["scores"]["originals"]["novelty"] == pytest.approx(0, abs=1e-6)
