"""What `learn` chooses, judged on fresh rows from the law that made the table."""

import pickle

import numpy as np
import pandas as pd
import pytest

import plom_dist as plom
from plom_dist.generators.base import generator_of
from plom_dist.generators.learned import Setting
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.structure import Structure
from plom_dist.learning import choices, contest
from plom_dist.learning.sums import Contest
from plom_dist.method.diffusion_maps import DiffusionMaps
from plom_dist.parallel.local import LocalBackend
from plom_dist.validation.folds import folds_of
from plom_dist.validation.scores import Judge, mismatch
from tests import oracle
from tests.allowed import allows


@pytest.fixture(scope="module")
def data():
    return oracle.curved_data(80)


@pytest.fixture(scope="module")
def model(data):
    return plom.learn(data)


def fresh_scores(model, fresh):
    """The mismatch of the learned rows and of the originals."""
    judge = Judge(model, fresh.to_numpy())
    learned = plom.sample(model, realizations=20, seed=0).compute()
    return [mismatch(judge.sums(judge.points(x))) for x in (learned, np.array([model.data] * 2))]


def test_it_beats_the_originals_on_fresh_rows_and_keeps_the_moments(data, model):
    learned, originals = fresh_scores(model, oracle.curved_data(1500, seed=1))
    assert learned < originals / 2 and model.learned["verdict"] == "helps"
    rows = plom.draw(model, count=40_000, seed=0)
    assert (abs(rows.mean() - data.mean()) < 0.05 * data.std()).all()
    assert (abs(rows.std() / data.std() - 1) < 0.05).all()


@pytest.mark.slow
def test_on_a_thin_manifold_rows_move_along_it():
    def helix(n, seed):
        t = np.random.default_rng(seed).uniform(0, 9, n)
        return pd.DataFrame({"x": np.cos(t), "y": np.sin(t), "z": t - 4})

    rows = plom.draw(plom.learn(helix(120, 0), steps=3), count=5000, seed=0)
    assert np.median(abs(np.hypot(rows.x, rows.y) - 1)) < 0.003  # by their trends in z
    with pytest.warns(plom.PlomWarning, match="miss the trend of"):
        model = plom.learn(helix(120, 0), responses=[])
    rows = plom.draw(model, count=5000, seed=0)
    assert model.learned["neighbours"] and np.median(abs(np.hypot(rows.x, rows.y) - 1)) < 0.03
    learned, originals = fresh_scores(model, helix(1500, 1))
    assert learned < originals / 2


@pytest.mark.slow
def test_logarithms_are_taken_of_skewed_columns_unless_the_user_says_otherwise():
    normal = np.random.default_rng(0).normal(size=(60, 2))
    data = pd.DataFrame({"a": np.exp(2 * normal[:, 0]), "b": 9 + normal.sum(axis=1)})
    assert plom.learn(data, steps=3).log == ["a"]
    assert plom.learn(data, steps=3, m=60, log=[]).log == []


@pytest.mark.slow
def test_a_spread_that_logarithms_do_not_keep_is_warned_of():
    data = pd.DataFrame(
        np.random.default_rng(0).lognormal(0, [3, 0.2], (60, 2)), columns=["a", "b"]
    )
    with pytest.warns(plom.PlomWarning, match=r"far off for 'a' \(\d+%\)\.$"):
        plom.compare(plom.learn(data, log="a", m=60, steps=10), seed=0)


@pytest.mark.slow
@allows("The PCA keeps")
def test_noise_is_cut_from_the_components_and_put_back_in_the_rows():
    rng = np.random.default_rng(0)
    signal = rng.normal(size=(50, 3)) @ rng.normal(size=(3, 120))
    data = signal + 0.6 * rng.normal(size=signal.shape)
    assert plom.fit(data).nu == 49
    model = plom.learn(data, steps=3, m=50)
    ratios = plom.draw(model, count=5000, seed=0).std() / data.std(axis=0)
    assert model.nu == 3 and abs(ratios - 1).mean() < 0.03 and not model.warnings
    assert plom.learn(data, steps=3, m=50, pca_tol=1e-6).nu == 49


def test_what_the_user_fixes_stays(data):
    dynamics = plom.Dynamics(f0=2, precision="double")
    model = plom.learn(data, m=7, steps=5, dynamics=dynamics, rules=None, scaling="standard")
    used = plom.compare(model, realizations=2, seed=0).attrs
    assert (used["m"], used["steps"], used["f0"], used["precision"]) == (7, 5, 2, "double")
    assert model.scaling == "standard" and set(model.rules.kind) == {"free"}
    with pytest.raises(TypeError, match="realizations"):
        plom.learn(data, realizations=5)


@pytest.mark.slow
def test_a_folds_own_rows_take_no_part_in_the_choice_that_it_scores(data):
    def picks(table):
        variants = {(): plom.fit(table, epsilon=5)}
        settings = choices.candidates({(): plom.fit(data)}, None, None)[::2]
        totals, usual = [], contest._scores
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(contest, "_scores", lambda *x: totals.append(x[0]) or usual(*x))
            law = FittedLaw(variants[()], Structure((), (), (), ()))
            held = Contest(variants, folds, law, plom.Dynamics(), 0)
            contest.choose(held, settings, {"workers": 1, "progress": False})
        return totals[:5]

    folds, spoiled = folds_of(data.to_numpy(), 0), data.copy()
    spoiled[folds == 2] += 0.3
    same = [np.array_equal(a, b) for a, b in zip(picks(data), picks(spoiled), strict=True)]
    assert same == [False, False, True, False, False]


@pytest.mark.slow
def test_many_workers_get_many_tasks_and_no_basis_and_learn_the_same(monkeypatch):
    rng, offered, bases, start = np.random.default_rng(0), [], [], LocalBackend.start
    data = pd.DataFrame(rng.lognormal(size=(40, 2)), columns=[*"ab"]).eval("y = a * b + a")
    alone = plom.learn(data, steps=1, workers=1)

    def watched(backend, calls):
        offered.append(len(calls))
        with monkeypatch.context() as patch:
            patch.setattr(DiffusionMaps, "__getstate__", note_basis, raising=False)
            pickle.dumps(backend._shared)
        start(backend, calls)

    def note_basis(maps):
        bases.append(maps.basis.shape[1])
        return vars(maps)

    monkeypatch.setattr(LocalBackend, "start", watched)
    together = plom.learn(data, steps=1, workers=32)
    assert max(offered) >= 20 and set(bases) == {1}
    assert plom.to_dict(together) == plom.to_dict(alone)
    assert plom.draw(together, count=80, seed=0).equals(plom.draw(alone, count=80, seed=0))


def test_every_fold_is_scored_with_rows_of_the_chosen_kind(model):
    assert {pick.trend for pick in generator_of(model).picks} == {model.learned["trend"]}


def test_its_score_is_that_of_validate(model):
    assert plom.validate(model).mismatch.to_series().to_dict() == model.learned["mismatch"]


@pytest.mark.slow
@allows("basis vectors leave out")
def test_a_loss_is_not_hidden(data):
    with pytest.warns(plom.PlomWarning, match="The originals scored better"):
        model = plom.learn(data, m=1, steps=30)
    assert model.learned["verdict"] == "harms" and "harms" in plom.summarize(model)


def test_too_few_rows_get_safe_settings_and_a_word():
    with pytest.warns(plom.PlomWarning, match="too few rows"):
        model = plom.learn(oracle.curved_data(12))
    assert (model.m, model.learned["verdict"]) == (12, "unchecked")
    found = plom.compare(model, seed=0).attrs
    assert found["variance_kept"] == pytest.approx(11 / 12) and not found["warnings"]


@pytest.mark.slow
@allows("take the place")
def test_its_model_saves_samples_conditions_and_is_constrained(model, tmp_path):
    plom.save(model, tmp_path / "m.zarr")
    loaded = plom.load(tmp_path / "m.zarr")
    assert plom.to_dict(loaded) == plom.to_dict(model)
    assert generator_of(loaded) == generator_of(model)
    plom.sample(loaded, realizations=3, seed=0, out=tmp_path / "x.zarr")
    more = plom.sample(model, realizations=40, out=tmp_path / "x.zarr")
    np.testing.assert_array_equal(more, plom.sample(model, realizations=40, seed=0, workers=40))
    with pytest.raises(plom.PlomError, match="learned is m = "):
        plom.sample(plom.fit(oracle.curved_data(80), **model.options), out=tmp_path / "x.zarr")
    found = plom.conditional(loaded, given={"t": 3.5}, features="wave", seed=0)
    assert abs(found["mean"] - 2 - np.sin(1.5)) < 4 * found.mean_uncertainty
    constrained = plom.constrain(model, seed=0)
    assert constrained.learned is None and constrained.constraint["steps"] == model.learned["steps"]


def test_logarithms_win_a_near_tie_and_no_more():
    settings = [Setting((), None, 3), Setting((1,), None, 3)]

    def best(plain, logged):
        numerators = np.array([1.0, plain, logged])[:, None, None]
        return contest._scores(
            np.stack([numerators, np.ones((3, 1, 1))], axis=2), settings, 0
        ).argmin()

    assert (best(0.25, 0.28), best(0.25, 0.35)) == (1, 0)


@pytest.mark.slow
def test_a_large_table_is_chosen_and_scored_on_a_part_and_used_whole(monkeypatch):
    monkeypatch.setattr("plom_dist.learning.run._CHOSEN_ON", 100)
    monkeypatch.setattr("plom_dist.learning.run._SCORED_ON", 200)
    model, fresh = plom.learn(oracle.curved_data(1200)), oracle.curved_data(1000, 1).to_numpy()
    assert model.n_samples == 1200 and "on 200 of the rows" in model.learned["summary"]
    judge, rows = Judge(model, fresh), plom.sample(model, realizations=2, seed=0).compute()
    own, originals = (
        mismatch(judge.sums(judge.points(x))) for x in (rows, np.array([model.data] * 2))
    )
    assert own < originals / 2
