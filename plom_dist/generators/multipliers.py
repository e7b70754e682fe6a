"""The multipliers that keep the data's mean and variance.

The potential is tilted by a linear and a quadratic form in each point u, after Soize and Ghanem's
later work. The multipliers solve E[u] = 0 and E[u²] = 1 over all the learned points, by Broyden's
method. Every iteration runs the same seeds, so that the moments are a smooth function of them.
Each moment responds mostly to its own multiplier, so the Jacobian starts as a measured diagonal.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from plom_dist import checks
from plom_dist.arrays import Array, Matrix, Vector, one_blas_thread
from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry, pieces
from plom_dist.chains.isde.sampler import ChainOverflow, Isde
from plom_dist.chains.seeds import Purpose
from plom_dist.errors import PlomError
from plom_dist.generators.base import geometry_of
from plom_dist.method.dynamics import Tilt
from plom_dist.model import Model, component_labels
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds
from plom_dist.run_options import where

# A few chains bring the root-mean-square error of the moments down to the rough value. They would
# leave fresh chains up to 5% off, so many more take it to the final one: enough that no moment's
# standard error is above _SAMPLING_ERROR. A chain's own error falls as the root of N, so what
# counts is the points: a large table takes fewer chains.
_FEW_POINTS, _FEW_CHAINS, _ROUGH_ERROR = 16_000, (2, 32), 1e-2
_MANY_POINTS, _MANY_CHAINS, _FINAL_ERROR = 512_000, (4, 512), 2e-3
_SAMPLING_ERROR, _MOST_CHAINS = 3.5e-3, 16_384
_WORST_ERROR = 7e-3  # of any one moment, at the end
_MOST_DOUBT = 5e-4  # the standard error with which the few may stand in for the many
_PROBE, _SLOPE_RANGE = 0.1, 3.0
_LARGEST_MOVE = 0.3
_MOST_MULTIPLIERS = 5000


def solve(model: Model, block: Block, options: Any) -> tuple[Tilt, int, float]:
    """The tilt for the order, horizon and seed of `block`; the iterations; and the error left."""
    most, full = checks.count(options["max_iterations"], "max_iterations"), options["covariance"]
    moments = _Moments.of(component_labels(model), covariance=full)
    geometry = geometry_of(model, block.m)
    job = Job(shape=geometry.state_shape(block.m), reduce=partial(_chain_errors, moments=moments))
    with Rounds(geometry, job, label="Constraining", **where(options)) as rounds:
        found = _Solve(rounds, replace(block, purpose=Purpose.CONSTRAINT), moments, most)
        found.run(model.n_samples)
    return found.tilt, found.iterations, found.error


@dataclass(frozen=True)
class _Moments:
    """The constrained moments: each u_k, then u_i u_j for each pair in `rows` and `columns`."""

    nu: int
    rows: Array
    columns: Array

    @classmethod
    def of(cls, groups: Array, *, covariance: bool) -> "_Moments":
        """Components of different `groups` are independent already."""
        nu = len(groups)
        pairs = (
            np.nonzero(np.triu(groups[:, None] == groups)) if covariance else np.diag_indices(nu)
        )
        if covariance and nu + len(pairs[0]) > _MOST_MULTIPLIERS:
            raise PlomError(
                f"The full covariance of nu = {nu} components takes more than {_MOST_MULTIPLIERS} "
                "multipliers. Leave `covariance` out, or raise `pca_tol`."
            )
        return cls(nu, *pairs)

    def __len__(self) -> int:
        return self.nu + len(self.rows)

    def tilt(self, multipliers: Vector) -> Tilt:
        quadratic = np.zeros((self.nu, self.nu))
        quadratic[self.rows, self.columns] = multipliers[self.nu :]
        return Tilt(multipliers[: self.nu].copy(), (quadratic + quadratic.T) / 2)

    def errors(self, points: Array) -> Matrix:
        """By how much each chain's points, (chains, N, nu), miss each moment."""
        second = np.array([(u.T @ u)[self.rows, self.columns] for u in points]) / points.shape[1]
        return np.hstack([points.mean(axis=1), second - (self.rows == self.columns)])

    @property
    def is_square(self) -> Array:
        return np.append(np.zeros(self.nu, bool), self.rows == self.columns)

    def straightened(self, errors: Vector) -> Vector:
        """With logarithms of the squares, which are nearly linear in the multipliers."""
        return np.where(self.is_square, np.log(np.maximum(1 + errors, 1e-12)), errors)

    def slopes(self, of_means: Vector, of_squares: Vector) -> Vector:
        """The Jacobian's diagonal. A product u_i u_j responds half as much as a square."""
        mean = (of_squares[self.rows] + of_squares[self.columns]) / 2
        return np.append(of_means, np.where(self.rows == self.columns, mean, mean / 2))


def _chain_errors(states: Array, geometry: Geometry, block: Block, *, moments: _Moments) -> Matrix:
    """Each chain's errors, so that the master's sum does not depend on the blocks."""
    with one_blas_thread():
        errors = [moments.errors(geometry.whitened(piece)) for piece in pieces(states, 8)]
    return np.concatenate(errors)


class _Solve:
    """Broyden's iteration, on the inverse of the Jacobian."""

    def __init__(self, rounds: Rounds, block: Block, moments: _Moments, most: int) -> None:
        self._rounds, self._block, self._moments, self._most = rounds, block, moments, most
        self._multipliers = np.zeros(len(moments))
        self._many: Matrix | None = None  # the errors of all the chains, when they last ran
        self._misses: Vector = np.zeros(len(moments))
        self._is_inferred = False
        self.iterations, self.error, self._least_error = 0, np.inf, np.inf

    @property
    def tilt(self) -> Tilt:
        return self._moments.tilt(self._multipliers)

    def run(self, n_samples: int) -> None:
        self._few = int(np.clip(_FEW_POINTS // n_samples, *_FEW_CHAINS))
        self._measure()
        is_mean = np.arange(len(self._moments)) < self._moments.nu
        slopes = self._probe(is_mean), self._probe(self._moments.is_square)
        self._inverse = np.diag(1 / self._moments.slopes(*slopes))
        while self.error >= _ROUGH_ERROR:
            self._step()
        self._run_many(int(np.clip(_MANY_POINTS // n_samples, *_MANY_CHAINS)))
        # An error that is inferred from the few leaves room for the doubt.
        while (
            self.error >= _FINAL_ERROR - 2 * _MOST_DOUBT * self._is_inferred
            or np.abs(self._misses).max() >= _WORST_ERROR
        ):
            self._step()

    def _probe(self, which: Array) -> Vector:
        """The slopes of some moments, from one move of all their multipliers together."""
        size = _PROBE if self._misses[which].sum() > 0 else -_PROBE
        slopes = self._move(size * which)[which] / size
        if not (usual := np.median(slopes)) < 0:  # noise hides it: take a Gaussian's, about
            return np.full(len(slopes), -1.0)
        return slopes.clip(usual * _SLOPE_RANGE, usual / _SLOPE_RANGE)

    def _step(self) -> None:
        with one_blas_thread():
            move = -self._inverse @ self._moments.straightened(self._misses)
        if not np.abs(move).max() > 0:
            raise self._failure("the moments no longer respond to the multipliers")
        move *= min(1.0, _LARGEST_MOVE / np.abs(move).max())
        change = self._move(move)
        with one_blas_thread():
            row = move @ self._inverse
            if scale := row @ change:
                self._inverse += np.outer(move - self._inverse @ change, row / scale)

    def _move(self, move: Vector) -> Vector:
        """Change the multipliers, and return how the straightened moments change."""
        if self.iterations >= self._most:
            raise self._failure("it ran out of iterations")
        before, self._multipliers = self._misses, self._multipliers + move
        self._measure()
        return self._moments.straightened(self._misses) - self._moments.straightened(before)

    def _measure(self) -> None:
        """Once the many have run, the few tell how the moments changed since, if they agree."""
        few = self._errors(range(self._few))
        if self._many is None:
            return self._record(few.mean(axis=0))
        changes = few - self._many[: self._few]
        self._is_inferred = changes.var(axis=0, ddof=1).mean() / self._few < _MOST_DOUBT**2
        if self._is_inferred:
            return self._record(self._many.mean(axis=0) + changes.mean(axis=0))
        self._many = np.vstack([few, self._errors(range(self._few, len(self._many)))])
        return self._record(self._many.mean(axis=0))

    def _run_many(self, least: int) -> None:
        many = self._errors(range(least))
        needed = min(int(many.var(axis=0, ddof=1).max() / _SAMPLING_ERROR**2), _MOST_CHAINS)
        if needed > least:
            many = np.vstack([many, self._errors(range(least, needed))])
        self._many = many
        self._record(many.mean(axis=0))

    def _errors(self, chains: range) -> Matrix:
        sampler = replace(cast(Isde, self._block.sampler), tilt=self.tilt)
        self._rounds.add(replace(self._block, chains=chains, sampler=sampler))
        try:
            return np.concatenate([errors for _, errors in self._rounds])
        except ChainOverflow as overflow:
            raise self._failure("a chain overflowed") from overflow

    def _record(self, misses: Vector) -> None:
        self._misses, self.error = misses, float(np.sqrt(np.mean(misses**2)))
        self.iterations += 1
        self._least_error = min(self._least_error, self.error)
        self._rounds.meter.label = (
            f"Constraining (error {self.error:.2g} after {self.iterations} iterations)"
        )

    def _failure(self, reason: str) -> PlomError:
        return PlomError(
            f"The constraints did not converge: {reason}. After {self.iterations} iterations the "
            f"root-mean-square error of the moments is {self.error:.3g} (at best "
            f"{self._least_error:.3g}), and it must be below {_FINAL_ERROR:g}. Raise "
            "`max_iterations`, or `m`; or go back to the default steps and dynamics."
        )
