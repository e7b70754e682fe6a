"""Probabilities and quantiles of a far tail, by adaptive importance sampling.

A model's points are taken as normal scores. They are drawn from normal laws about a few centres,
which move into the tail round by round, as in the cross-entropy method. Each plausible model moves
its own, since its trend may fail where the best one does not.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import vq
from scipy.special import logsumexp, ndtr, ndtri, softmax
from scipy.stats import qmc

from plom_dist.answers.statements import Statement
from plom_dist.arrays import Array, Matrix, Vector

FARTHEST = 7.5  # normal scores, beyond which a chance is lost to rounding
SMALLEST = 1e-12  # a probability that scores within that can show
_WIDE = 2.5  # the spread of the first points, some of which then lie in every tail
_OF_WIDE, _OF_PLAIN = 0.1, 0.05  # shares that stay so: to find another tail, and to cap the weights
_POINTS, _ELITE, _CENTRES = 2**11, 100, 10
_MOVES = 10  # of k-means' centres, which need only be roughly placed
_MOST_ROUNDS, _IN_THE_TAIL = 15, 2  # the second once the tail is reached
_EFFECTIVE = 30  # points that place the centres: with fewer, they would follow a few lucky ones

Values = Callable[[Matrix], Vector]  # a statement's, at points of the unit cube


class Proposal(NamedTuple):
    centres: Matrix
    spreads: Vector
    shares: Vector

    @classmethod
    def wide(cls, dimension: int) -> "Proposal":
        return cls(np.zeros((2, dimension)), np.array([1.0, _WIDE]), np.array([0.2, 0.8]))

    @classmethod
    def about(cls, scores: Matrix, weights: Vector, rng: np.random.Generator) -> "Proposal":
        """A small cluster gets more than its share, so that it is not lost."""
        picked = scores[rng.choice(len(scores), 4 * _ELITE, p=weights)]
        first = rng.permutation(np.unique(picked, axis=0))[:_CENTRES]
        centres, labels = _clusters(picked, first)
        shares = np.sqrt(np.bincount(labels, minlength=len(centres)))
        centres, shares = centres[shares > 0], shares[shares > 0] / shares.sum()
        return cls(
            np.vstack([np.zeros((2, scores.shape[1])), centres]),
            np.r_[1.0, _WIDE, np.ones(len(centres))],
            np.r_[_OF_PLAIN, _OF_WIDE, (1 - _OF_PLAIN - _OF_WIDE) * shares],
        )

    @classmethod
    def joined(cls, parts: Sequence["Proposal"]) -> "Proposal":
        """Each gives as many points."""
        every = cls(*map(np.concatenate, zip(*parts, strict=True)))
        return every._replace(shares=every.shares / len(parts))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Matrix, Vector]:
        """Normal scores, and their log weights."""
        dimension = self.centres.shape[1]
        u = qmc.Sobol(1 + dimension, rng=rng).random(count) + 2.0**-31
        which = np.searchsorted(self.shares.cumsum()[:-1], u[:, 0])
        scores = self.centres[which] + self.spreads[which, None] * ndtri(u[:, 1:])
        own = np.vecdot(scores, scores)[:, None]
        squares = own - 2 * scores @ self.centres.T + np.vecdot(self.centres, self.centres)
        each = (
            np.log(self.shares) - dimension * np.log(self.spreads) - squares / self.spreads**2 / 2
        )
        return scores, -own[:, 0] / 2 - logsumexp(each, axis=1)


class FarTail(NamedTuple):
    statement: Statement
    sign: float  # 1 if the tail is that of the greatest values, and else -1

    @classmethod
    def of(cls, statement: Statement, values: Vector) -> "FarTail":
        upper = statement.of(values) < 0.5 if statement.kind == "P" else statement.level > 0.5
        return cls(statement, 1.0 if upper else -1.0)

    def answer(self, values: Vector, logs: Vector) -> float:
        """On the statement's stabilized scale."""
        if self.statement.kind != "P":
            return self.sign * self._edge(self.sign * values, logs)
        share = min(float(np.exp(logs)[self.sign * values > 0].sum()) / len(values), 1.0)
        return float(np.arcsin(np.sqrt(share if self.sign > 0 else 1 - share)))

    def deciding(self, scores: Matrix, values: Vector, logs: Vector) -> Matrix:
        """Some points of the unit cube that stand for the tail."""
        inside = np.flatnonzero(self.sign * values > self._edge(self.sign * values, logs))
        if len(inside):
            inside = np.random.default_rng(0).choice(inside, _POINTS, p=softmax(logs[inside]))
        return in_cube(scores[inside])

    def adapted(self, proposal: Proposal, values_at: Values, rng: np.random.Generator) -> Proposal:
        reached = 0
        for _ in range(_MOST_ROUNDS):
            scores, logs = proposal.draw(_POINTS, rng)
            within = np.abs(scores).max(axis=1) < FARTHEST
            depths = np.where(within, self.sign * values_at(in_cube(scores)), -np.inf)
            inside = depths > self._edge(depths, logs)
            reached += inside.sum() >= _ELITE
            elite = inside if inside.sum() >= _ELITE else np.argsort(-depths)[:_ELITE]
            proposal = Proposal.about(scores[elite], _tempered(logs[elite]), rng)
            if reached == _IN_THE_TAIL:
                break
        return proposal

    def _edge(self, depths: Vector, logs: Vector) -> float:
        """The depth at which the tail begins."""
        if self.statement.kind == "P":
            return 0.0
        order, level = np.argsort(-depths), self.statement.level
        shares = np.exp(logs[order]).cumsum() / len(depths)
        return float(
            depths[order][shares.searchsorted(min(level, 1 - level)).clip(max=len(order) - 1)]
        )


def _clusters(points: Matrix, centres: Matrix) -> tuple[Matrix, Array]:
    """By k-means. SciPy's warns of an empty cluster, which threads cannot safely silence."""
    for _ in range(_MOVES):
        labels = vq(points, centres)[0]
        for k in np.unique(labels):
            centres[k] = points[labels == k].mean(axis=0)
    return centres, labels


def in_cube(scores: Matrix) -> Matrix:
    return ndtr(scores.clip(-FARTHEST, FARTHEST))


def _tempered(logs: Vector) -> Vector:
    """The weights, to the greatest power that leaves enough of them effective."""
    rivals = (softmax(power * logs) for power in (*0.8 ** np.arange(20), 0))
    return next(x for x in rivals if 1 / (x @ x) >= _EFFECTIVE)
