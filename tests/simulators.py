"""Standard test functions of computer experiments, so that a learned row can be checked.

`table(name, count, seed)` has uniform inputs x1, x2, … and the response y.
"""

import numpy as np
import pandas as pd
from scipy.stats import norm, qmc


def borehole(rw, r, tu, hu, tl, hl, length, kw):
    log = np.log(np.abs(r / rw))
    return 2 * np.pi * tu * (hu - hl) / (log * (1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl))


def wing(area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint):
    c = np.cos(np.radians(sweep))
    shape = (aspect / c**2) ** 0.6 * taper**0.04 * (100 * thickness / c) ** -0.3
    sizing = area**0.758 * fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * shape * sizing + area * paint


def piston(mass, area, v0, k, p0, ta, t0):
    a, gas = p0 * area + 19.62 * mass - k * v0 / area, p0 * v0 * ta / t0
    volume = area / (2 * k) * (np.sqrt(a**2 + 4 * k * gas) - a)
    return 2 * np.pi * np.sqrt(mass / (k + area**2 * gas / volume**2))


def circuit(rb1, rb2, rf, rc1, rc2, beta):
    v, b = 12 * rb2 / (rb1 + rb2), beta * (rc2 + 9)
    return ((v + 0.74) * b + 11.35 * rf + 0.74 * rf * b / rc1) / (b + rf)


def ishigami(a, b, c):
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


RANGES = {
    borehole: [(0.05, 0.15), (100, 5e4), (63070, 115600), (990, 1110), (63.1, 116), (700, 820),
               (1120, 1680), (9855, 12045)],
    wing: [(150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1), (0.08, 0.18), (2.5, 6),
           (1700, 2500), (0.025, 0.08)],
    piston: [(30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), (9e4, 11e4), (290, 296),
             (340, 360)],
    circuit: [(50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)],
    ishigami: [(-np.pi, np.pi)] * 3,
}  # fmt: skip
SIMULATORS = {function.__name__: function for function in RANGES}


def table(name, count, seed):
    function = SIMULATORS[name]
    low, high = np.array(RANGES[function]).T
    x = np.random.default_rng(seed).uniform(low, high, (count, len(low)))
    return pd.DataFrame(x, columns=[f"x{k + 1}" for k in range(len(low))]).assign(y=function(*x.T))


def cantilever(count, seed):
    """The designer chooses w, t and L. The loads, the modulus E and the strength R vary."""
    rng = np.random.default_rng(seed)
    w, t, L = qmc.scale(
        qmc.LatinHypercube(3, seed=seed).random(count), [2, 3, 80], [3.5, 4.5, 120]
    ).T
    Fx, Fy, E, R = rng.normal([500, 1000, 2.9e7, 4e4], [100, 100, 1.45e6, 2000], (count, 4)).T
    stress = 6 * L * (Fy / t + Fx / w) / (w * t)
    sag = 4 * L**3 / (E * w * t) * np.hypot(Fy / t**2, Fx / w**2)
    columns = {"w": w, "t": t, "L": L, "Fx": Fx, "Fy": Fy, "E": E, "R": R}
    return (
        pd.DataFrame(columns)
        .assign(stress=stress, sag=sag)
        .assign(margin=R - stress, cost=100 * w * t + 8 * (120 - L))
    )


def cantilever_failure(w, t, L):
    """The exact chance that the stress exceeds the strength."""
    a, b = 6 * L / (w * t**2), 6 * L / (w**2 * t)
    return norm.cdf((1000 * a + 500 * b - 4e4) / np.sqrt(2000**2 + 100**2 * (a**2 + b**2)))


def resonance(mass, damping, stiffness):
    """The amplitude of a driven oscillator, at 300 frequencies about its peak."""
    w = np.linspace(0.5, 4, 300)
    return 1 / np.hypot(stiffness[:, None] - mass[:, None] * w**2, damping[:, None] * w)


def resonance_table(count, seed):
    x = np.random.default_rng(seed).uniform([0.8, 0.1, 3], [1.2, 0.4, 6], (count, 3))
    names = ["mass", "damping", "stiffness", *(f"amplitude_{k + 1}" for k in range(300))]
    return pd.DataFrame(np.hstack([x, resonance(*x.T)]), columns=names)


def _ishigami_indices():
    """Its first-order and total Sobol indices, and its variance."""
    first, second, both = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, np.pi**8 * 0.01 * (1 / 18 - 1 / 50)
    variance = first + second + both
    return *np.array([[first, second, 0], [first + both, second, both]]) / variance, variance


ISHIGAMI = _ishigami_indices()
