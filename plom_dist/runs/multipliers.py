"""The multipliers that keep the data's mean and variance.

The potential is tilted by a linear and a quadratic form in each point u, after Soize and Ghanem's
later work. The multipliers solve E[u] = 0 and E[u²] = 1 over all the learned points, by Broyden's
method. Every iteration runs the same seeds, so that the moments are a smooth function of them.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from plom_dist import checks
from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry, pieces
from plom_dist.chains.isde.sampler import ChainOverflow, Isde
from plom_dist.chains.seeds import Purpose
from plom_dist.errors import PlomError
from plom_dist.method.arrays import Array, Matrix, Vector, one_blas_thread
from plom_dist.method.dynamics import Constraint, Tilt
from plom_dist.method.model import Model
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds
from plom_dist.runs.options import ChainOptions, where

# A few chains bring the root-mean-square error of the moments down to the rough value. They would
# leave fresh chains up to 5% off, so many more take it to the final one: enough that no moment's
# standard error is above _SAMPLING_ERROR.
_FEW_CHAINS, _ROUGH_ERROR = 32, 1e-2
_MANY_CHAINS, _FINAL_ERROR = (512, 16_384), 2e-3
_SAMPLING_ERROR = 3.5e-3
_WORST_ERROR = 7e-3  # of any one moment, at the end
_LARGEST_MOVE = 0.3
_MOST_MULTIPLIERS = 5000


def solve(model: Model, block: Block, options: ChainOptions) -> Constraint:
    """The constraint for the order, the horizon and the seed of `block`."""
    most, full = checks.count(options["max_iterations"], "max_iterations"), options["covariance"]
    moments, geometry = _Moments.of(model.nu, covariance=full), Geometry.of(model, block.m)
    job = Job(shape=(block.m, model.nu), reduce=partial(_chain_errors, moments=moments))
    with Rounds(geometry, job, label="Constraining", **where(options)) as rounds:
        found = _Solve(rounds, replace(block, purpose=Purpose.CONSTRAINT), moments, most)
        found.run(geometry)
    steps, dynamics = block.horizons[-1], cast(Isde, block.sampler).dynamics
    return Constraint(
        found.tilt, steps, dynamics, bool(full), block.seed, found.iterations, found.error
    )


@dataclass(frozen=True)
class _Moments:
    """The constrained moments: each u_k, then u_i u_j for each pair in `rows` and `columns`."""

    nu: int
    rows: Array
    columns: Array

    @classmethod
    def of(cls, nu: int, *, covariance: bool) -> "_Moments":
        if covariance and nu * (nu + 3) // 2 > _MOST_MULTIPLIERS:
            raise PlomError(
                f"The full covariance of nu = {nu} components takes more than {_MOST_MULTIPLIERS} "
                "multipliers. Leave `covariance` out, or raise `pca_tol`."
            )
        return cls(nu, *(np.triu_indices(nu) if covariance else np.diag_indices(nu)))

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

    def first_jacobian(self, points: Matrix) -> Matrix:
        """Minus the covariance of the moments, which is exact for stationary chains at m = N."""
        values = np.hstack([points, points[:, self.rows] * points[:, self.columns]])
        return -np.cov(values, rowvar=False)


def _chain_errors(
    states: Array, geometry: Geometry, block: Block, *, moments: _Moments
) -> tuple[Matrix, Array | None]:
    """Each chain's errors, so that the master's sum does not depend on the blocks.

    The first iteration, which has no tilt, also returns its states for the Jacobian.
    """
    with one_blas_thread():
        errors = [moments.errors(geometry.whitened(piece)) for piece in pieces(states, 8)]
    return np.concatenate(errors), None if cast(Isde, block.sampler).tilt else states


class _Solve:
    """Broyden's iteration, on the inverse of the Jacobian."""

    def __init__(self, rounds: Rounds, block: Block, moments: _Moments, most: int) -> None:
        self._rounds, self._block, self._moments, self._most = rounds, block, moments, most
        self._multipliers = np.zeros(len(moments))
        self.iterations, self.error, self._least_error = 0, np.inf, np.inf

    @property
    def tilt(self) -> Tilt:
        return self._moments.tilt(self._multipliers)

    def run(self, geometry: Geometry) -> None:
        errors, states = self._measure(_FEW_CHAINS, None)
        points = np.concatenate(geometry.whitened(np.concatenate(states)))
        with one_blas_thread():
            self._inverse = np.linalg.pinv(self._moments.first_jacobian(points), hermitian=True)
        errors = self._iterate(errors, _ROUGH_ERROR, np.inf)
        needed = errors.var(axis=0, ddof=1).max() / _SAMPLING_ERROR**2
        errors, _ = self._measure(int(np.clip(needed, *_MANY_CHAINS)), self.tilt)
        self._iterate(errors, _FINAL_ERROR, _WORST_ERROR)

    def _iterate(self, errors: Matrix, tolerance: float, worst: float) -> Matrix:
        while self.error >= tolerance or np.abs(errors.mean(axis=0)).max() >= worst:
            if self.iterations >= self._most:
                raise self._failure("it ran out of iterations")
            before = errors.mean(axis=0)
            with one_blas_thread():
                move = -self._inverse @ before
            if not np.abs(move).max() > 0:
                raise self._failure("the moments no longer respond to the multipliers")
            move *= min(1.0, _LARGEST_MOVE / np.abs(move).max())
            self._multipliers = self._multipliers + move
            errors, _ = self._measure(len(errors), self.tilt)
            with one_blas_thread():
                change, row = errors.mean(axis=0) - before, move @ self._inverse
                if scale := row @ change:
                    self._inverse += np.outer(move - self._inverse @ change, row / scale)
        return errors

    def _measure(self, chains: int, tilt: Tilt | None) -> tuple[Matrix, tuple[Array, ...]]:
        sampler = replace(cast(Isde, self._block.sampler), tilt=tilt)
        self._rounds.add(replace(self._block, chains=range(chains), sampler=sampler))
        try:
            parts, states = zip(*(result for _, result in self._rounds), strict=True)
        except ChainOverflow as overflow:
            raise self._failure("a chain overflowed") from overflow
        errors = np.concatenate(parts)
        self.iterations += 1
        self.error = float(np.sqrt(np.mean(errors.mean(axis=0) ** 2)))
        self._least_error = min(self._least_error, self.error)
        self._rounds.meter.label = (
            f"Constraining (error {self.error:.2g} after {self.iterations} iterations)"
        )
        return errors, states

    def _failure(self, reason: str) -> PlomError:
        return PlomError(
            f"The constraints did not converge: {reason}. After {self.iterations} iterations the "
            f"root-mean-square error of the moments is {self.error:.3g} (at best "
            f"{self._least_error:.3g}), and it must be below {_FINAL_ERROR:g}. Raise "
            "`max_iterations`, or `m`; or go back to the default steps and dynamics."
        )
