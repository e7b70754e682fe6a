import numpy as np
import pytest

import plom_dist as plom
from plom_dist.studies import diagnostics, findings
from plom_dist.studies.tally import CHECKPOINTS, Sums, totals_of
from tests import oracle
from tests.allowed import allows


def by_hand(model, **options):
    return oracle.distances(plom.sample(model, whitened=True, **options).compute(), model.eta)


@pytest.mark.parametrize("start", ["data", "kde"])
@allows("basis vectors leave out")
def test_study_is_what_sample_gives_by_hand(small_model, start):
    options = {"realizations": 130, "seed": 6, "dynamics": plom.Dynamics(start=start)}
    curve = plom.study(small_model, m=[1, 4, 37], steps=[7, 20], **options)
    assert curve.d2.dims == curve.stderr.dims == curve.realizations.dims == ("m", "steps")
    assert list(curve.checkpoint) == [64, 80, 100, 125]
    for m in (1, 4, 37):
        early, late = (by_hand(small_model, m=m, steps=steps, **options) for steps in (7, 20))
        at = curve.sel(m=m, steps=7)
        expected = {
            "d2": early.mean(),
            "stderr": early.std(ddof=1) / 130**0.5,
            "drift": (late - early).mean(),
            "drift_stderr": (late - early).std(ddof=1) / 130**0.5,
            "trace_d2": [early[:count].mean() for count in curve.checkpoint.values],
            "realizations": 130,
        }
        for name, value in expected.items():
            np.testing.assert_allclose(at[name], value, rtol=1e-10, err_msg=name)
        assert curve.d2.sel(m=m, steps=20) == pytest.approx(late.mean(), rel=1e-12)


def test_the_ways_to_name_orders(small_model):
    def orders(**options):
        return list(plom.study(small_model, realizations=1, steps=1, **options).m)

    assert orders() == orders(m="all") == list(range(1, 38))
    assert orders(m=None) == [small_model.m]
    assert orders(m="5,2-3,3") == orders(m=np.array([3, 5, 2])) == [2, 3, 5]
    assert orders(m=np.int64(7)) == [7]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"m": []}, "`m` must list"),
        ({"m": "3-x"}, "cannot read"),
        ({"steps": "1-999999999"}, "more than 100"),
        ({"target_error": 0}, "`target_error` must be positive"),
        ({"sizes": [2, 20]}, "at least 4"),
        ({"sizes": [20, 99]}, "outside 1..37"),
        ({"sizes": [37]}, "below N"),
    ],
)
def test_bad_options(small_model, options, words):
    with pytest.raises(plom.PlomError, match=words):
        plom.study(small_model, **options)


def test_one_realization_has_no_error_and_no_verdict(small_model):
    curve = plom.study(small_model, m=[3, 4], realizations=1, check_stationarity=True, seed=0)
    assert curve.d2.notnull().all() and curve.stderr.isnull().all()
    assert list(curve.stationarity) == ["unchecked"] * 2
    assert (curve.tied.sum("m") == 1).all()


@pytest.mark.parametrize("workers", [1, 5])
@allows("basis vectors leave out")
def test_target_error_stops_at_the_first_checkpoint_that_meets_it(small_model, workers):
    with pytest.warns(plom.PlomWarning, match="m = 37 did not reach.*1,500"):
        curve = plom.study(
            small_model, m=[1, 2, 37], target_error=4e-3, realizations=1500, seed=0, workers=workers
        )
    for m in (1, 2):
        each = by_hand(small_model, m=m, realizations=1500, seed=0)
        stop = next(k for k in CHECKPOINTS if each[:k].std(ddof=1) / k**0.5 <= 4e-3)
        assert curve.realizations.sel(m=m) == stop
        assert curve.d2.sel(m=m) == pytest.approx(each[:stop].mean(), rel=1e-12)
    assert list(curve.target_met) == [True, True, False]


def test_the_best_m_and_those_tied_with_it():
    d2 = np.array([[0.5, 0.300, 0.301, 0.32, np.nan]]).T
    best, tied = diagnostics.best_orders(d2, np.full_like(d2, 0.002))
    assert (list(best), list(tied[:, 0])) == ([1], [False, False, True, False, False])


@pytest.mark.parametrize(
    ("chains", "drift", "other_start", "verdict"),
    [
        (2000, 0.0, 0.0, "stationary"),
        (2000, 0.01, 0.0, "drifting"),  # far below the scatter of d², but not of the pairs
        (2000, 0.3, 0.5, "drifting"),
        (2000, 0.0, 0.5, "start-dependent"),
        (2000, 0.0, None, "unchecked"),
        (40, 0.0, 0.0, "unchecked"),
        (3, 0.0, 0.0, "unchecked"),
    ],
)
def test_verdicts_on_known_chains(chains, drift, other_start, verdict):
    rng = np.random.default_rng(0)

    def sums(level, change):
        distances = rng.normal(level, 0.3, (chains, 1)) + rng.normal([0, change], 0.02, (chains, 2))
        return Sums(totals_of(distances)[None])

    other = None if other_start is None else sums(1 + other_start, 0)
    assert list(diagnostics.stationarity(sums(1, drift), other)) == [verdict]


@allows("have collapsed")
def test_the_papers_setting_is_not_stationary(paper_model):
    curve = plom.study(paper_model, m=10, steps=[30, 300], seed=0)
    assert curve.stationarity == "drifting"
    assert "not the stationary value" in curve.attrs["summary"]
    for steps in (30, 300):
        checked = plom.study(
            paper_model, m=10, steps=steps, realizations=40, check_stationarity=True, seed=0
        )
        assert list(checked.steps) == [steps, 3 * steps, 10 * steps]
        assert checked.stationarity.item() in ("drifting", "start-dependent")
        assert checked.hypothesis_status.sel(hypothesis="theorem_7_13") == "unknown"


@allows("have collapsed")
@pytest.mark.slow
def test_tiny_data_are_stationary_with_long_chains(tiny_model):
    options = {"realizations": 1000, "check_stationarity": True, "seed": 0}
    curve = plom.study(tiny_model, m=range(tiny_model.m, 7), steps=200, **options)
    assert (curve.stationarity == "stationary").all()
    assert (curve.d2_other_start != curve.d2).all()
    assert (plom.exact_distance(tiny_model).r.sel(m=curve.m) <= 1 + 1e-12).all()
    assert curve.hypothesis_status.sel(hypothesis="theorem_7_13") == "holds"
    for short in (plom.study(tiny_model, steps=1, **options), plom.study(tiny_model, steps=2000)):
        assert (short.stationarity != "stationary").all()
        assert short.hypothesis_status.sel(hypothesis="theorem_7_13") == "unknown"


@pytest.mark.parametrize(("verdict", "holds"), [("stationary", False), ("drifting", None)])
def test_only_stationary_chains_refute_the_theorems_premise(verdict, holds):
    found = diagnostics.theorem_7_13(
        *map(np.array, ([5, 6], [1.3, 1.0], [0.01, 0.01], [verdict] * 2)), m_opt=5, n_samples=6
    )
    assert found.holds is holds


def test_each_size_is_a_fit_of_its_nested_subset():
    data = oracle.curved_data(80)
    curve = plom.study(plom.fit(data), m=None, sizes=[20, 40], seed=3)
    assert list(curve["size"]) == [20, 40, 80]
    assert sorted(curve.size_row_order) == list(range(1, 81))
    for size in (20, 40, 80):
        model = plom.fit(data.iloc[np.sort(curve.size_row_order[:size]) - 1])
        at = curve.sel(size=size).squeeze()
        assert (at.size_nu, at.size_m, at.size_epsilon) == (model.nu, model.m, model.epsilon)
        alone = plom.study(model, m=None, realizations=2000, seed=9).squeeze()
        assert abs(at.size_d2 - alone.d2) < 4 * np.hypot(at.size_stderr, alone.stderr)
        # Twenty independent runs of the same length give the statistics' standard errors.
        runs = plom.sample(model, realizations=20 * 256, seed=9).compute().reshape(20, -1, 3)
        for found, each in [
            (at.size_mean, runs.mean(axis=1)),
            (at.size_std, runs.std(axis=1)),
            (at.size_quantiles, np.quantile(runs, at.probability, axis=1).swapaxes(0, 1)),
        ]:
            assert (np.abs(found - each.mean(axis=0)) < 5 * each.std(axis=0)).all()


def test_sizes_say_whether_more_data_are_needed():
    def verdict(n_samples, sizes):
        model = plom.fit(oracle.curved_data(n_samples))
        return findings.enough_data(plom.study(model, m=None, sizes=sizes, seed=0))[-1]

    assert "More simulations" in verdict(30, [8])
    assert "have settled" in verdict(300, [290])
