"""Simulators of one run at a time, with the laws of their inputs."""

from typing import NamedTuple

import numpy as np
from scipy import integrate, stats
from scipy.stats import qmc

from tests import hard


def of_a_run(function):
    return lambda run: {"y": function(list(run.values()), None)}


class Risk(NamedTuple):
    means: list
    spreads: list
    event: str
    budget: int
    truth: object  # a function, since each takes a moment

    @property
    def laws(self):
        return {x: f"normal({a}, {b})" for x, a, b in zip(hard.NAMES, *self[:2], strict=False)}


def _normal_points(means, spreads):
    return qmc.MultivariateNormalQMC(means, np.diag(np.square(spreads)), rng=0).random(2**20).T


def _four_branch():
    """Across the diagonal it fails beyond 3, and along it beyond a parabola."""
    inside = integrate.quad(lambda v: 2 * stats.norm.sf(3 + 0.2 * v**2) * stats.norm.pdf(v), -3, 3)
    return inside[0] + 2 * stats.norm.sf(3)


def _oscillator():
    """The reach is normal, and enters linearly."""
    mass, c1, c2, force, time = _normal_points([1, 1, 0.1, 0.7, 1], [0.05, 0.1, 0.01, 0.14, 0.2])
    swing = -hard.oscillator([mass, c1, c2, 0, force, time], None)
    return stats.norm.cdf(swing / 3, 0.5, 0.05).mean()


def _buckling():
    """The sag grows with the load, which is normal."""
    modulus, inertia, length = _normal_points([1, 1, 1], [0.08, 0.08, 0.05])
    ratio = np.minimum(np.maximum(1.5, 1 / length), 3 / length)
    return stats.norm.sf(ratio * modulus * inertia / length**2, 1, 0.15).mean()


RISKS = {
    "four_branch": Risk([0, 0], [1, 1], "P(y < 0)", 80, _four_branch),
    "oscillator": Risk(
        [1, 1, 0.1, 0.5, 0.7, 1], [0.05, 0.1, 0.01, 0.05, 0.14, 0.2], "P(y < 0)", 60, _oscillator
    ),
    "buckling": Risk([1, 1, 1, 1], [0.15, 0.08, 0.08, 0.05], "P(y > 3)", 100, _buckling),
}
CANTILEVER = {"w": "uniform(2, 3.5)", "t": "uniform(3, 4.5)", "L": "uniform(80, 120)"}
CANTILEVER |= {"Fx": "normal(500, 100)", "Fy": "normal(1000, 100)"}
CANTILEVER |= {"E": "normal(2.9e7, 1.45e6)", "R": "normal(4e4, 2000)"}


def cantilever(run):
    w, t, length, fx, fy, _, strength = run.values()
    stress = 6 * length * (fy / t + fx / w) / (w * t)
    return {"margin": strength - stress, "cost": 100 * w * t + 8 * (120 - length)}


def filter_risk(peak=3):
    """Of examples/filter. Its peak grows with the quality √(L / C) / R, which is lognormal."""
    quality = np.sqrt((peak**2 + peak * np.sqrt(peak**2 - 1)) / 2)
    squares, powers = np.log1p(np.square([0.08, 0.05, 0.05])), np.array([-1, 0.5, -0.5])
    mean = powers @ (np.log([10, 1e-3, 2.2e-6]) - squares / 2)
    return stats.norm.sf(np.log(quality), mean, np.sqrt(powers**2 @ squares))
