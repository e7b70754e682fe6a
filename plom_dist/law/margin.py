"""One column's distribution, as its quantile function.

Between the values it is interpolated, and each tail is a generalized Pareto law. That assumes
little, so intervals rest on it. The best guess also leans on a standard law, if one fits.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from plom_dist.arrays import Frozen, Vector

_GRID = 100  # of a tail's shapes
_HEAVIEST = 0.5  # shape of a tail: a heavier one has no variance
_EVEN_ODDS = 0.02  # the p-value at which a standard law and the values count alike
_FEWEST = 20  # values from which one standard law can be told from another


class Tail(NamedTuple):
    """Excesses over a threshold, with the distribution 1 - (1 - theta x)^(-1 / shape)."""

    theta: float
    shape: float

    @classmethod
    def of(cls, excesses: Vector, rng: np.random.Generator | None, row_weight: float) -> "Tail":
        """By Zhang and Stephens (2009): the posterior's mean, or with `rng` a draw from it."""
        if not len(excesses := np.sort(excesses[excesses > 0])):
            return cls(1.0, 0.0)
        count, steps = len(excesses), np.sqrt(_GRID / (np.arange(_GRID) + 0.5))
        thetas = 1 / excesses[-1] + (1 - steps) / (3 * excesses[count // 4])
        thetas[thetas == 0] = 1e-9 / excesses[-1]
        shapes = np.log1p(-np.outer(thetas, excesses)).mean(axis=1)
        fits = row_weight * count * (np.log(-thetas / shapes) - shapes)
        chances = softmax(np.where(shapes <= max(_HEAVIEST, shapes.min()), fits, -np.inf))
        theta = rng.choice(thetas, p=chances) if rng else chances @ thetas
        spread = row_weight * count / rng.gamma(row_weight * count + 1) if rng else 1.0
        return cls(theta, float(np.log1p(-theta * excesses).mean() * spread))

    def excesses(self, chances: Vector, room: float) -> Vector:
        """Those that are passed with these chances, if none may exceed `room`."""
        if not (self.shape and room > 0):
            return np.zeros(len(chances))
        cut = (1 - self.theta * room) ** (-1 / self.shape) if self.theta * room < 1 else 0.0
        return -np.expm1(-self.shape * np.log(cut + chances * (1 - cut))) / self.theta


class StandardLaw(NamedTuple):
    """A uniform or a normal law, of the values or of their logarithms."""

    uniform: bool
    logged: bool
    centre: float
    spread: float
    trust: float = 0.0  # its share in the best guess

    @classmethod
    def of(cls, ordered: Vector) -> "StandardLaw":
        """The likeliest, trusted by the p-value of Anderson and Darling's test."""
        count, rivals = len(ordered), []
        for logged in (False, True)[: 1 + bool(ordered[0] > 0)]:
            x = np.log(ordered) if logged else ordered
            slope, span = x.mean() * logged, np.ptp(x)
            width, spread = float(span) * (count + 1) / (count - 1), span * (x / span).std(ddof=1)
            rivals.append((slope + np.log(width), cls(True, logged, x[0] + span / 2, width)))
            entropy = np.log(spread * np.sqrt(2 * np.pi * np.e))
            rivals.append((slope + entropy, cls(False, logged, x.mean(), spread)))
        law = min(rivals)[1]
        u = law.chances(ordered).clip(1e-12, 1 - 1e-12)
        misfit = -count - (2 * np.arange(count) + 1) @ np.log(u * (1 - u[::-1])) / count
        # Both lines go through Stephens's (1974) 5% and 1% points.
        p = min(1.0, np.exp(-1.2 * misfit if law.uniform else 1.29 - 5.71 * misfit))
        return law._replace(trust=p / (p + _EVEN_ODDS))

    def chances(self, values: Vector) -> Vector:
        x = ((np.log(values.clip(1e-300)) if self.logged else values) - self.centre) / self.spread
        return (x + 0.5).clip(0, 1) if self.uniform else ndtr(x)

    def values(self, u: Vector, walls: Vector) -> Vector:
        low, high = self.chances(walls)
        u = low + u * (high - low)
        x = self.centre + self.spread * (u - 0.5 if self.uniform else ndtri(u))
        return np.exp(x) if self.logged else x


@dataclass(frozen=True, eq=False)
class Margin(Frozen):
    knots: Vector  # the values between the two tails, ascending,
    chances: Vector  # and the distribution function there
    tails: tuple[Tail, Tail]
    walls: Vector  # which no value passes
    standard: StandardLaw | None

    @classmethod
    def of(
        cls,
        values: Vector,
        weights: Vector,
        walls: Vector,
        rng: np.random.Generator | None,
        row_weight: float,
    ) -> "Margin":
        """The best guess, or with `rng` a plausible one."""
        order, count = np.argsort(values, kind="stable"), len(values)
        values, weights = values[order], weights[order] / weights.sum()
        # As many values as Pareto-smoothed importance sampling takes for a tail.
        outer = min(max(int(min(count / 5, 3 * count**0.5)), 2), (count - 1) // 2)
        inner = slice(outer, count - outer)
        knots, chances = values[inner], (weights.cumsum() - weights / 2)[inner]
        tails = (
            Tail.of(knots[0] - values, rng, row_weight),
            Tail.of(values - knots[-1], rng, row_weight),
        )
        leans = rng is None and count >= _FEWEST and values[0] < values[-1]
        return cls(knots, chances, tails, walls, StandardLaw.of(values) if leans else None)

    def values(self, u: Vector) -> Vector:
        quantiles = np.interp(u, self.chances, self.knots)
        for end, sign, outside in ((0, -1, u), (-1, 1, 1 - u)):
            share = 1 - self.chances[end] if end else self.chances[end]
            some, room = outside < share, sign * (self.walls[end] - self.knots[end])
            quantiles[some] += sign * self.tails[end].excesses(outside[some] / share, room)
        if self.standard:
            quantiles += self.standard.trust * (self.standard.values(u, self.walls) - quantiles)
        return quantiles
