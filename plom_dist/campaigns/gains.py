"""Which runs would most lower the trends' doubt where it counts.

The doubt at some points is the scatter of the plausible trends there. A run takes away the part
that goes with its own, whatever its result will be. So a whole batch can be chosen beforehand.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from plom_dist.arrays import Array, Matrix, Vector

_MOST_POINTS = 1500  # among which covariances are kept
_TOO_SURE = 2.0  # times its spread, that a trend may be off at an edge which it has not seen
_REPEAT = 1e-3  # standard deviations, within which a run is one that was made already


class Doubted(NamedTuple):
    """A quantity at the points of a pool."""

    draws: Matrix  # (plausible trends, points)
    variances: Vector  # of a prediction, which far from the rows is more than those show
    noise: Vector  # the variance of a run about the trend
    weights: Vector  # of each point's variance

    @classmethod
    def of(
        cls,
        draws: Matrix,
        best: Vector,
        variances: Vector,
        noise: Vector,
        logs: Vector,
        edge: float | None,
    ) -> "Doubted":
        """`logs` weigh the points by their law. With an `edge`, only the side of it counts."""
        draws = draws - draws.mean(axis=0)
        variances = np.maximum(variances, draws.var(axis=0)) + 1e-200
        if edge is not None:
            depths = np.abs(best - edge) / np.sqrt(_TOO_SURE**2 * variances + noise)
            logs = logs + log_ndtr(-depths) - np.log(variances + noise)
        weights = np.exp(logs - (logs + np.log(variances)).max())
        return cls(draws, variances, noise, weights / (weights @ variances))


def chosen_points(
    doubted: Sequence[Doubted],
    points: Matrix,
    known: Matrix,
    worth: Vector,
    count: int,
    rng: np.random.Generator,
) -> tuple[Array, float]:
    """Their places, and the share of the doubt's spread that they should leave.

    `points` and the `known` rows are standardized. `worth` scales each point's gain; 0 bars it.
    """
    spacing = cdist(points, known).min(axis=1)
    worth = worth * (spacing > _REPEAT)
    shares = np.mean([x.weights * x.variances for x in doubted], axis=0) + 1e-12
    # A sample of the pool, in which a point that counts for little stands for many.
    ranks = shares * (worth + 1e-9) / rng.random(len(shares))
    some = np.argsort(-ranks)[:_MOST_POINTS]
    stands_for = np.maximum(1, ranks[some[-1]] / (shares * (worth + 1e-9))[some]).clip(
        max=len(shares)
    )
    gaps, reach = cdist(points[some], points[some]), spacing[some] + _REPEAT
    # What the plausible trends leave out is shared about as far as the next row is away.
    squares = np.add.outer(reach**2, reach**2)
    near = np.exp(-np.square(gaps) / squares) * 2 * np.outer(reach, reach) / squares
    covariances, weights = [], [x.weights[some] * stands_for for x in doubted]
    for x in doubted:
        shown = x.draws[:, some].T @ x.draws[:, some] / len(x.draws)
        rest = np.sqrt((x.variances[some] - shown.diagonal()).clip(0))
        covariances.append(shown + np.outer(rest, rest) * near)
    before = sum(w @ c.diagonal() for w, c in zip(weights, covariances, strict=True))
    worth, picks = worth[some], list[int]()
    while len(picks) < count and worth.any():
        sizes = [
            c.diagonal().clip(0) + x.noise[some] + 1e-6 * x.variances[some]
            for c, x in zip(covariances, doubted, strict=True)
        ]
        gains = sum(
            w @ np.square(c) / size for w, c, size in zip(weights, covariances, sizes, strict=True)
        )
        picks.append(pick := int(np.argmax(np.where(worth > 0, gains * worth, -1))))
        worth = worth * (gaps[pick] > _REPEAT)
        for c, size in zip(covariances, sizes, strict=True):
            c -= np.outer(c[pick], c[pick] / size[pick])
    after = sum(w @ c.diagonal().clip(0) for w, c in zip(weights, covariances, strict=True))
    return some[picks], float(np.sqrt(after / before))
