"""Simulators that buckle, touch and resonate, and tables that are designs.

`PROBLEMS[name].table(count, seed)` has the inputs, and then the response y. `new_rows` are from
the inputs' true law, whatever the design of the table.
"""

from collections.abc import Callable
from dataclasses import dataclass
from string import ascii_lowercase

import numpy as np
import pandas as pd

# Without digits, so that none looks like a curve.
NAMES = [a + b for a in "abc" for b in ascii_lowercase]


def frame(x):
    return pd.DataFrame(x, columns=NAMES[: x.shape[1]])


def uniform(width):
    return lambda count, rng: frame(rng.random((count, width)))


def normal(means, spreads):
    return lambda count, rng: frame(rng.normal(means, spreads, (count, len(means))))


@dataclass
class Problem:
    law: Callable
    function: Callable  # of the inputs' columns, and a generator for any noise
    design: Callable | None = None  # of the table, where it is not a sample of the law

    def table(self, count, seed):
        return self._rows(self.design or self.law, count, seed)

    def new_rows(self, count=1000, seed=777):
        return self._rows(self.law, count, seed)

    def crowded_rows(self, count, seed, at):
        """With the first half of the inputs as in the row `at`, as a campaign with `given` has."""
        fixed = at.drop("y")[: (len(at) - 1) // 2 or 1].to_dict()
        return self._rows(lambda *args: self.law(*args).assign(**fixed), count, seed)

    def _rows(self, inputs, count, seed):
        rng = np.random.default_rng([count, seed])
        x = inputs(count, rng)
        return x.assign(y=self.function([x[name].to_numpy() for name in x], rng))


def buckling(x, rng):
    """The sag triples in about 3% of the runs."""
    load, modulus, inertia, length = x
    ratio = load * length**2 / (modulus * inertia)
    return ratio * length * np.where(ratio > 1.5, 3.0, 1.0)


def post_buckling(x, rng):
    load, modulus, inertia, length = x
    ratio = load * length**2 / (modulus * inertia)
    return ratio * length + 5 * np.sqrt(np.maximum(ratio - 1.42, 0))


def two_modes(x, rng):
    return np.maximum(x[0] * x[1] + 0.3 * x[2], 2.2 * x[3] * x[4] - 0.5)


def contact(x, rng):
    return x[2] * np.maximum(x[0] * (0.5 + x[3]) - x[1] - 0.1, 0) ** 1.5


def resonance(x, rng):
    ratio = x[0] / np.sqrt(x[1] / x[2])
    return 1 / x[1] / np.hypot(1 - ratio**2, 0.1 * ratio)


def sobol_g(x, rng):
    weights = [0, 1, 4.5, 9, 99, 99, 99, 99]
    return np.prod(
        [(abs(4 * v - 2) + a) / (1 + a) for v, a in zip(x, weights, strict=True)], axis=0
    )


def friedman(x, rng):
    """Five inputs count, wherever they stand."""
    a, b, c, d, e = (x[k] for k in np.linspace(1, len(x) - 2, 5).astype(int))
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def smooth(x):
    return np.sin(3 * x[0]) + 2 * x[1] * x[2]


def local_noise(x, rng):
    return smooth(x) + (0.02 + 0.6 * np.exp(-(((x[0] - 0.5) / 0.12) ** 2))) * rng.normal(
        size=len(x[0])
    )


def heavy_noise(x, rng):
    return smooth(x) + 0.1 * rng.standard_t(2.5, len(x[0]))


def slight_noise(x, rng):
    return np.sin(6 * x[0]) * (x[1] + x[2]) + x[1] + rng.normal(0, 0.03, len(x[0]))


def helix(count, rng):
    turn = rng.uniform(0, 3 * np.pi, count)
    points = np.c_[np.cos(turn), np.sin(turn), turn / 5] + rng.normal(0, 0.03, (count, 3))
    return frame(np.c_[points, rng.random(count)])


def on_helix(x, rng):
    return np.sin(2 * x[2]) * x[0] + x[3] * x[1] + 3 * (x[0] ** 2 + x[1] ** 2)


def four_branch(x, rng):
    """With standard normal inputs, P(y < 0) = 4.46e-3."""
    a, b = x
    bowl, along, edge = 3 + 0.1 * (a - b) ** 2, (a + b) / np.sqrt(2), 6 / np.sqrt(2)
    return np.min([bowl - along, bowl + along, a - b + edge, b - a + edge], axis=0)


def oscillator(x, rng):
    """With the inputs below, P(y < 0) = 3.56e-4."""
    mass, c1, c2, reach, force, time = x
    omega = np.sqrt((c1 + c2) / mass)
    return 3 * reach - abs(2 * force / (mass * omega**2) * np.sin(omega * time / 2))


def gentle(x, rng):
    return np.exp(0.7 * x[0]) * (1 + np.sin(1.3 * x[1])) + np.sqrt(1 + x[2] * x[3]) + 0.37 * x[3]


def factorial(count, rng):
    """Of four inputs: 3 levels up to a count of 100, and otherwise 4."""
    levels = np.linspace(0, 1, 3 if count <= 100 else 4)
    return frame(np.stack(np.meshgrid(*[levels] * 4), axis=-1).reshape(-1, 4))


def replicated(count, rng):
    return frame(rng.random((count // 5, 3)).repeat(5, axis=0))


BEAM = normal([1, 1, 1, 1], [0.15, 0.08, 0.08, 0.05])
PROBLEMS = {
    "buckling": Problem(BEAM, buckling),
    "post_buckling": Problem(BEAM, post_buckling),
    "two_modes": Problem(uniform(5), two_modes),
    "contact": Problem(uniform(4), contact),
    "resonance": Problem(normal([0.75, 1, 1], [0.1, 0.1, 0.1]), resonance),
    "sobol_g": Problem(uniform(8), sobol_g),
    "sparse_20": Problem(uniform(20), friedman),
    "sparse_40": Problem(uniform(40), friedman),
    "local_noise": Problem(uniform(3), local_noise),
    "heavy_noise": Problem(uniform(3), heavy_noise),
    "helix": Problem(helix, on_helix),
    "four_branch": Problem(normal([0, 0], [1, 1]), four_branch),
    "oscillator": Problem(
        normal([1, 1, 0.1, 0.5, 0.7, 1], [0.05, 0.1, 0.01, 0.05, 0.14, 0.2]), oscillator
    ),
    "factorial": Problem(uniform(4), gentle, factorial),
    "replicates": Problem(uniform(3), slight_noise, replicated),
}


def clutch(x, rng):
    """The slip: none while it sticks, and no more than the end stop allows."""
    torque, friction, force, radius = x
    return np.clip(3 * (torque - 2 * friction * force * radius + 0.25), 0, 1.5)


def fatigue(x, rng):
    """Cycles to failure, over three decades and with scatter. The test is ended at 1e7."""
    stress, notch, roughness = x
    life = 2e5 * (stress * notch) ** -8 * np.exp(-roughness + 0.3 * rng.normal(size=len(stress)))
    return np.minimum(life, 1e7)


def ignition(x, rng):
    """A reactor's conversion, which leaps over a narrow band of temperatures."""
    heat, time, feed, cooling = x
    rate = (0.5 + time) * np.exp(14 * (heat + 0.4 * feed - 0.3 * cooling - 0.7))
    return (0.6 + 0.4 * feed) * rate / (1 + rate)


def remeshed(x, rng):
    """A smooth drag, with a sawtooth from the mesh, and a whole number of fins."""
    length, speed, fins = x
    return speed**2 * (1 + length) * (1 + 0.08 * fins) + 0.04 * (37 * length % 1)


def finned(count, rng):
    return frame(np.c_[rng.random((count, 2)) + 0.5, rng.integers(2, 12, count)])


def schedule(x, rng):
    """The longest of three paths through seven tasks with skewed durations."""
    a, b, c, d, e, f, g = x
    return np.max([a + b + c, a + d + e, 1.4 * (f + g)], axis=0)


# Written after the method was settled, and never tuned on.
LATER = {
    "clutch": Problem(uniform(4), clutch),
    "fatigue": Problem(normal([1, 1, 0.5], [0.15, 0.08, 0.2]), fatigue),
    "ignition": Problem(uniform(4), ignition),
    "remeshed": Problem(finned, remeshed),
    "schedule": Problem(lambda count, rng: frame(rng.lognormal(0, 0.4, (count, 7))), schedule),
}


def shock(count, seed):
    """Burgers' travelling front: three inputs, and a field that never passes `left` or `right`."""
    x = np.random.default_rng([count, seed]).uniform([0.8, 0.1, 0.1], [1.2, 0.3, 0.4], (count, 3))
    left, right, start = x.T[..., None]
    beyond = (np.linspace(0, 1, 120) - start - (left + right) / 4) / 0.01
    field = right + (left - right) * (1 - np.tanh(beyond)) / 2
    return pd.DataFrame(
        np.c_[x, field], columns=["left", "right", "start", *(f"u_{k:03}" for k in range(120))]
    )


DECAY_RANGES = {"amplitude": (0.5, 1.5), "damping": (0.1, 0.5), "frequency": (0.8, 1.6)}
READINGS, HISTORY = np.array([0.5, 1.0, 2.0, 3.0, 5.0]), np.arange(1, 101) / 20


def decay(x, times):
    """For calibration: a damped swing, read at some times."""
    return x[:, :1] * np.exp(-x[:, 1:2] * times) * np.cos(x[:, 2:3] * times)


def decay_table(count, seed, times=READINGS):
    """The inputs are uniform in their ranges."""
    x = np.random.default_rng([count, seed]).uniform(
        *np.transpose([*DECAY_RANGES.values()]), (count, 3)
    )
    return pd.DataFrame(
        np.c_[x, decay(x, times)], columns=[*DECAY_RANGES, *(f"u_{t:g}" for t in times)]
    )


def decay_posterior(reading, error, times=READINGS):
    """The exact means and spreads, by quadrature on grids that close in on the posterior."""
    ends = ranges = np.array([*DECAY_RANGES.values()])
    for _ in range(6):
        x = np.stack(np.meshgrid(*(a + (b - a) * (np.arange(48) + 0.5) / 48 for a, b in ends)), -1)
        x = x.reshape(-1, 3)
        squares = np.square((decay(x, times) - reading) / error).sum(axis=1)
        weights = np.exp((squares.min() - squares) / 2)
        mean = np.average(x, axis=0, weights=weights)
        spread = np.sqrt(np.average(np.square(x - mean), axis=0, weights=weights))
        reach = 6 * np.maximum(spread, np.ptp(ends, axis=1) / 48)
        ends = np.clip(mean[:, None] + np.outer(reach, [-1, 1]), ranges[:, :1], ranges[:, 1:])
    return mean, spread


def trade_off(shape, x):
    """Zitzler, Deb and Thiele's two goals, in three inputs. The front is where the last two are
    0.3 and 0.6, and the first runs from 0 to 1."""
    first, far = x[:, 0], 1 + 3 * np.square(x[:, 1:] - [0.3, 0.6]).sum(axis=1)
    drop = {
        "convex": np.sqrt(first / far),
        "concave": (first / far) ** 2,
        "broken": np.sqrt(first / far) + first / far * np.sin(5 * np.pi * first) / 2,
    }[shape]
    return np.column_stack([first + 0.2 * (far - 1), far * (1 - drop)])


def trade_off_table(shape, count, seed):
    x = np.random.default_rng([count, seed]).random((count, 3))
    return pd.DataFrame(np.c_[x, trade_off(shape, x)], columns=[*"abc", "mass", "drag"])


def hypervolume_share(shape, designs):
    """Of the true front's, up to a tenth of its extent beyond its worst ends."""
    true = trade_off(shape, np.c_[np.linspace(0, 1, 5001), np.tile([0.3, 0.6], (5001, 1))])
    true = true[true[:, 1] <= np.minimum.accumulate(true[:, 1])]
    corner = true.max(axis=0) + 0.1 * np.ptp(true, axis=0)

    def volume(goals):
        goals = np.minimum(goals[goals[:, 0].argsort()], corner)
        return np.diff(goals[:, 0], append=corner[0]) @ (
            corner[1] - np.minimum.accumulate(goals[:, 1])
        )

    return volume(trade_off(shape, designs)) / volume(true)
