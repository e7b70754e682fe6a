"""The manual's commands, run as a reader would, print what it shows. And that is the truth."""

import re
import shlex
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import plom_dist as plom
from plom_dist.cli.main import app
from tests.integration.clusters.support.processes import require
from tests.manual import ON_A_CLUSTER, PAGES, ROOT, assert_shown, examples

START, KNOWN = ROOT / "docs/start.md", ROOT / "docs/questions/known-inputs.md"  # make the Models
# These run in test_install.py, among the tests of clusters, and in .ci/run.
ELSEWHERE = ("python3 -m venv", "mpirun", "python launch/", ".venv/bin/")


def bracket_risk(width, height, sag):
    """Its sag is 4 load 1000³ / (modulus width height³), with the laws of its .toml file."""
    scale, square = 150 * 6**0.5 / np.pi, np.log(1 + 0.05**2)
    modulus = stats.lognorm(square**0.5, scale=210e3 * np.exp(-square / 2))
    load = stats.gumbel_r(1000 - np.euler_gamma * scale, scale)
    return modulus.expect(
        lambda x: load.sf(sag * x * width * height**3 / 4e9), lb=1e5, ub=4e5, epsabs=0
    )


def run_pages():
    """Each command's output, by its name and DATA. The cluster's page has a test among clusters."""
    done, names = {}, {}
    for page in dict.fromkeys(x for x in [START, KNOWN, *PAGES] if x != ON_A_CLUSTER):
        for language, code, shown in examples(page):
            if language == "python":
                with warnings.catch_warnings(action="ignore", category=plom.PlomWarning):
                    exec(code, names)
            elif language == "toml":
                assert code == (ROOT / "examples/bracket.toml").read_text()
            elif not code.startswith(ELSEWHERE):
                program, *words = shlex.split(code)
                assert (language, program) == ("sh", "plom-dist"), code
                if code not in done:
                    done[code] = CliRunner().invoke(app, words, catch_exceptions=False)
                assert done[code].exit_code == 0, done[code].stderr
                assert_shown(shown, done[code].stdout)
    return {tuple(code.split()[1:3]): result for code, result in done.items()}


@pytest.mark.slow
def test_the_manual(tmp_path, monkeypatch):
    require(shutil.which("ngspice"), "needs ngspice")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)  # as for a reader's own script
    done = run_pages()
    assert {x for x in done if "Warning" in done[x].stderr} == {
        ("predict", "model.zarr"),
        ("calibrate", "--example"),
        ("optimize", "bracket.zarr"),
    }, [line for x in done.values() for line in x.stderr.splitlines() if "Warning" in line]
    assert {x.name for x in (ROOT / "docs/images").iterdir()} - {"long-study.png"} == {
        x.name for x in tmp_path.glob("*.png")
    }
    rows = pd.read_csv("learned.csv")
    assert len(rows) == 100_000 and (rows > 0).all(axis=None)

    depth = float(done["optimize", "model.zarr"].stdout.splitlines()[0].split()[-1])
    assert 0.01 < (plom.example_data(50_000, depth=depth).deflection_100 > 30).mean() < 0.05
    sag = plom.example_data(50_000, depth=0.41).deflection_100
    intervals = re.findall(r"interval (\S+) to (\S+?)[;)]", done["estimate", "model.zarr"].stdout)
    for truth, (low, high) in zip([(sag > 30).mean(), sag.quantile(0.99)], intervals, strict=True):
        assert float(low) < truth < float(high)
    low, high = re.search(
        r"interval (\S+) to (\S+?)[;)]", done["estimate", "bracket.zarr"].stdout
    ).groups()
    assert float(low) < bracket_risk(30, 55, 10) < float(high)


def test_a_wrong_figure_or_word_or_order_is_seen():
    assert_shown(["d² is 0.100", "at m = 10"], "d² is  0.101\nmore\nat m = 10")
    for shown in (["d² is 0.2"], ["d² was 0.1"], ["at m = 10", "d² is 0.1"]):
        with pytest.raises(AssertionError):
            assert_shown(shown, "d² is 0.1\nat m = 10")


@pytest.mark.parametrize(
    ("line", "shown", "near", "far"),
    [
        ("at m = {}", "10", "10", "11"),
        ("Wrote {} rows", "100,000", "100000", "100,001"),
        ("depth ({}%)", "55", "55", "56"),
        ("d² is {} ± 0.00053;", "0.04848", "0.04900", "0.04903"),
        ("d² is 0.04848 ± {};", "0.00053", "0.00054", "0.00055"),
        ("depth  {}  0.456 to 0.586", "0.527", "0.539", "0.541"),
        ("depth  0.527  {} to 0.586", "0.456", "0.444", "0.442"),
        ("P = {} at depth = 0.41  (95% interval 0.0078 to 0.043)", "0.018", "0.021", "0.022"),
        ("P = 0.018 at depth = {}  (95% interval 0.0078 to 0.043)", "0.410", "0.411", "0.413"),
        ("mismatch {}", "0.15", "0.16", "0.17"),
        ("std {}", "3.689", "3.695", "3.720"),
        ("error {}", "1.5e-04", "1.6e-04", "1.7e-04"),
    ],
)
def test_a_figure_may_be_off_by_its_own_error_only(line, shown, near, far):
    assert_shown([line.format(shown)], line.format(near))
    with pytest.raises(AssertionError):
        assert_shown([line.format(shown)], line.format(far))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_no_command_escapes_in_an_indented_block(page):
    assert not re.search(r"(?m)^ {4}(plom-dist|mpiexec|python)", page.read_text())
