"""The law that is nearest to the learned one and agrees with a target, in closed form."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from plom_dist.arrays import Matrix, Vector
from plom_dist.calibration.measured import StandardColumns, is_discrete, level_selection
from plom_dist.calibration.support import some_exponents
from plom_dist.calibration.target import Target
from plom_dist.generators.calibrated_law import CalibratedLaw
from plom_dist.model import Model, encoding_of

# Directions that hold this share of the measured features' variance are left out. Along them, noise
# and what the PCA cut off would be blown up, and would spoil the features that were not measured.
_LEFT_OUT = 1e-3
_LEAST_WIDTH = 0.02  # of the bandwidth: along levels, where the Gaussians have none


class Aim(NamedTuple):
    """A Target's means, spreads and correlations, on the scale that is learned."""

    mean: Vector
    std: Vector
    correlation: Matrix | None


class Solved(NamedTuple):
    """The vectors are by feature, in standard deviations, and NaN for one that was not measured."""

    law: CalibratedLaw
    unexpressed: Vector
    loose: Vector  # the spread that lies in the directions left out


def solve(model: Model, target: Target, aim: Aim, bandwidth: float) -> Solved:
    left_over = np.full((2, model.n_features), np.nan)
    left_over[:, target.features] = 0.0
    features = np.append(target.observed, target.scattered)
    features = features[~np.isin(features, target.observed[is_discrete(model)[target.observed]])]
    varying = encoding_of(model).varying
    columns = StandardColumns(model, target, features[varying[features]])
    law, left_over[:, columns.features] = _with_given_law(model, target, aim, bandwidth, columns)
    free = np.setdiff1d(target.stated, target.scattered)
    if len(free := free[varying[free]]):
        law, left_over[:, free] = _tilted(model, aim, law, StandardColumns(model, target, free))
    return Solved(law, *left_over)


def _with_given_law(
    model: Model, target: Target, aim: Aim, bandwidth: float, columns: StandardColumns
) -> tuple[CalibratedLaw, Matrix]:
    """For the observed rows, and the means with spreads."""
    encoding, features = encoding_of(model), columns.features
    scattered, places = np.isin(features, target.scattered), np.zeros(model.n_features, int)
    places[target.observed] = np.arange(len(target.observed))
    values = np.full((len(target.rows), len(features)), np.nan)
    values[:, ~scattered] = target.rows[:, places[features[~scattered]]]
    warped = np.where(scattered, aim.mean[features], encoding.warp(values, features))
    points = (warped - columns.centre) / columns.spread

    if aim.correlation is None:
        _, sizes, axes = np.linalg.svd(columns.known[:, scattered], full_matrices=False)
        sizes = sizes / np.sqrt(model.n_samples)
    else:
        own = np.isin(target.scattered, features)
        sizes, axes = np.linalg.eigh(aim.correlation[np.ix_(own, own)])
        sizes, axes = np.sqrt(sizes.clip(0)), axes.T
    root = np.zeros((len(sizes), len(features)))
    root[:, scattered] = sizes[:, None] * axes * (aim.std[features] / columns.spread)[scattered]

    scatter = np.vstack([points / np.sqrt(len(points)), root])
    inward, directions, left_over = _expressed(columns, columns.loadings, scatter)
    level_directions = (
        encoding.discrete_directions if encoding.enforcer else np.empty((0, model.nu))
    )
    moves, noise = (
        directions - directions @ level_directions.T @ level_directions,
        columns.errors[:, None] * inward,
    )
    variances, turn = np.linalg.eigh(bandwidth**2 * moves @ moves.T + noise.T @ noise)
    turn = turn / np.sqrt(variances.clip((_LEAST_WIDTH * bandwidth) ** 2))
    root, given = root @ inward @ turn, ~is_discrete(model)[features]
    level_indicators, level_log_weights = level_selection(model, target)
    law = CalibratedLaw(
        bandwidth=bandwidth,
        level_directions=level_directions,
        directions=turn.T @ directions,
        points=points @ inward @ turn,
        root=np.linalg.qr(root).R if root.any() else root[:0],
        noise=np.linalg.qr(noise @ turn).R,
        level_indicators=level_indicators,
        level_log_weights=level_log_weights,
        given=features[given],
        values=np.where(columns.errors > 0, np.nan, values)[:, given],
        log_weights=np.zeros(model.n_samples),
        shift=np.zeros(model.nu),
    )
    return law, left_over


def _expressed(
    columns: StandardColumns, loadings: Matrix, scatter: Matrix
) -> tuple[Matrix, Matrix, Matrix]:
    """The map from the columns to the directions that they fix, those directions, and what is left
    over in each column: of the target, whose squares are those of `scatter`, and of the data.

    A stated error says how far weak directions can be trusted. They are then kept too, while they
    stand above what the PCA cut off.
    """
    left, sizes, directions = np.linalg.svd(loadings, full_matrices=False)
    count = int((np.square(sizes)[::-1].cumsum() > _LEFT_OUT * len(loadings)).sum())
    if columns.has_errors:
        count = max(count, int((sizes**2 > columns.lost.sum() + 1e-12 * len(loadings)).sum()))
    missed = np.square(scatter - scatter @ left[:, :count] @ left[:, :count].T).sum(axis=0)
    loose = np.square(left * sizes)[:, count:].sum(axis=1) + columns.lost.clip(0)
    return left[:, :count] / sizes[:count], directions[:count], np.sqrt([missed, loose])


def _tilted(
    model: Model, aim: Aim, law: CalibratedLaw, columns: StandardColumns
) -> tuple[CalibratedLaw, Matrix]:
    """`law` times the exponential of a linear function, so that the columns get their means."""
    kept = np.eye(model.nu) - law.directions.T @ law.gain  # of a draw, by its measurement
    covariance = law.bandwidth**2 * law.free(np.eye(model.nu)) @ kept
    gap = (aim.mean[columns.features] - columns.centre) / columns.spread
    gap -= columns.loadings @ (law.points.mean(axis=0) @ law.gain)
    inward, directions, left_over = _expressed(columns, columns.loadings @ kept.T, gap[None])
    slopes, noise = inward.T @ columns.loadings, columns.errors[:, None] * inward
    # The ridge bounds the tilt where a mean lies on a level's end, or is beyond reach.
    curvature = slopes @ covariance @ slopes.T + noise.T @ noise + 1e-6 * np.eye(len(slopes))
    places = law.centres(model.eta) @ directions.T
    exponents = np.vstack(list(some_exponents(law, model.eta)))
    theta = _multipliers(
        exponents - exponents.max(axis=1)[:, None], places, curvature, gap @ inward
    )
    return replace(law, log_weights=places @ theta, shift=theta @ slopes @ covariance), left_over


def _multipliers(exponents: Matrix, places: Matrix, curvature: Matrix, goal: Vector) -> Vector:
    """Damped Newton on the dual, which is strictly convex, so it has a minimum for any goal."""

    def dual(theta: Vector) -> float:
        mixture = logsumexp(exponents + places @ theta, axis=1).mean()
        return float(mixture + theta @ (curvature @ theta / 2 - goal))

    theta = np.zeros(len(goal))
    for _ in range(200):
        weights = softmax(exponents + places @ theta, axis=1)
        means = weights @ places
        slope = means.mean(axis=0) + curvature @ theta - goal
        spread = (places.T * weights.mean(axis=0)) @ places - means.T @ means / len(means)
        step, here = -np.linalg.solve(spread + curvature, slope), dual(theta)
        if -slope @ step <= 1e-12 * max(1.0, abs(here)):
            break
        while dual(theta + step) > here + slope @ step / 4 and np.abs(step).max() > 1e-14:
            step /= 2
        theta = theta + step
    return theta
