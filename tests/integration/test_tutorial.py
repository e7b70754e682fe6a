"""The tutorial's commands, run as a reader would, give what the page says."""

import re
import shlex
import shutil

import pandas as pd
import pytest
from typer.testing import CliRunner

import plom_dist as plom
from plom_dist.cli.main import app


@pytest.mark.slow
def test_the_tutorial(request, tmp_path, monkeypatch):
    page = (request.config.rootpath / "docs/tutorial.md").read_text()
    shutil.copytree(request.config.rootpath / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    commands = re.findall(r"^plom-dist (.*)", page.replace("\\\n", ""), re.MULTILINE)
    done = [CliRunner().invoke(app, shlex.split(x), catch_exceptions=False) for x in commands]
    assert [x.exit_code for x in done] == [0] * 7
    assert not [x.stderr for x in done if "Warning" in x.stderr]
    assert "Learning helps here" in done[0].stdout and (tmp_path / "check.html").exists()
    rows = pd.read_csv("learned.csv")
    assert len(rows) == 100_000 and (rows > 0).all(axis=None)

    assert (
        done[3].stdout.startswith("sag depends most on depth") and (tmp_path / "sag.png").exists()
    )

    chosen = float(done[5].stdout.splitlines()[0].split()[-1])
    assert chosen == pytest.approx(float(re.search(r"\*\*(\S+) m\*\*", page)[1]), abs=0.002)
    assert 0.01 < (plom.example_data(50_000, depth=chosen).deflection_100 > 30).mean() < 0.05
    low, high = map(float, re.search(r"interval (\S+) to (\S+);", done[6].stdout).groups())
    assert low < plom.example_data(50_000, depth=0.41).deflection_100.quantile(0.99) < high
