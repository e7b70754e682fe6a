"""What each release promised: its names, keywords, flags and keys; and 1.0.0's unfinished stores.

The files in tests/data were written by those releases. Additions pass.
"""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import plom_dist as plom
from plom_dist import stored_settings as settings
from plom_dist.chains.isde.sampler import Isde
from plom_dist.cli.main import app
from tests.allowed import allows
from tests.interface import json_keys, keywords

DATA = Path(__file__).parents[1] / "data"
RELEASES = [json.loads(path.read_text()) for path in sorted(DATA.glob("interface-*.json"))]


def promised(part):
    return [item for release in RELEASES for item in release[part].items()]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(line, status=0):
    done = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert done.exit_code == status, done.stderr
    return done


def test_this_release_is_pinned():
    assert (DATA / f"interface-{plom.__version__}.json").exists()


@pytest.mark.parametrize("released", RELEASES)
def test_names(small_model, released):
    assert set(released["names"]) <= set(plom.__all__)
    assert set(released["figures"]) <= set(plom.figures.__all__)
    assert all(hasattr(plom, name) for name in released["names"])
    assert all(hasattr(small_model, name) for name in released["model"])


@pytest.mark.parametrize(("name", "released"), promised("signatures"))
def test_keywords_and_their_defaults(name, released):
    found = keywords(name)
    assert released.items() <= found.items()
    assert list(found)[:1] == list(released)[:1] or not released
    assert "required" not in [found[key] for key in found.keys() - released.keys()]


@pytest.mark.parametrize(("command", "flags"), promised("flags"))
def test_flags(command, flags, monkeypatch):
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 200)
    text = run(f"{command} --help").stdout
    assert set(flags) <= set(re.findall(r"--?[a-z][\w-]*", text))
    assert "<bool" not in text + run("--help").stdout


@pytest.mark.slow
def test_json_keys():
    lines, released = zip(*promised("json"), strict=True)
    for line, keys, found in zip(lines, released, json_keys(lines), strict=True):
        assert set(keys) <= found, line


@allows("did not reach the target", "is unsettled", "keep only")
def test_variables_and_attributes(small_model, tiny_model):
    checks = {"target_error": 0.01, "check_stationarity": True, "sizes": [20]}
    results = {
        "study": plom.study(small_model, m=[3, 4], realizations=70, **checks, seed=0),
        "compare": plom.compare(small_model, seed=0),
        "conditional": plom.conditional(
            small_model, given={"t": [3, 4]}, function=lambda x: x.wave, seed=0
        ),
        "exact_distance": plom.exact_distance(tiny_model),
        "validate": plom.validate(small_model, m=37, steps=3, seed=0),
        "sensitivity": plom.sensitivity(small_model, features="wave"),
        "chaos": plom.chaos(small_model, features="wave"),
        "stationary": plom.study(small_model, m=37, stationary=True, sweeps=10, seed=0),
    }
    for name, released in promised("results"):
        found = results[name]
        assert {key: list(found[key].dims) for key in released["variables"]} == released[
            "variables"
        ]
        assert set(released["attributes"]) <= set(found.attrs)


class TestUnfinishedStores:
    """Runs of 1.0.0 that were stopped half way. `expected` has what they would have given."""

    @pytest.fixture(params=["as released", "with a later setting"])
    def expected(self, folder, request, monkeypatch):
        if request.param != "as released":
            usual = Isde.settings
            monkeypatch.setattr(Isde, "settings", lambda self: usual(self) | {"thinning": 1})
            monkeypatch.setitem(settings.LATER, "thinning", settings.Later(default=1, format=7))
            monkeypatch.setattr(settings, "NEWEST_FORMAT", 7)
        shutil.unpack_archive(DATA / "format1-unfinished.tar.gz", folder, filter="data")
        return json.loads((folder / "expected.json").read_text())

    def test_a_study_opens_resumes_and_extends(self, expected):
        stopped = plom.load("study.zarr")
        assert stopped.realizations[:, 0].values.tolist() == [80, 60, 60]
        assert not stopped.attrs["finished"]
        line = expected["commands"]["study"] + " --out study.zarr"
        for stage, count in (("whole", 90), ("more", 130)):
            run(line.replace("--realizations 90", f"--realizations {count}"))
            for name, values in expected["study"][stage].items():
                np.testing.assert_allclose(plom.load("study.zarr")[name], values, rtol=1e-8)

    @pytest.mark.parametrize("kind", ["samples", "whitened"])
    def test_samples_resume_and_extend(self, expected, kind):
        with pytest.raises(plom.PlomError, match="unfinished"):
            plom.load(f"{kind}.zarr")
        line = expected["commands"][kind] + f" --out {kind}.zarr"
        for had, count in ((8, 22), (22, 30)):
            done = run(line.replace("--realizations 22", f"--realizations {count}"))
            assert f"has {had} of the realizations already" in done.stderr
            found = plom.load(f"{kind}.zarr").samples
            np.testing.assert_allclose(found, expected[kind][:count], rtol=1e-8, atol=1e-10)
        assert (
            json.loads(Path(f"{kind}.zarr/zarr.json").read_text())["attributes"]["plom_dist_format"]
            == 1
        )

    def test_python_reuses_the_stored_solve(self, expected):
        solved = plom.model_of("samples.zarr.partial").constraint
        model = plom.fit(plom.read_table("data.csv"), log=[3])
        options = {"steps": 4, "dynamics": plom.Dynamics(precision="double"), "realizations": 22}
        learned = plom.sample(
            model, constrain=True, max_iterations=1, out="samples.zarr", **options
        )
        np.testing.assert_allclose(learned, expected["samples"][:22], rtol=1e-8)
        assert plom.model_of("samples.zarr").constraint == solved

    def test_another_value_of_a_later_setting_is_another_run(self, expected, monkeypatch):
        usual = Isde.settings
        monkeypatch.setattr(Isde, "settings", lambda self: usual(self) | {"thinning": 3})
        line = expected["commands"]["whitened"] + " --out whitened.zarr"
        assert re.search("thinning is (1|None) there and 3 here", run(line, status=2).stderr)
