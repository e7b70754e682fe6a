"""The scripts in examples/ that need no cluster, run as a user would."""

import re
import subprocess
import sys

import numpy as np
import pytest

import plom_dist as plom

pytestmark = pytest.mark.slow


@pytest.fixture
def run(request, tmp_path):
    def run(name):
        script = request.config.rootpath / "examples" / name
        return subprocess.check_output([sys.executable, script], cwd=tmp_path, text=True)

    return run


def test_quick_start(run):
    mean = float(re.search(r"100,000 samples; mean deflection (\S+) mm", run("quick_start.py"))[1])
    assert mean == pytest.approx(plom.example_data().deflection_100.mean(), abs=0.2)


def test_the_chosen_design_is_near_the_true_best(run):
    chosen, best = map(float, re.findall(r"depth: (\S+) m", run("choose_a_design.py")))
    assert 0.32 < best < 0.43
    assert chosen == pytest.approx(best, abs=0.021)


def test_calibration_finds_the_load(run, tmp_path):
    lines = [line.split()[1:] for line in run("find_the_load.py").splitlines() if "load_" in line]
    simulated, calibrated, true = np.array(lines, float).T
    assert np.abs(calibrated - true).max() < np.abs(simulated - true).max() / 3
    assert (tmp_path / "calibration.png").exists()
