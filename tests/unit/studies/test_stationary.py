"""The stationary d² against exact sums, quadrature and reference values, and in a study."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy.special import logsumexp, softmax
from scipy.stats import norm

import plom_dist as plom
from plom_dist.studies import sweeps
from plom_dist.studies.phases import phases_of
from plom_dist.studies.record import record_of
from tests import oracle

pytestmark = pytest.mark.filterwarnings("ignore::plom_dist.PlomWarning")
QUICK = {"stationary": True, "stationary_chains": 32, "sweeps": 60, "realizations": 4, "seed": 0}


def stationary(model, m="all", **options):
    return plom.study(model, m=m, stationary=True, realizations=2, seed=0, **options)


def theorem(curve):
    at = curve.sel(hypothesis="theorem_7_13")
    return at.hypothesis_status.item(), at.hypothesis_detail.item()


@pytest.fixture(scope="module")
def tiny(tiny_model):
    return stationary(tiny_model)


def test_the_exact_sums_of_six_samples(tiny_model, tiny):
    assert (abs(tiny.d2_stationary - oracle.TINY_D2) < 4 * tiny.stderr_stationary).all()
    assert (tiny.stderr_stationary < 0.005).all()
    exact = plom.exact_distance(tiny_model)
    assert (abs(tiny.r_stationary - exact.r) < 4 * tiny.r_stderr_stationary).all()
    bases = [np.linalg.qr(tiny_model.g(m))[0] for m in range(1, 7)]
    masses = [oracle.log_mass(tiny_model.eta, q) for q in bases]
    np.testing.assert_allclose(tiny.log_mass, masses, atol=0.03)


@pytest.mark.slow
def test_the_exact_sum_of_eight_samples_in_double_precision():
    model = plom.fit(oracle.curved_data(8), epsilon=3.0)
    double = plom.Dynamics(precision="double")
    curve = stationary(model, [1, 3, 4, 7], dynamics=double, stationary_chains=256)
    misses = curve.d2_stationary - plom.exact_distance(model).d2
    assert (abs(misses) < 4 * curve.stderr_stationary).all()


def test_at_m_equal_to_n_every_multi_index_counts_alike(small_model):
    at = stationary(small_model, 37).sel(m=37)
    assert abs(at.d2_stationary - (1 + 37 / 36)) < 4 * at.stderr_stationary < 0.01
    assert at.log_mass == pytest.approx(37 * np.log(37), abs=0.1)
    assert (at.phase_verdict, at.phases) == ("one phase", 1)


@pytest.mark.parametrize(
    ("width", "verdict"), [(1.1, "shared"), (1.2, "shared"), (0.6, "dominant")]
)
def test_two_phases_count_by_their_masses_not_by_their_chains(width, verdict):
    wide, tight = width * norm.ppf((np.arange(24) + 0.5) / 24) - 1.6, np.linspace(2.38, 2.42, 16)
    model = plom.fit(np.append(wide, tight)[:, None], epsilon=3.0)
    # At m = 1 all rows sit on one point u, whose law is the kernel density to the power N.
    eta, n, (s, s_hat) = model.eta[:, 0], 40, oracle.bandwidths(40, 1)
    u, step = np.linspace(-4, 4, 4001, retstep=True)
    logs = n * logsumexp(-np.square(u[:, None] - eta) / (2 * s**2), axis=1)
    logs += np.log(step * np.sqrt(n / (2 * np.pi)) / s)
    d2 = 1 + n / (n - 1) * softmax(logs) @ np.square(s_hat / s * u)

    curve = stationary(model, 1)
    at, found = curve.sel(m=1), phases_of(record_of(curve).sweep_table.of(1), s)
    sides = sorted([logsumexp(logs[u < 0]), logsumexp(logs[u >= 0])], reverse=True)
    np.testing.assert_allclose([phase.log_mass for phase in found], sides, atol=0.02)
    assert abs(at.d2_stationary - d2) < 4 * at.stderr_stationary < 0.005
    assert at.phase_verdict == verdict


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.slow
def test_more_phases_than_chains_are_unsettled(seed):
    """In 30 dimensions each of the 100 samples is a phase of its own, and all weigh alike."""
    model = plom.fit(np.random.default_rng(seed).normal(size=(100, 30)), epsilon=100.0)
    with pytest.warns(plom.PlomWarning, match="unsettled at m = 1:"):
        curve = stationary(model, 1)
    assert curve.phase_verdict.item() == "unsettled"
    assert curve.stderr_stationary.item() > 0.01
    assert curve.log_mass.item() < np.log(100) - 1


def test_the_theorem_gets_the_verdict_of_the_exact_sums(tiny_model, tiny):
    lopsided = plom.fit(np.array([[0, 0.1, 0.2, 3, 5, 7]]).T, epsilon=2.0)
    seen = set()
    for model, curve in ((tiny_model, tiny), (lopsided, stationary(lopsided, [2, 4]))):
        r = plom.exact_distance(model).r.sel(m=slice(curve.attrs["m_opt"], None))
        failing = r.m.values[r > 1.001].tolist()
        assert plom.to_dict(curve)["hypotheses"]["theorem_7_13"]["fails_at"] == failing
        assert theorem(curve)[0] == ("fails" if failing else "holds")
        seen.add(theorem(curve)[0])
    assert seen == {"holds", "fails"}


def test_the_reference_values(paper_model, reference):
    rows = reference["stationary"]["rows"]
    curve = stationary(paper_model, [row["m"] for row in rows])
    for row in rows:
        at, heaviest, data = curve.sel(m=row["m"]), row["from_random"], row["from_data"]
        assert at.d2_stationary == pytest.approx(heaviest["d2"], abs=0.01)
        assert at.log_mass == pytest.approx(heaviest["log_mass"], abs=2)
        assert at.phase_verdict == "dominant"
        if row["m"] < 20:
            assert at.d2_data_phase == pytest.approx(data["d2"], abs=0.01)
            assert at.log_mass_data_phase == pytest.approx(data["log_mass"], abs=2)
        else:  # Chains from the data split among many phases, and the reference had only eight.
            assert data["log_mass"] - 2 < at.log_mass_data_phase < heaviest["log_mass"] - 40
    assert theorem(curve)[0] == "fails"
    assert plom.to_dict(curve)["hypotheses"]["theorem_7_13"]["fails_at"] == [10, 11, 15, 20, 30]

    dynamics = plom.Dynamics(dt=0.04, start="kde")
    isde = plom.study(paper_model, m=10, steps=1500, dynamics=dynamics, realizations=32, seed=0)
    error = np.hypot(isde.stderr.item(), curve.stderr_stationary.sel(m=10))
    assert abs(isde.d2.item() - curve.d2_stationary.sel(m=10)) < 4 * error < 0.03


def test_some_orders_can_refute_the_theorem_but_not_confirm_it(small_model):
    status, detail = theorem(plom.study(small_model, m=37, **QUICK))
    assert status == "unknown"
    assert f"settled for 1 of the {38 - small_model.m} m" in detail


def test_sweeps_leave_the_rest_of_a_study_alone(small_model):
    plain = plom.study(small_model, m="3-5", realizations=4, seed=0)
    curve = plom.study(small_model, m="3-5", **QUICK)
    assert curve.d2.identical(plain.d2)
    assert curve.best_m.identical(plain.best_m)
    found, before = plom.to_dict(curve), plom.to_dict(plain)
    assert found["curve"] == before["curve"]
    assert "stationary" not in before
    rows = json.loads(json.dumps(found["stationary"]))
    assert [(x["m"], x["chains"]) for x in rows] == [(3, 32), (4, 32), (5, 32)]
    assert [x["d2"] for x in rows] == curve.d2_stationary.values.tolist()
    assert [x["verdict"] for x in rows] == curve.phase_verdict.values.tolist()


@pytest.mark.slow
def test_a_store_gains_sweeps_orders_and_chains_and_runs_none_twice(
    small_model, tmp_path, monkeypatch
):
    out, ran, produce = tmp_path / "run.zarr", [], sweeps.JOB.produce
    whole = plom.study(small_model, m=[2, 4, 6], **QUICK)

    def counted(geometry, block):
        ran.extend((block.m, chain) for chain in block.chains)
        return produce(geometry, block)

    monkeypatch.setattr(sweeps, "JOB", sweeps.Job(shape=sweeps.JOB.shape, produce=counted))
    plom.study(small_model, m=[2, 4], realizations=4, seed=0, out=out)
    plom.study(small_model, m=4, out=out, **QUICK | {"stationary_chains": 19})
    assert plom.load(out).chains_stationary.values.tolist() == [0, 19]
    assert [row["chains"] for row in plom.to_dict(plom.load(out))["stationary"]] == [0, 19]
    assert plom.study(small_model, m=[2, 4, 6], out=out, **QUICK).identical(whole)
    assert len(ran) == len(set(ran)) == 96
    assert "d2_stationary" not in plom.study(small_model, m=4, realizations=4, out=out)
    assert plom.load(out).identical(whole)
    assert xr.open_zarr(out).attrs["plom_dist_format"] == 1
    with pytest.raises(plom.PlomError, match="sweeps is 60 there and 90 here"):
        plom.study(small_model, m=4, out=out, **QUICK | {"sweeps": 90})


@pytest.mark.slow
def test_a_selection_saves_reports_and_writes_netcdf(tiny, tmp_path):
    some = tiny.sel(m=[2, 3])
    plom.save(some, tmp_path / "some.zarr")
    assert plom.load(tmp_path / "some.zarr").d2_stationary.identical(some.d2_stationary)
    tiny.to_netcdf(tmp_path / "curve.nc")
    plom.write_report(tiny, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "--stationary --stationary-chains 1024" in " ".join(page.replace("\\", "").split())
    assert 'id="stationary"' in page

    masked = tiny.where(tiny.m != 4)
    assert [row["d2"] is None for row in plom.to_dict(masked)["stationary"]] == [
        m == 4 for m in range(1, 7)
    ]
    lines = {line.get_label(): line for line in plom.figures.distance(masked).axes[0].lines}
    np.testing.assert_array_equal(lines["stationary"].get_ydata(), masked.d2_stationary.dropna("m"))
    gap = plom.figures.phases(tiny).axes[1].lines[0].get_ydata()
    np.testing.assert_array_equal(gap, tiny.log_mass - tiny.log_mass_data_phase)


def test_a_dry_run_counts_the_sweeps(small_model):
    plain = plom.study(small_model, m=[2, 4], realizations=4, dry_run=True).attrs
    swept = plom.study(small_model, m=[2, 4], dry_run=True, **QUICK).attrs
    assert swept["chains"] == plain["chains"] + 64
    assert swept["output_bytes"] > plain["output_bytes"]
    assert swept["core_hours"] > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stationary": True, "constrain": True}, "plain method"),
        ({"sweeps": 100}, "need `stationary=True`"),
        ({"stationary": True, "sweeps": 1}, "`sweeps=1` is outside"),
        (
            {"stationary": True, "stationary_chains": 10**6},
            "`stationary_chains=1000000` is outside",
        ),
    ],
)
def test_mistakes(small_model, options, message):
    with pytest.raises(plom.PlomError, match=message):
        plom.study(small_model, m=4, **options)


def test_long_chains_are_warned_of_only_where_they_collapse(small_model):
    def warned(function, model, steps):
        found = function(model, m=model.m, steps=steps, realizations=8, seed=0).attrs["warnings"]
        return any("have collapsed" in message for message in found)

    collapsing = plom.fit(plom.example_data(30).iloc[:, [0, 5, 210]])
    ring = np.exp(2j * np.pi * np.arange(40) / 40)
    lasting = plom.fit(np.column_stack([ring.real, ring.imag]))
    for function in (plom.compare, plom.study):
        assert warned(function, collapsing, 1000)
        assert not warned(function, collapsing, 30)
        assert not warned(function, lasting, 100)
