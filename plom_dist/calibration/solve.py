"""The law that is nearest to the learned one and agrees with a target, in closed form."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from plom_dist.calibration.target import Target
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.method.arrays import Array, Matrix, Vector, spreads
from plom_dist.method.calibration import CalibratedLaw, shrunk
from plom_dist.method.model import Model, column_rules, encoding_of

# Directions that hold this share of the measured features' variance are left out. Along them, noise
# and what the PCA cut off would be blown up, and would spoil the features that were not measured.
_LEFT_OUT = 1e-3
_PLAUSIBLE = 9.0  # a mean square in the whitened space, where the data's is 1
_PROBES, _PROBED_PAIRS = 500, 2e7
_NARROWER = 2.0 ** -(np.arange(17) / 4)


class Aim(NamedTuple):
    """A Target's means, spreads and correlations, on the scale that is learned."""

    mean: Vector
    std: Vector
    correlation: Matrix | None


class Solved(NamedTuple):
    law: CalibratedLaw
    unexpressed: Vector  # for each feature, in its standard deviations; NaN if not measured


class _Columns:
    """Some features, standardized on the scale that is learned. Each label is a column."""

    def __init__(self, model: Model, features: Array) -> None:
        self._encoding, self._features, rules = encoding_of(model), features, column_rules(model)
        labels = [rules[k].values if rules[k].kind == "category" else (np.nan,) for k in features]
        self.places = np.repeat(np.arange(len(features)), list(map(len, labels)))
        self.owners, self._labels = features[self.places], np.array(sum(labels, ()))
        known = self._marked(self._encoding.warp(model.data[:, features], features))
        self._centre, self.spread = known.mean(axis=0), spreads(known)
        self.known = (known - self._centre) / self.spread * self._encoding.varying[self.owners]
        self.loadings = self.known.T @ model.eta / (model.n_samples - 1)

    def standardized(self, warped: Matrix) -> Matrix:
        return (self._marked(warped) - self._centre) / self.spread

    def errors(self, target: Target, warped: Matrix) -> Vector:
        """Under a logarithm, an error counts relative to the values that were measured."""
        typical = self._encoding.unwarp(warped.mean(axis=0), self._features)
        relative = np.where(self._encoding.logged[self._features], typical, 1.0)
        return np.nan_to_num(target.error[self._features] / relative)[self.places] / self.spread

    def _marked(self, values: Matrix) -> Matrix:
        values = values[:, self.places]
        return np.where(np.isnan(self._labels), values, values == self._labels)


def bandwidth_of(model: Model) -> float:
    """s_hat, or less if that makes rows that are left out likelier, as on a thin manifold."""
    eta, widths = np.unique(model.eta.round(9), axis=0), model.s_hat * _NARROWER
    probes = generator(0, Purpose.PILOT).permutation(len(eta))[: _probe_count(len(eta))]
    inner, squares = eta[probes] @ eta.T, np.square(eta).sum(axis=1)
    inner[np.arange(len(probes)), probes] = -np.inf
    best, chosen = -np.inf, model.s_hat
    for width in widths:
        shrink = np.sqrt(1 - width**2)
        exponents = shrink * inner - (shrink**2 * squares + squares[probes, None]) / 2
        score = logsumexp(exponents / width**2, axis=1).mean() - model.nu * np.log(width)
        if score < best:
            break
        best, chosen = score, float(width)
    return chosen


def solve(model: Model, target: Target, aim: Aim, bandwidth: float) -> Solved:
    law, squares = _with_given_law(model, target, aim, bandwidth)
    if len(free := np.setdiff1d(target.stated, target.scattered)):
        law, squares[free] = _tilted(model, target, aim, law, free)
    return Solved(law, np.sqrt(squares))


def some_measurements(law: CalibratedLaw, n_samples: int) -> Matrix:
    """Enough to stand for them all, always the same ones."""
    rng, most = generator(0, Purpose.PILOT), _probe_count(n_samples)
    if not len(law.root):
        return law.points[rng.permutation(len(law.points))[:most]]
    return law.measurements(rng, most)[0]


def _probe_count(n_samples: int) -> int:
    return int(min(_PROBES, _PROBED_PAIRS / n_samples))


def _with_given_law(
    model: Model, target: Target, aim: Aim, bandwidth: float
) -> tuple[CalibratedLaw, Vector]:
    """For the observed rows, and the means with spreads. Also the squares that are unexpressed."""
    observed, scattered = target.observed, target.scattered
    columns = _Columns(model, np.concatenate([observed, scattered]))
    rows = encoding_of(model).warp(target.rows, observed)
    warped = np.hstack([rows, np.tile(aim.mean[scattered], (len(rows), 1))])
    points, errors = columns.standardized(warped), columns.errors(target, warped)

    own = columns.places >= len(observed)
    if aim.correlation is None:
        _, sizes, axes = np.linalg.svd(columns.known[:, own], full_matrices=False)
        sizes = sizes / np.sqrt(model.n_samples)
    else:
        sizes, axes = np.linalg.eigh(aim.correlation)
        sizes, axes = np.sqrt(sizes.clip(0)), axes.T
    root = np.zeros((len(sizes), len(own)))
    root[:, own] = sizes[:, None] * axes * aim.std[scattered] / columns.spread[own]

    scatter = np.vstack([points / np.sqrt(len(points)), root])
    inward, directions = _expressed(columns, columns.loadings, scatter, errors, target)
    missed = np.square(scatter - scatter @ inward @ directions @ columns.loadings.T).sum(axis=0)
    squares = np.full(model.n_features, np.nan)
    np.fmax.at(squares, columns.owners, missed)

    noise, turn = np.linalg.eigh((inward.T * errors**2) @ inward)
    root = root @ inward @ turn
    law = CalibratedLaw(
        bandwidth=bandwidth,
        directions=turn.T @ directions,
        points=points @ inward @ turn,
        root=np.linalg.qr(root).R if root.any() else root[:0],
        noise=noise.clip(0),
        log_weights=np.zeros(model.n_samples),
        shift=np.zeros(model.nu),
    )
    return law, squares


def _expressed(
    columns: _Columns, loadings: Matrix, scatter: Matrix, errors: Vector, target: Target
) -> tuple[Matrix, Matrix]:
    """The map from the columns to the directions that they fix, and those directions.

    A stated error says how far the weak directions can be trusted. They are then kept too, while
    they stand above what the PCA cut off, and the target is plausible along them.
    """
    left, sizes, directions = np.linalg.svd(loadings, full_matrices=False)
    whole = np.square(columns.known).mean(axis=0).sum()
    count = int((np.square(sizes)[::-1].cumsum() > _LEFT_OUT * whole).sum())
    if not np.isnan(target.error[columns.owners]).all():
        lost = columns.known.var(axis=0, ddof=1).sum() - np.square(columns.loadings).sum()
        seen, noise = np.square(scatter @ left).sum(axis=0), errors**2 @ np.square(left)
        sound = (sizes**2 > lost + 1e-12 * whole) & (seen < _PLAUSIBLE * (sizes**2 + noise))
        count += int(sound[count:].cumprod().sum())
    return left[:, :count] / sizes[:count], directions[:count]


def _tilted(
    model: Model, target: Target, aim: Aim, law: CalibratedLaw, features: Array
) -> tuple[CalibratedLaw, Vector]:
    """`law` times the exponential of a linear function, so that `features` get their means."""
    columns, warped, h = _Columns(model, features), aim.mean[None, features], law.bandwidth
    pulled = (law.gain * law.points.mean(axis=0)) @ law.directions
    gap = columns.standardized(warped) - columns.loadings @ pulled
    # The share of each Gaussian's width that the measurements leave free.
    free = np.eye(model.nu) - (law.directions.T * (1 - np.sqrt(1 - law.gain))) @ law.directions
    errors, loadings = columns.errors(target, warped), columns.loadings @ free
    inward, directions = _expressed(columns, loadings, gap, errors, target)
    places = shrunk(model.eta, h) @ free @ directions.T
    curvature = h**2 * np.eye(len(directions)) + (inward.T * errors**2) @ inward
    exponents = np.vstack(list(law.exponents(model.eta, some_measurements(law, len(places)))))
    theta = _multipliers(exponents, places, curvature, (gap @ inward)[0])
    missed = (gap - gap @ inward @ directions @ loadings.T)[0]
    return replace(
        law, log_weights=places @ theta, shift=h**2 * theta @ directions @ free
    ), missed**2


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


def carriers(law: CalibratedLaw, eta: Matrix) -> float:
    """How many originals carry the answer: 1 over the sum of their squared shares."""
    slabs = law.exponents(eta, measured := some_measurements(law, len(eta)))
    shares = sum(softmax(x, axis=1).sum(axis=0) for x in slabs) / len(measured)
    return float(1 / np.square(shares).sum())


def strays(law: CalibratedLaw, eta: Matrix) -> Array:
    """Whether each measurement is further from the originals than they are from each other."""
    if not len(law.directions):
        return np.zeros(1, bool)
    unit = np.sqrt(law.gain)
    known = np.unique(eta.round(9), axis=0) @ law.directions.T * unit
    probes = known[generator(0, Purpose.PILOT).permutation(len(known))[: _probe_count(len(eta))]]
    usual = np.quantile(np.partition(cdist(probes, known), 1, axis=1)[:, 1], 0.99)
    measured = some_measurements(law, len(eta)) if len(law.root) else law.points
    parts = np.array_split(measured * unit, 1 + len(measured) // _probe_count(len(eta)))
    # Among many rows, some are bound to lie further out.
    far = max(1.0, 1.5 * usual) * (1 + np.log10(len(law.points)) / 4)
    return np.concatenate([cdist(x, known).min(axis=1) for x in parts]) > far
