"""The Sobol points that all answers rest on."""

import subprocess
import sys

import numpy as np
from scipy.stats import kstest, qmc

from plom_dist.law.plausible import Plan

# SciPy fills its table at the first use, so only a fresh process can show a race.
ON_THREADS = """
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier
from plom_dist.law.plausible import Plan

plan, together = Plan((), {}, (), (None,) * 40, None, 1.0, 0, ()), Barrier(16)

def points(_):
    together.wait()
    return plan.points(64)

with ThreadPoolExecutor(16) as pool:
    found = list(pool.map(points, range(16)))
print(sum((x == plan.points(64)).all() for x in found))
"""


def test_many_threads_of_a_fresh_process_get_the_same_points():
    assert subprocess.check_output([sys.executable, "-c", ON_THREADS], text=True).strip() == "16"


def test_there_may_be_more_dimensions_than_sobol_has():
    plan = Plan((), {}, (), (None,) * (qmc.Sobol.MAXDIM + 500), None, 1.0, 0, ())
    points = plan.points(8)
    assert points.shape == (8, len(plan.surrogates)) and 0 < points.min() < points.max() < 1
    assert kstest(points[:, -500:].ravel(), "uniform").pvalue > 0.001
    np.testing.assert_array_equal(points, plan.points(8))
