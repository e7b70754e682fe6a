"""Problems with declared laws whose answers are known: far tails, and solvers that crash."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import integrate, stats
from scipy.optimize import brentq


@dataclass
class LimitState:
    """`tail(t)` is the exact P(y > t)."""

    laws: dict
    distributions: list
    function: Callable
    tail: Callable

    def table(self, count, seed, reach=5.5):
        """Runs that cover the region: a Latin hypercube in normal scores, out to `reach`."""
        u = stats.qmc.LatinHypercube(len(self.laws), rng=seed).random(count)
        scores = reach * (2 * u.T - 1)
        pairs = zip(self.distributions, scores, strict=True)
        x = [
            np.where(z < 0, law.ppf(stats.norm.cdf(z)), law.isf(stats.norm.sf(z)))
            for law, z in pairs
        ]
        return pd.DataFrame(dict(zip(self.laws, x, strict=True))).assign(y=self.function(*x))

    def level(self, chance):
        return brentq(lambda t: np.log(self.tail(t) + 1e-300) - np.log(chance), 1e-3, 30)


def _over_normal(tail_given):
    return integrate.quad(lambda z: tail_given(z) * stats.norm.pdf(z), -9, 9, epsabs=0)[0]


def _lognormal(mean, std):
    square = np.log(1 + (std / mean) ** 2)
    return stats.lognorm(square**0.5, scale=mean * np.exp(-square / 2))


_SCALE = 0.2 * 6**0.5 / np.pi
_LOAD, _WIDTH = stats.gumbel_r(1 - np.euler_gamma * _SCALE, _SCALE), _lognormal(1, 0.08)
_SQUARE = np.log(1 + 0.08**2)
STATES = {
    # Load over strength, of a section w t². The logarithm of that is normal.
    "A beam under a Gumbel load": LimitState(
        {"load": "gumbel(1, 0.2)", "w": "lognormal(1, 0.08)", "t": "lognormal(1, 0.08)"},
        [_LOAD, _WIDTH, _WIDTH],
        lambda load, w, t: load / (w * t**2),
        lambda y: _over_normal(
            lambda z: _LOAD.sf(y * np.exp(-1.5 * _SQUARE + (5 * _SQUARE) ** 0.5 * z))
        ),
    ),
    "A wavy edge in six inputs": LimitState(
        dict.fromkeys("abcdef", "normal(0, 1)"),
        [stats.norm()] * 6,
        lambda a, *rest: sum(rest) / 5**0.5 + 0.8 * np.sin(a) + 0.05 * a**2,
        lambda y: _over_normal(lambda a: stats.norm.sf(y - 0.8 * np.sin(a) - 0.05 * a**2)),
    ),
    "Three ways to fail": LimitState(
        dict.fromkeys("ab", "normal(0, 1)"),
        [stats.norm()] * 2,
        lambda a, b: np.maximum(np.abs(a + b), 1.05 * (a - b)) / 2**0.5,
        lambda y: 1 - (1 - 2 * stats.norm.sf(y)) * stats.norm.cdf(y / 1.05),
    ),
}

# Each takes a tenth of the unit cube, where the runtime is least.
CRASHES = {
    "A corner": lambda a, b, c: a + b > 2 - 0.2**0.5,
    "A hole": lambda a, b, c: np.hypot(a - 0.8, b - 0.8) < (0.1 / np.pi) ** 0.5,
    "A bent edge": lambda a, b, c: a * b * (0.7 + 0.6 * c) > 0.59,
}


def crashing(name, count, seed, *, whole=False):
    """Where it crashes, the stress would have been higher than its trend."""
    a, b, c = np.random.default_rng([count, seed]).random((3, count))
    crashed = CRASHES[name](a, b, c)
    runtime = 5 + 4 * (a - 0.85) ** 2 + 3 * (b - 0.85) ** 2 + 0.3 * c
    stress = np.sin(2 * a) + b * (1 + c) + 0.4 * crashed
    table = pd.DataFrame({"a": a, "b": b, "c": c, "runtime": runtime, "stress": stress})
    table.loc[crashed & (not whole), ["runtime", "stress"]] = np.nan
    return table
