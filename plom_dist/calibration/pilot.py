"""Trial draws from a calibrated law. They correct its aim for logarithms, rules and trends."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plom_dist.arrays import Array, Matrix, spreads
from plom_dist.calibration.measured import is_discrete
from plom_dist.calibration.solve import Aim, Solved, solve
from plom_dist.calibration.support import bandwidth_of
from plom_dist.calibration.target import Target
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.encoding import ALL, Encoding
from plom_dist.generators.calibrated import Calibrated, before_calibration
from plom_dist.generators.calibrated_law import CalibratedLaw
from plom_dist.generators.direct import DirectRows
from plom_dist.model import Model, encoding_of, rules_of

_MOST_ROWS, _FEWEST_ROWS, _PIECE = 2**16, 2**12, 2**11  # means to 0.4% to 1.6% of a spread
_MOST_VALUES, _MOST_PAIRS = 2**22, 2**25  # 32 MB of rows, and under a second of weights
_ON_TRENDS = 4  # times fewer rows, since each takes far longer
_NOISY = 0.2  # a trend's error in spreads, below which noise carries under 4% of a shift
_ROUNDS, _HALVINGS = 12, 5  # they bound the time on a target that cannot be met
_SETTLED, _NEAR_ENOUGH, _BIAS = 3e-3, 0.03, 0.04  # standard deviations


def pilot_rows(
    model: Model, direct: DirectRows, features: Array | slice = ALL, key: int = 1
) -> tuple[Matrix, Matrix]:
    """The rows, and their states."""
    most = min(_MOST_ROWS, _MOST_VALUES // model.n_features, _MOST_PAIRS // model.n_samples)
    count = max(most // (_ON_TRENDS if direct.inversion else 1), _FEWEST_ROWS) // _PIECE * _PIECE
    states = direct.states(generator(0, Purpose.PILOT, key), count)
    rows = direct.rows(states.reshape(-1, _PIECE, states.shape[1]), features)
    return np.concatenate(rows), states


def generators_for(model: Model, target: Target) -> Callable[[CalibratedLaw], Calibrated]:
    """What makes the rows of any law, still without its figures.

    A mean alone is met by the aim, through the trends, since moving each row's inputs would distort
    them. But a noisy response carries a part of the shift itself, and no aim leaves the data.
    """
    (before, trends), data = before_calibration(model), model.data
    by_aim = (
        np.isnan(target.std) & (data.min(axis=0) < target.mean) & (target.mean < data.max(axis=0))
    )
    for x in trends:
        by_aim[list(x.columns)] &= bool(x.regression and x.regression.fit.error < _NOISY)
    kept = tuple(target.features[~by_aim[target.features]].tolist()) if trends else None
    return lambda law: Calibrated(law, np.empty(0), {}, before, kept)


def solve_in_units(
    model: Model, target: Target, generator_for: Callable[[CalibratedLaw], Calibrated]
) -> Solved:
    """The law whose rows meet the target after their logarithms are undone and their rules kept.

    Gaussians that are reflected at a bound cannot bring a mean near it. Narrower ones can.
    """
    bandwidth = _unbiased(model, bandwidth_of(model))
    found, best = _aimed(model, target, bandwidth, generator_for)
    for _ in range(_HALVINGS):
        if best < _NEAR_ENOUGH:
            break
        solved, miss = _aimed(model, target, bandwidth := bandwidth / 2, generator_for)
        found, best = (solved, miss) if miss < 0.7 * best else (found, best)
    return found


def _unbiased(model: Model, bandwidth: float) -> float:
    """Narrowed until the rules hardly shift a mean, which would pass for the target's effect."""
    encoding, nothing = encoding_of(model), np.full(model.n_features, np.nan)
    if not rules_of(model):
        return bandwidth
    none = Target(np.empty(0, int), np.empty((1, 0)), nothing, nothing, None, nothing)
    features = np.flatnonzero(~is_discrete(model))
    unit = spreads(encoding.warp(model.data[:, features], features))
    for _ in range(_HALVINGS):
        law = solve(model, none, Aim(nothing, nothing, None), bandwidth).law
        rows, states = pilot_rows(model, DirectRows.of_law(model, law), features, key=0)
        bias = encoding.warp(rows, features) - encoding.linear(states[:, : model.nu], features)
        if (np.abs(bias.mean(axis=0)) < _BIAS * unit).all():
            break
        bandwidth *= 0.7
    return bandwidth


def _aimed(
    model: Model,
    target: Target,
    bandwidth: float,
    generator_for: Callable[[CalibratedLaw], Calibrated],
) -> tuple[Solved, float]:
    """The solve is linear. Each round measures on one set of draws what that leaves out, and aims
    off by as much. Also returns by how much the aim would still change."""
    encoding, stated = encoding_of(model), target.stated
    known = model.data[:, stated]
    aim = _aim(encoding, target, known, warped := encoding.warp(known, stated))
    found = solved = solve(model, target, aim, bandwidth)
    kept = generator_for(solved.law).kept
    on_trends = kept is not None and not {*stated} <= {*kept}
    if not (len(stated) and (on_trends or rules_of(model) or encoding.logged[stated].any())):
        return solved, 0.0
    best = np.inf
    for _ in range(_ROUNDS):
        maker = replace(generator_for(solved.law), kept=kept if on_trends else None)
        rows, states = pilot_rows(model, maker.geometry(model), stated, key=0)
        new = _aim(encoding, target, rows, linear := encoding.linear(states[:, : model.nu], stated))
        unit = spreads(linear).clip(0.01 * spreads(warped), spreads(warped))
        change = np.nanmax(np.abs([new.mean - aim.mean, new.std - aim.std])[:, stated] / unit)
        if change > 0.97 * best:  # a target that the rules forbid would be chased for ever
            break
        found, best = solved, change
        if change < _SETTLED:
            break
        aim = new._replace(std=np.sqrt(new.std * aim.std))  # a spread in logarithms overshoots
        solved = solve(model, target, aim, bandwidth)
    return found, best


def _aim(encoding: Encoding, target: Target, rows: Matrix, linear: Matrix) -> Aim:
    """What `linear` should have, for `rows` to meet the target. Both have the stated features."""
    stated, mean, std = target.stated, target.mean.copy(), target.std.copy()
    bias = encoding.warp(rows.mean(axis=0), stated) - linear.mean(axis=0)
    mean[stated] = encoding.warp(mean[stated], stated) - bias
    # Under a logarithm it is the relative spread that counts.
    size = encoding.logarithms.size
    growth = size(target.mean[stated], stated) / size(rows.mean(axis=0), stated)
    std[stated] *= np.where(np.ptp(rows, axis=0) > 0, spreads(linear) / spreads(rows) / growth, 1)
    if (correlation := target.correlation) is not None:
        own = np.isin(stated, target.scattered)
        correlation = correlation + correlation_of(linear[:, own]) - correlation_of(rows[:, own])
    return Aim(mean, std, correlation)


def correlation_of(values: Matrix) -> Matrix:
    standard = (values - values.mean(axis=0)) / spreads(values)
    found = standard.T @ standard / len(values)
    np.fill_diagonal(found, 1.0)
    return found
