"""The exported file gives what `predict` does, with NumPy alone, whatever the names hold."""

import ast
import json
import runpy
import subprocess
import sys
import venv
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plom_dist as plom
from plom_dist.answers.predictor import USUAL_LEVELS
from tests.allowed import allows
from tests.frozen import EACH_TREND, unpack

pytestmark = allows("beyond the data", "far off the trend", "hardly predict")
NAMES = ['a "quoted" \\', "b\nimport os", "'''\nraise SystemExit(7) #", '"""; 1/0; """ 温度']
LABELS = ["it's\\", "two\nlines", "''' + str(1/0) + r'''"]
SCRIPT = """
import importlib.util, json, sys, surrogate
assert not any(map(importlib.util.find_spec, ["plom_dist", "scipy", "pandas"]))
print(json.dumps({x: y.tolist() for x, y in surrogate.predict(json.load(sys.stdin)).items()}))
"""


def exported(model, folder, **options):
    plom.export(model, folder / "surrogate.py", **options)
    return runpy.run_path(str(folder / "surrogate.py"))


def assert_agrees(found, model, given, responses, spreads):
    expected = plom.predict(model, given=given, features=responses)
    quantiles = {f"{x}_q{100 * p:02.0f}" for x in responses for p in USUAL_LEVELS}
    assert [*found] == [x for x in expected if x not in {*given, *quantiles}]
    for name, values in found.items():
        if expected[name].dtype.kind == "f":
            spread = spreads.get(name.removesuffix("_std"), 1.0)
            np.testing.assert_allclose(values, expected[name], rtol=0, atol=1e-5 * spread)
        else:
            assert list(values) == expected[name].tolist()


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folders = {name: tmp_path_factory.mktemp(name) for name, _ in dict(EACH_TREND).items()}
    for name, folder in folders.items():
        unpack(name, folder)
    return folders


@pytest.mark.parametrize(("archive", "name"), EACH_TREND)
@pytest.mark.slow
def test_each_form_and_member_agrees_also_beyond_the_data(stores, tmp_path, archive, name):
    model = plom.load(stores[archive] / f"{name}.zarr")
    surrogate = exported(model, tmp_path)
    with warnings.catch_warnings(action="ignore"):  # so few rows do not show a variance
        rows = plom.draw(model, count=60, seed=0)
    given, rng = rows[[*surrogate["INPUTS"]]], np.random.default_rng(0)
    for column in (x for x in given if given[x].dtype.kind == "f" and given[x].nunique() > 25):
        given = given.assign(
            **{column: given[column] * rng.uniform(0.7, 1.5, 60) ** (rows.index > 39)}
        )
    spreads = rows.std(numeric_only=True).to_dict()
    assert_agrees(surrogate["predict"](given), model, given, [*surrogate["RESPONSES"]], spreads)


@pytest.mark.slow
def test_those_stores_hold_every_kind_of_part(stores, tmp_path):
    texts = ""
    for archive, name in (x for x in EACH_TREND if x[0] != "format3-trends"):
        plom.export(
            plom.load(stores[archive] / f"{name}.zarr"), path := tmp_path / f"{archive}{name}.py"
        )
        texts += path.read_text(encoding="utf-8").replace("\n", "")
    kinds = ["plane", "committee", "gaussian", "matern 5/2", "matern 3/2"]
    parts = ["bend", "branch", "classifier", "failure", "noise", "idle"]
    wanted = [f'"kind":"{x}"' for x in kinds] + [f'"{x}":{{' for x in parts]
    assert [x for x in wanted if x not in texts] == []


@pytest.fixture(scope="module")
def odd():
    rng = np.random.default_rng(0)
    a, b, kind = *rng.uniform(1, 2, (2, 45)), rng.integers(3, size=45)
    columns = a, b, pd.Categorical(np.array(LABELS)[kind]), a**2 * b + kind
    data = pd.DataFrame(dict(zip(NAMES, columns, strict=True)))
    return data, plom.learn(data, inputs=[1, 2, 3], categories=[3], steps=3, m=45)


def test_names_and_labels_stay_data_and_numpy_is_enough(odd, tmp_path):
    data, model = odd
    surrogate = exported(model, tmp_path)
    assert [*surrogate["INPUTS"], *surrogate["RESPONSES"]] == [" ".join(x.split()) for x in NAMES]
    assert sorted([*surrogate["INPUTS"].values()][2]) == sorted(LABELS)

    def code(path):
        """All but the values of the constants."""
        body = ast.parse(path.read_text(encoding="utf-8")).body
        named = [(getattr(x, "target", None) or getattr(x, "targets", [x])[0], x) for x in body]
        return [getattr(name, "id", None) or ast.dump(x) for name, x in named]

    template = Path(plom.__file__).parent / "handover/standalone.py"
    assert code(tmp_path / "surrogate.py") == code(template)

    venv.create(tmp_path / "bare", symlinks=sys.platform != "win32")
    for folder in Path(np.__file__).parents[1].glob("numpy*"):
        (tmp_path / folder.name).symlink_to(folder)
    python = tmp_path / "bare" / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    given = json.dumps(data[NAMES[:3]].to_dict("list"))  # under the names as the user has them
    done = subprocess.run(
        [python, "-E", "-c", SCRIPT], input=given, text=True, capture_output=True, cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    found, name = json.loads(done.stdout), model.columns[3]
    assert_agrees(found, model, data[NAMES[:3]].set_axis(model.columns[:3], axis=1), [name], {})
    np.testing.assert_allclose(found[name], data[NAMES[3]], atol=0.01)


def test_the_head_has_the_ranges_and_the_errors(odd, tmp_path):
    data, model = odd
    surrogate = exported(model, tmp_path)
    first = data[NAMES[0]]
    assert surrogate["LEARNED_FROM"]["rows"] == 45
    assert surrogate["INPUTS"][NAMES[0]] == pytest.approx((first.min(), first.max()), rel=1e-5)
    ((error, share),) = surrogate["RESPONSES"].values()
    assert 0 < error < 0.05 and share == pytest.approx(error / data[NAMES[3]].std(), rel=0.1)


def test_its_inputs_broadcast_and_mistakes_are_named(odd, tmp_path):
    predict, (a, b, kind, y) = exported(odd[1], tmp_path)["predict"], odd[1].columns
    given = {a: np.array([[1.2], [1.8]]), b: [1.1, 1.5, 1.9], kind: LABELS[1]}
    np.testing.assert_allclose(predict(given)[y], given[a] ** 2 * given[b] + 1, rtol=0.01)
    assert predict(given | {a: 1.5, b: 1.5})[y].shape == ()
    assert predict(given | {a: [], b: []})[y].shape == (0,)
    for wrong, cause in [
        ({a: 1.5, b: 1.5}, "missing"),
        (given | {a: [1, 2]}, "equally long"),
        (given | {b: np.nan}, "empty or infinite"),
        (given | {b: "wide"}, "could not convert"),
        (given | {kind: "oak"}, "no label 'oak'"),
    ]:
        with pytest.raises(ValueError, match=cause):
            predict(wrong)


def test_what_is_refused(odd, small_model, tmp_path):
    (old := tmp_path / "old.py").write_text("mine")
    for model, path, options, cause in [
        (small_model, "new.py", {}, "no trends.*learn.*`inputs`"),
        (odd[1], "old.py", {}, "exists"),
        (odd[1], "new.txt", {}, r"end its name in \.py"),
        (odd[1], "new.py", {"features": [1]}, "is an input"),
    ]:
        with pytest.raises(plom.PlomError, match=cause):
            plom.export(model, tmp_path / path, **options)
    assert [*tmp_path.iterdir()] == [old] and old.read_text() == "mine"
