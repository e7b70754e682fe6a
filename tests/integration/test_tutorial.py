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
    assert [x.exit_code for x in done] == [0] * 5
    assert not [x.stderr for x in done if "Warning" in x.stderr]
    assert "Learning helps here" in done[0].stdout and (tmp_path / "check.html").exists()
    rows = pd.read_csv("learned.csv")
    assert len(rows) == 100_000 and (rows > 0).all(axis=None)

    # The page chooses the least depth at which 95% of the beams sag by under 30 mm.
    lines = [line.split() for line in done[3].stdout.splitlines() if re.match(r" +sag +0", line)]
    chosen = next(float(cells[1]) for cells in lines if float(cells[-2]) < 30)
    assert f"**{chosen:.2f} m**" in page
    truth = plom.example_data(50_000, depth=chosen).deflection_100
    assert (truth < 30).mean() > 0.92 and (pd.read_csv("chosen.csv").sag < 30).mean() > 0.92
