"""A rare branch of a response: the few rows that leave its trend, as a buckled beam's do.

They are too few for a trend of their own. So a run on the branch departs from the trend as one of
them did. Its chance is logistic in the inputs and in the trend, as far as the rows show that.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, softmax

from plom_dist.arrays import Array, Frozen, Matrix, Vector, spreads
from plom_dist.columns.logarithms import Logarithms

# Priors of the slopes in log odds for a spread, of an input and of the trend: from a chance that is
# the same everywhere to a sharp threshold. Each is as likely as any other, but for the first.
_PRIORS = ((1e-3, 1e-3), (1e-3, 3.0), (1.0, 3.0), (3.0, 3.0), (1e-3, 10.0), (2.0, 10.0), (8.0, 8.0))
_FOR_CONSTANT = 3.0  # in log evidence, so that chance seldom makes failed runs seem to have a cause
_OFFSET = 30.0  # its prior allows any threshold
_PROPOSED, _KEPT, _FREEDOM = 4000, 32, 5  # draws of the odds; Student's, for the posterior's skew
_ITERATIONS = 30
_ALONE = 0.25  # the doubt about a single departure, as a share of it: that of a guess


@dataclass(frozen=True, eq=False)
class Branch(Frozen):
    logarithms: Logarithms
    departures: Matrix  # (rows, columns), after those
    odds: Matrix  # (1 + features, draws): from their posterior

    @classmethod
    def of(
        cls, usual: Matrix, features: Matrix, trend: Matrix, values: Matrix, logs: Logarithms
    ) -> "Branch":
        """`usual` are the features of the other rows. The last feature is the trend."""
        if not (logs.size(np.vstack([values, trend])) > 0).all():
            logs = Logarithms.none(values.shape[1])
        both, on_branch = np.vstack([usual, features]), np.repeat([0, 1], [len(usual), len(trend)])
        centre, spread = both.mean(axis=0), spreads(both)
        odds = _posterior(np.insert((both - centre) / spread, 0, 1, axis=1), on_branch)
        slopes = odds[1:] / spread[:, None]
        odds = np.vstack([odds[0] - centre @ slopes, slopes])
        return cls(logs, logs.apply(values) - logs.apply(trend), odds)

    def plausible(self, rng: np.random.Generator) -> "Branch":
        count, departures = len(self.departures), self.departures
        doubt = departures.std(axis=0, ddof=1) if count > 1 else _ALONE * np.abs(departures[0])
        return replace(
            self,
            departures=departures + doubt * rng.standard_normal() / np.sqrt(count),
            odds=self.odds[:, [rng.integers(self.odds.shape[1])]],
        )

    def chances(self, features: Matrix) -> Vector:
        return expit(self.odds[0] + features @ self.odds[1:]).mean(axis=1)

    def applied(self, values: Array, chances: Array, u: Array) -> Array:
        """`u` also picks the row, so responses that share it leave their trends together."""
        places = u / chances.clip(1e-300)
        shape = np.broadcast_shapes(values.shape, (*places.shape, 1))
        values = np.array(np.broadcast_to(values, shape))
        taken = (places := np.broadcast_to(places, shape[:-1])) < 1
        departures = self.departures[(places[taken] * len(self.departures)).astype(int)]
        with np.errstate(divide="ignore"):
            values[taken] = self.logarithms.undo(self.logarithms.apply(values[taken]) + departures)
        return values


def _posterior(x: Matrix, marks: Array) -> Matrix:
    """Under the prior of the greatest evidence, by importance sampling about the mode."""
    priors = [np.array([_OFFSET, *[each] * (x.shape[1] - 2), last]) for each, last in _PRIORS]
    modes = [_mode(x, marks, prior) for prior in priors]
    best = int(np.argmax([e + _FOR_CONSTANT * (k == 0) for k, (e, *_) in enumerate(modes)]))
    (_, mode, root), rng = modes[best], np.random.default_rng(0)
    z = rng.standard_normal((len(mode), _PROPOSED))
    z /= np.sqrt(rng.chisquare(_FREEDOM, _PROPOSED) / _FREEDOM)
    draws = mode[:, None] + root @ z
    proposal = -(_FREEDOM + len(mode)) / 2 * np.log1p(np.square(z).sum(axis=0) / _FREEDOM)
    weights = softmax(_log_posterior(x, marks, priors[best], draws) - proposal)
    # Evenly spaced in the share of rows that they put on the branch, which is what a risk rests on.
    order = expit(x @ draws).mean(axis=0).argsort()
    places = np.searchsorted(weights[order].cumsum(), (np.arange(_KEPT) + 0.5) / _KEPT)
    return draws[:, order[places]]


def _log_posterior(x: Matrix, marks: Array, prior: Vector, odds: Matrix) -> Vector:
    misfit = np.logaddexp(0, (1 - 2 * marks)[:, None] * (x @ odds)).sum(axis=0)
    return -misfit - np.square(odds / prior[:, None]).sum(axis=0) / 2


def _mode(x: Matrix, marks: Array, prior: Vector) -> tuple[float, Vector, Matrix]:
    """By Newton's method: Laplace's log evidence, the odds, and a root of their covariance."""
    odds, halves = np.zeros(len(prior)), 0.5 ** np.arange(6)
    for _ in range(_ITERATIONS):
        chances = expit(x @ odds)
        covariance = np.linalg.inv(x.T * chances * (1 - chances) @ x + np.diag(prior**-2))
        step = covariance @ (x.T @ (marks - chances) - odds / prior**2)
        heights = _log_posterior(x, marks, prior, odds[:, None] + np.outer(step, halves))
        odds = odds + step * halves[heights.argmax()]
        if np.abs(step).max() < 1e-3:
            break
    root = np.linalg.cholesky(covariance)
    return heights.max() + np.log(np.diag(root) / prior).sum(), odds, root
