"""Columns whose values are all multiples of one step."""

import numpy as np

from plom_dist.arrays import Array, Vector

_DECIMALS = 6  # of a step at most: finer ones are the precision of a file
_FEWEST_VALUES = 20  # all even by chance once in a million
_COARSE = 100  # steps across the range: rounding to more of them only says how it was printed


def find_step(column: Vector, low: float, high: float) -> float:
    """0 if there is none, or if it is 1. Any finite bound must be a multiple too."""
    values = np.unique(column)
    listed = np.append(values, [x for x in (low, high) if np.isfinite(x)])
    for digits in range(_DECIMALS + 1 if len(values) >= _FEWEST_VALUES else 0):
        scaled = listed * 10.0**digits
        if np.abs(scaled).max() < 2**40 and np.abs(scaled - np.rint(scaled)).max() < 1e-6:
            units = int(np.gcd.reduce(np.rint(scaled).astype(np.int64)))
            # Only the values that use the last decimal tell whether it can be any digit.
            telling = not digits or (np.rint(scaled) % 10 != 0).sum() >= _FEWEST_VALUES
            step, coarse = units / 10**digits, np.ptp(scaled) <= _COARSE * units
            return step if step != 1 and (coarse or (units > 1 and telling)) else 0.0
    return 0.0


def on_steps(values: Array, steps: Array | float) -> Array:
    """The nearest multiples, as they would be typed: 0.3, and not 3 * 0.1. A step of 0 is none."""
    if not np.any(steps):
        return values
    steps, scale = np.asarray(steps), 10.0**_DECIMALS
    counts = np.rint(values / np.where(steps, steps, 1)) + 0.0  # adding 0 folds -0 into 0
    multiples = np.where(steps % 1, counts * np.rint(steps * scale) / scale, counts * steps)
    return np.where(steps, multiples, values)
