"""Tables whose independent groups are known. A group's rows lie near a curve or a sheet."""

import numpy as np
import pandas as pd

NOISE = 0.05


def ring(rng, count):
    angle = rng.uniform(0, 2 * np.pi, count)
    return np.column_stack([np.cos(angle), np.sin(angle)])


def parabola(rng, count):
    t = rng.uniform(-1, 1, count)
    return np.column_stack([t, 2 * t**2])


def helix(rng, count):
    t = rng.uniform(-1, 1, count)
    return np.column_stack([t, np.cos(5 * t), np.sin(5 * t)])


def saddle(rng, count):
    x, y = rng.uniform(-1, 1, (2, count))
    return np.column_stack([x, y, 2 * x * y])


def skewed(rng, count):
    return rng.gamma(3, 0.3, (count, 1))


SHAPES = (ring, parabola, helix, saddle, skewed)


def planted(seed, count=200, shapes=SHAPES):
    """The table, and the names of the columns of each group."""
    rng = np.random.default_rng(seed)
    parts = [shape(rng, count) for shape in shapes]
    groups = [
        [f"{shape.__name__}_{axis}" for axis in "xyz"[: part.shape[1]]]
        for shape, part in zip(shapes, parts, strict=True)
    ]
    values = np.hstack(parts)
    values += NOISE * rng.standard_normal(values.shape)
    return pd.DataFrame(values, columns=[name for group in groups for name in group]), groups


def mixed(seed, count=200, shapes=SHAPES, columns=None):
    """Groups of components, as in Soize's benchmark, and their numbers from 1.

    The variances fall by a factor of e, and each column mixes all the components. It is to be
    fitted with `scaling="none"`.
    """
    table, groups = planted(seed, count, shapes)
    left, _, right = np.linalg.svd((table - table.mean()) / table.std(), full_matrices=False)
    rng, nu = np.random.default_rng([seed, 1]), table.shape[1]
    axes = np.linalg.qr(rng.standard_normal((columns or 2 * nu, nu))).Q
    values = left @ right * np.exp(-np.arange(nu) / 2) @ axes.T
    return values, [[table.columns.get_loc(name) + 1 for name in group] for group in groups]


def response(seed, count=200, inputs=5):
    """One group: independent inputs, and a response that rests on each of them."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(1, 2, (count, inputs))
    y = x[:, 0] ** 2 * x[:, 1] / x[:, 2] + x[:, 3:].sum(axis=1)
    return np.column_stack([x, y + NOISE * rng.standard_normal(count)])
