"""Trial draws from a calibrated law. They correct its aim for logarithms and rules."""

import numpy as np

from plom_dist.calibration.solve import Aim, Solved, bandwidth_of, solve
from plom_dist.calibration.target import Target
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.method.arrays import Array, Matrix, spreads
from plom_dist.method.calibration import CalibratedLaw
from plom_dist.method.encoding import Encoding
from plom_dist.method.model import Model, encoding_of, rules_of

_MOST_ROWS, _FEWEST_ROWS, _PIECE = 2**16, 2**12, 2**9
_MOST_VALUES, _MOST_PAIRS = 2**23, 2**26
_ROUNDS, _SETTLED = 20, 2e-3  # standard deviations


def pilot_points(model: Model, law: CalibratedLaw, key: int) -> Array:
    """In pieces, as `decode` takes them."""
    most = min(_MOST_ROWS, _MOST_VALUES // model.n_features, _MOST_PAIRS // model.n_samples)
    count = max(most, _FEWEST_ROWS) // _PIECE * _PIECE
    points = law.draw(model.eta, generator(0, Purpose.PILOT, key), count)
    return points.reshape(-1, _PIECE, model.nu)


def solve_in_units(model: Model, target: Target) -> Solved:
    """The law whose rows meet the target after their logarithms are undone and their rules kept.

    The solve is linear. Each round measures on one set of draws what that leaves out, and aims off
    by as much.
    """
    encoding, stated, bandwidth = encoding_of(model), target.stated, bandwidth_of(model)
    known = model.data[:, stated]
    aim = _aim(encoding, target, known, encoding.warp(known, stated))
    solved = solve(model, target, aim, bandwidth)
    if not (len(stated) and (rules_of(model) or encoding.logged[stated].any())):
        return solved
    unit, best = spreads(encoding.warp(known, stated)), np.inf
    found = solved
    for _ in range(_ROUNDS):
        points = pilot_points(model, solved.law, 0)
        rows, linear = (x(points, stated) for x in (encoding.decode, encoding.linear))
        new = _aim(encoding, target, *(x.reshape(-1, len(stated)) for x in (rows, linear)))
        change = np.nanmax(np.abs([new.mean - aim.mean, new.std - aim.std])[:, stated] / unit)
        if change > 2 * best:  # a target that the rules forbid would be chased for ever
            break
        found, best = (solved, change) if change < best else (found, best)
        if change < _SETTLED:
            break
        aim = new._replace(std=np.sqrt(new.std * aim.std))  # a spread in logarithms overshoots
        solved = solve(model, target, aim, bandwidth)
    return found


def _aim(encoding: Encoding, target: Target, rows: Matrix, linear: Matrix) -> Aim:
    """What `linear` should have, for `rows` to meet the target. Both have the stated features."""
    stated, mean, std = target.stated, target.mean.copy(), target.std.copy()
    bias = encoding.warp(rows.mean(axis=0), stated) - linear.mean(axis=0)
    mean[stated] = encoding.warp(mean[stated], stated) - bias
    # Under a logarithm it is the relative spread that counts.
    growth = np.divide(
        target.mean[stated],
        rows.mean(axis=0),
        where=(logged := encoding.logged[stated]),
        out=np.ones(len(logged)),
    )
    std[stated] *= np.where(np.ptp(rows, axis=0) > 0, spreads(linear) / spreads(rows) / growth, 1)
    if (correlation := target.correlation) is not None:
        own = np.isin(stated, target.scattered)
        correlation = correlation + _correlation(linear[:, own]) - _correlation(rows[:, own])
    return Aim(mean, std, correlation)


def _correlation(values: Matrix) -> Matrix:
    standard = (values - values.mean(axis=0)) / spreads(values)
    found = standard.T @ standard / len(values)
    np.fill_diagonal(found, 1.0)
    return found
