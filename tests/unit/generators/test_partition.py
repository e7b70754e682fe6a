"""A Model with a partition, against the plain method run on each group by itself."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import plom_dist as plom
from plom_dist.chains.block import states
from plom_dist.chains.seeds import SEED_LIMIT, Purpose, generator
from plom_dist.cli.main import app
from plom_dist.generators.base import geometry_of
from plom_dist.law.structure import Structure
from plom_dist.learning import choices
from plom_dist.runs.planning import sampling_block
from plom_dist.studies import recipe
from plom_dist.studies.record import record_of
from tests import oracle
from tests.allowed import allows
from tests.planted import helix, mixed, parabola, planted, response, ring, skewed

pytestmark = allows("keep only", "went negative")
DOUBLE = plom.Dynamics(precision="double")
TABLE, GROUPS = planted(0, 40, [ring, helix, skewed])


@pytest.fixture(scope="module")
def model():
    return plom.fit(TABLE, partition=GROUPS)


@pytest.fixture(scope="module")
def alone():
    return [plom.fit(TABLE[group]) for group in GROUPS]


@pytest.fixture(scope="module")
def constrained(model):
    return plom.constrain(model, m=6, steps=5, covariance=True, seed=0)


def command(line):
    done = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return done.stdout


def test_each_group_is_fitted_as_if_alone(model, alone):
    figures = plom.to_dict(model)["partition_groups"]
    assert [x["columns"] for x in figures] == GROUPS
    for group, components, single in zip(figures, model.partition, alone, strict=True):
        np.testing.assert_allclose(model.eta[:, np.subtract(components, 1)], single.eta, atol=1e-9)
        for name in ("s", "s_hat", "epsilon", "m"):
            assert group[name] == pytest.approx(getattr(single, name))
    assert (model.m, model.epsilon) == (alone[1].m, pytest.approx(alone[1].epsilon))
    assert (np.diff(model.pca_eigenvalues) <= 0).all() and alone[0].partition is None
    assert "Group 2: helix_x, helix_y, helix_z" in plom.summarize(model)
    assert "3 independent groups" in model._repr_html_()


def test_the_bandwidths_and_orders_that_soize_published():
    """His Benchmark 6 has 200 rows, and groups of 1 to 4. These figures rest on the sizes alone."""
    groups = [[1], [2, 3], [4, 5, 6], [7, 8, 9, 10]]
    table = np.random.default_rng(0).standard_normal((200, 10)) * 0.5 ** np.arange(10)
    model = plom.fit(table, scaling="none", pca_tol=0, epsilon=50, partition=groups)
    figures = plom.to_dict(model)["partition_groups"]
    s = [0.36709777, 0.41351855, 0.45439876, 0.49018480]
    s_hat = [0.34537309, 0.38295361, 0.41455216, 0.44103894]
    np.testing.assert_allclose([[x["s"], x["s_hat"]] for x in figures], np.c_[s, s_hat], rtol=1e-7)
    assert model.partition == groups and [x["m"] for x in figures[1:]] == [3, 4, 5]


@allows("leave out")
@pytest.mark.parametrize(("m", "orders"), [(2, (1, 2, 1)), (4, (3, 4, 2)), (16, (16, 16, 16))])
def test_chains_draw_for_draw(model, alone, m, orders):
    """Groups of 16 rows or fewer keep the table's order at m = N, as the oracle does."""
    if m == 16:
        model = plom.fit(TABLE[:16], partition=GROUPS)
        alone = [plom.fit(TABLE[group][:16]) for group in GROUPS]
    expected = np.zeros((3, *model.eta.shape))
    for number, (single, order) in enumerate(zip(alone, orders, strict=True)):
        seed = int(generator(0, Purpose.PARTITION, number).integers(SEED_LIMIT))
        eta, dt = single.eta, np.pi * oracle.bandwidths(*single.eta.shape)[1] / 10
        q = np.eye(order) if order == len(eta) else single._maps.basis[:, :order]
        for chain, points in enumerate(expected):
            sequence = np.random.SeedSequence(seed, spawn_key=(0, order, chain))
            z = oracle.chain(q.T @ eta, eta, q, sequence, steps=6, f0=4, dt=dt)
            points[:, np.subtract(model.partition[number], 1)] = q @ z
    asked = {"m": m, "steps": 6, "dynamics": DOUBLE, "realizations": 3}
    curve = plom.study(model, **asked, seed=0)
    assert curve.d2.item() == pytest.approx(oracle.distances(expected, model.eta).mean(), rel=1e-7)
    block, geometry = sampling_block(model, **asked), geometry_of(model, m)
    np.testing.assert_allclose(geometry.whitened(states(geometry, block)), expected, atol=1e-7)


@pytest.mark.parametrize("of_columns", [True, False])
def test_rows_keep_each_group_whole_and_pair_the_groups_anew(of_columns):
    values, groups = mixed(0, 40, [ring, helix, skewed])
    table, groups = (TABLE, GROUPS) if of_columns else (values, groups)
    model = plom.fit(table, scaling="none", partition=groups)
    still = {"m": 40, "steps": 1, "dynamics": plom.Dynamics(dt=1e-7), "seed": 0}
    rows = plom.sample(model, realizations=50, **still).compute()
    points = plom.sample(model, realizations=50, whitened=True, **still).compute()
    np.testing.assert_allclose(model._encoding.decode(points), rows, atol=1e-9)
    originals = []
    for components in model.partition:
        gaps = np.abs(points[:, :, None] - model.eta)[..., np.subtract(components, 1)].max(axis=-1)
        assert gaps.min(axis=-1).max() < 1e-5
        originals.append(gaps.argmin(axis=-1))
        assert (np.sort(originals[-1]) == np.arange(40)).all()
    # A random pairing leaves one row in 40 with its own partner: 50 in all, give or take √50.
    assert abs((originals[0] == originals[1]).sum() - 50) < 4 * 50**0.5
    assert (originals[0][0] != originals[0][1]).any()


@pytest.mark.parametrize("coupled", [False, True])
def test_a_study_is_the_weighed_mean_of_the_groups_studies(model, alone, coupled):
    asked = {"realizations": 200, "steps": 8, "seed": 0}
    curve = plom.study(model, m=[3, 4, 6, 40], control_variates=True, coupled=coupled, **asked)
    parts = [plom.study(x, m=[*(np.array([3, 4, 6]) - 3 + x.nu), 40], **asked) for x in alone]
    shares = np.array([x.nu for x in alone]) / model.nu
    d2, stderr = (np.array([x[name].values[:, 0] for x in parts]) for name in ("d2", "stderr"))
    error = np.sqrt(shares**2 @ stderr**2 + curve.stderr.values[:, 0] ** 2)
    assert (np.abs(curve.d2.values[:, 0] - shares @ d2) < 4 * error).all()
    for name in ("projection_error", "f_d", "g_bar", "d2_sup", "d2_app"):
        np.testing.assert_allclose(curve[name], shares @ [x[name] for x in parts], atol=1e-8)
    assert curve.attrs["m_opt"] == 4 and "of 3 groups" in curve.hypothesis_detail.values[0]


def test_constraints_keep_the_covariance_of_each_group(model, constrained):
    points = plom.sample(constrained, realizations=2000, whitened=True, seed=1).compute()
    moments = np.einsum("kni,knj->kij", points, points) / model.n_samples
    # The solve leaves up to 0.007, on chains whose own error is up to 0.0035.
    error = np.hypot(moments.std(axis=0) / np.sqrt(len(points)), 0.0035)
    assert (np.abs(moments.mean(axis=0) - np.eye(model.nu)) < 0.007 + 4 * error).all()
    assert constrained.partition == model.partition
    assert plom.compare(model, m=6, steps=5, seed=1).attrs["variance_kept"] < 0.97


def test_rules_hold_within_each_group():
    wood = np.where(TABLE.ring_x > 0, "oak", "fir")
    table = TABLE.assign(wood=wood, rest=3 - TABLE.skewed_x, width=0.2)
    groups = [[*GROUPS[0], "wood"], GROUPS[1], ["skewed_x", "rest"]]
    model = plom.fit(table, rules="auto", categories="wood", partition=groups)
    rows = plom.draw(model, count=2000, m=40, steps=2, seed=0)
    np.testing.assert_allclose(rows.rest + rows.skewed_x, 3)
    assert (rows.width == 0.2).all() and ((rows.ring_x > 0) == (rows.wood == "oak")).mean() > 0.95
    with pytest.raises(plom.PlomError, match=r"a rule ties .*'rest'"):
        plom.fit(table.drop(columns="wood"), rules="auto", partition=[*GROUPS, ["rest"]])


class TestAuto:
    def test_it_finds_columns_and_held_out_rows_prefer_them(self):
        table, groups = planted(1, 120, [ring, parabola, skewed])
        model = plom.fit(table, partition="auto")
        assert [x["columns"] for x in plom.to_dict(model)["partition_groups"]] == groups
        assert model.options["partition"] == "auto"
        grouped, plain = (
            plom.validate(x, m=120, steps=1, seed=0).isel(method=0)
            for x in (model, plom.fit(table))
        )
        assert grouped.mismatch < plain.mismatch - 2 * plain.mismatch_stderr

    def test_it_finds_components(self):
        values, groups = mixed(1, 150, [ring, parabola, skewed])
        assert plom.fit(values, scaling="none", partition="auto").partition == groups

    def test_one_group_gives_the_plain_model(self):
        table = response(0, 120)
        model, plain = (plom.fit(table, epsilon=50, partition=x) for x in ("auto", None))
        assert model.partition is None and model.options == plain.options
        assert plom.draw(model, count=99, seed=0).equals(plom.draw(plain, count=99, seed=0))

    def test_few_rows_are_not_split(self):
        with pytest.warns(plom.PlomWarning, match="100 distinct rows .* there are 40"):
            assert plom.fit(np.tile(TABLE, (3, 1)), epsilon=50, partition="auto").partition is None


@pytest.mark.parametrize(
    ("partition", "message"),
    [
        (3, "cannot read 3"),
        ({"a": 1}, "cannot read"),
        ([[1, 2], []], r"cannot read the group \[\]"),
        ([[1.5], [2]], "cannot read the group"),
        ([[True], [2]], "cannot read the group"),
        ([[0, 1], [2, 3, 4, 5]], "0 is outside 1..6.*counted from 1"),
        (["1-3", "4-7"], "the PCA keeps 6"),
        ([[1, 2, 3], [3, 4, 5, 6]], "component 3 is listed twice"),
        ([[1, 2], [4, 5, 6]], "leaves out component 3"),
        ([[1, 2], GROUPS[1]], "groups of components and groups of columns"),
        (GROUPS[:2], "leaves out column 'skewed_x'"),
        ([*GROUPS, "ring_x"], "column 'ring_x' is listed twice"),
        ([*GROUPS, "width"], "group 4 has only constant columns"),
        ("Auto", "there is no column 'Auto'"),
    ],
)
def test_bad_groups(partition, message):
    with pytest.raises(plom.PlomError, match=message):
        plom.fit(TABLE.assign(width=0.2), epsilon=50, partition=partition)


def test_given_groups_that_depend_on_each_other_are_warned_of():
    with pytest.warns(plom.PlomWarning, match="depend on each other: 1 and 2"):
        plom.fit(planted(0, 60, [parabola])[0], partition=["parabola_x", "parabola_y"])


def test_what_is_about_one_group_is_refused(model):
    with pytest.raises(plom.PlomError, match="has a partition"):
        plom.study(model, stationary=True)
    with pytest.raises(plom.PlomError, match="has a partition"):
        plom.exact_distance(plom.fit(TABLE[:6], partition=GROUPS))


def test_a_calibration_is_that_of_one_group(model):
    with pytest.warns(plom.PlomWarning, match="partition is dropped"):
        calibrated = plom.calibrate(model, mean={"ring_x": 0.2})
    plain = plom.calibrate(plom.fit(TABLE), mean={"ring_x": 0.2})
    assert calibrated.partition is None
    assert plom.draw(calibrated, count=50, seed=0).equals(plom.draw(plain, count=50, seed=0))


@allows("few", "originals")
def test_a_given_column_says_nothing_of_another_group(model):
    asked = {"given": {"skewed_x": [0.7, 1.1]}, "features": "ring_x", "m": 40, "steps": 3}
    stats = plom.conditional(model, bandwidth=0.3, realizations=300, seed=0, **asked)
    overall = plom.compare(model, m=40, steps=3, realizations=300, seed=0).learned_mean[0].item()
    assert (abs(stats["mean"] - overall) < 4 * stats.mean_stderr).all()


def test_subsets_keep_the_groups(model):
    asked = {"m": 4, "steps": 3, "realizations": 20, "seed": 0}
    curve = plom.study(model, sizes=[20], **asked)
    assert curve.size_nu.values.tolist() == [6, 6] and curve.size_m.values.tolist() == [4, 4]
    # As one group, 4 basis vectors would leave out half of the 6 components.
    assert plom.study(model, sizes=[20], subsets=2, **asked).d2_by_size.max() < 0.1


@allows("depend on each other")
@pytest.mark.parametrize("kind", ["columns", "components", "numbered"])
def test_the_options_and_the_recipe_run_it_again(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = TABLE.set_axis(list("123456"), axis=1) if kind == "numbered" else TABLE
    table.to_parquet("data.parquet")
    groups = GROUPS if kind == "columns" else [[1, 2, 3, 4], [5, 6]]
    model = plom.fit(table, partition=groups)
    assert np.array_equal(plom.fit(table, **model.options).eta, model.eta)
    curve, names = plom.study(model, m="4-5", realizations=5, steps=3, seed=0), {}
    exec(recipe.python_calls(record_of(curve)).replace("DATA", "data.parquet"), names)
    line = recipe.commands(record_of(curve)).replace("DATA", "data.parquet").replace("\\\n", "")
    again = json.loads(command(line.removeprefix("plom-dist") + " --json"))
    assert names["curve"].d2.equals(curve.d2) and again["model"]["partition"] == model.partition
    assert [x["d2"] for x in again["curve"]] == curve.d2.values.ravel().tolist()


@pytest.mark.slow
def test_the_report_names_the_groups(model, tmp_path):
    plom.write_report(plom.study(model, m=[3, 4], realizations=5, seed=0), tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "3 independent groups" in page and "helix_x, helix_y, helix_z" in page


class TestLearn:
    @pytest.mark.slow
    def test_it_keeps_a_partition_that_held_out_rows_prefer(self, tmp_path):
        values, groups = mixed(1, 100, [ring, helix], columns=5)
        model = plom.learn(values, scaling="none", log=[], steps=1, workers=1)
        assert model.partition == groups and model.learned["partition"]
        scores = model.learned["mismatch"]
        assert scores["learned"] < min(scores["originals"], scores["kernel density"])
        plom.save(model, tmp_path / "model.zarr")
        loaded = plom.load(tmp_path / "model.zarr")
        assert loaded.learned == model.learned
        assert plom.draw(loaded, count=150, seed=0).equals(plom.draw(model, count=150, seed=0))
        with pytest.warns(plom.PlomWarning, match="is dropped|no longer applies"):
            calibrated = plom.calibrate(model, mean={"x1": values[:, 0].mean()})
        assert calibrated.partition is None and not calibrated.learned["partition"]

    def test_it_tests_nothing_where_trends_pair_the_groups(self, monkeypatch):
        monkeypatch.setattr(choices, "find_partition", lambda model: "searched")
        apart, together = (Structure((), x, (), ()) for x in (((0,), (1,)), ((0, 1),)))
        tried = [choices.partition_to_try(None, set(), x) for x in (apart, together)]
        assert tried == [None, "searched"]
        assert choices.partition_to_try(None, {"partition"}, together) is None

    def test_given_groups_stay(self):
        model = plom.learn(TABLE, partition=GROUPS, m=40, steps=1, workers=1)
        assert model.options["partition"] == GROUPS and not model.learned["trend"]
        with pytest.raises(plom.PlomError, match="only the one or the other"):
            plom.learn(TABLE, partition=GROUPS, responses="helix_y")


class TestStores:
    def test_a_run_extends_and_another_partition_is_another_run(self, constrained, tmp_path):
        out, asked = tmp_path / "rows.zarr", {"seed": 0, "workers": 1}
        plom.sample(constrained, realizations=3, out=out, **asked)
        loaded = plom.model_of(out)
        assert (loaded.options, loaded.partition) == (constrained.options, constrained.partition)
        more = plom.sample(loaded, realizations=5, out=out, **asked)
        assert (more == plom.sample(constrained, realizations=5, **asked)).all().compute()
        assert json.loads((out / "zarr.json").read_text())["attributes"]["plom_dist_format"] == 4
        for other in (None, [GROUPS[0] + GROUPS[2], GROUPS[1]]):
            with pytest.raises(plom.PlomError, match="partition is"):
                plom.sample(plom.fit(TABLE, partition=other), realizations=5, out=out, **asked)

    def test_whitened_rows_and_a_study_extend(self, model, tmp_path):
        for count in (2, 4):
            asked = {"realizations": count, "steps": 3, "seed": 0}
            points = plom.sample(model, whitened=True, out=tmp_path / "points.zarr", **asked)
            curve = plom.study(model, m=range(2, 2 + count), out=tmp_path / "study.zarr", **asked)
        assert (points == plom.sample(model, whitened=True, **asked)).all().compute()
        np.testing.assert_allclose(curve.d2, plom.study(model, m="2-5", **asked).d2, rtol=1e-12)

    @pytest.mark.parametrize("name", ["columns", "components", "learned"])
    def test_a_frozen_store_gives_its_rows(self, name, tmp_path):
        archive = Path(__file__).parents[2] / "data/format4-partition.tar.gz"
        shutil.unpack_archive(archive, tmp_path, filter="data")
        expected = json.loads((tmp_path / "expected.json").read_text())[name]
        model = plom.load(tmp_path / f"{name}.zarr")
        rows = plom.sample(model, realizations=2, dynamics=DOUBLE, seed=3)
        assert model.partition == expected["partition"]
        np.testing.assert_allclose(rows, expected["rows"], rtol=1e-5, atol=1e-8)
