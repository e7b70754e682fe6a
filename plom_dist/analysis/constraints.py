"""`constrain`: the multipliers that keep the data's mean and variance.

The potential is tilted by a linear and a quadratic form in each point u, after Soize and Ghanem's
later work. The multipliers solve E[u] = 0 and E[u²] = 1 over all the learned points, by Broyden's
method. Every iteration runs the same seeds, so that the moments are a smooth function of them.
"""

from dataclasses import dataclass, replace

import numpy as np

from plom_dist import checks
from plom_dist.analysis.settings import check_model, chosen_seed, geometry_for, sampling_block
from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.seeds import Purpose
from plom_dist.errors import PlomError
from plom_dist.method.arrays import Array, Matrix, Vector, one_blas_thread
from plom_dist.method.dynamics import Constraint, Dynamics, Tilt
from plom_dist.method.model import Model
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds

# The chains of each stage, and the root-mean-square error of the moments at which it ends.
_STAGES = ((32, 1e-2), (512, 2e-3))
_WORST_ERROR = 1e-2  # of any one moment, at the end
_LARGEST_MOVE = 0.3
_MOST_MULTIPLIERS = 5000


def constrain(
    model: Model,
    *,
    m: int | None = None,
    steps: int | None = None,
    dynamics: Dynamics | None = None,
    seed: int | None = None,
    covariance: bool = False,
    max_iterations: int = 200,
    workers: int | None = None,
    progress: bool = False,
) -> Model:
    """A Model whose learned samples keep the mean and the variance of the whitened data.

    m, steps, dynamics: what to solve for. They become the new Model's defaults, and no others
        can be used with it.
    seed: of the solve, whose chains are independent of those that are sampled later.
    covariance: also keep the whitened components uncorrelated.
    max_iterations: a solve that has not converged by then is an error.
    """
    max_iterations = checks.count(max_iterations, "max_iterations")
    if solved := check_model(model)._constraint:
        steps = solved.steps if steps is None and dynamics is None else steps
        dynamics = dynamics or solved.dynamics
        model = model._unconstrained()
    block = sampling_block(model, realizations=1, m=m, steps=steps, dynamics=dynamics)
    block = replace(block, seed=chosen_seed(seed), purpose=Purpose.CONSTRAINT)
    moments = _Moments.of(model.nu, covariance=bool(covariance))

    geometry, job = geometry_for(model, block.m), Job(shape=(block.m, model.nu))
    with Rounds(geometry, job, workers=workers, label="Constraining", progress=progress) as rounds:
        tilt, iterations, error = _solve(rounds, geometry, block, moments, max_iterations)
    constraint = Constraint(
        tilt=tilt,
        steps=block.horizons[-1],
        dynamics=block.dynamics,
        covariance=bool(covariance),
        seed=block.seed,
        iterations=iterations,
        error=error,
    )
    given = model._m_given or block.m != model.m
    return replace(model, m=block.m, _m_given=given, _constraint=constraint)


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
                "multipliers. Leave covariance out, or raise pca_tol."
            )
        return cls(nu, *(np.triu_indices(nu) if covariance else np.diag_indices(nu)))

    def __len__(self) -> int:
        return self.nu + len(self.rows)

    def tilt(self, multipliers: Vector) -> Tilt:
        quadratic = np.zeros((self.nu, self.nu))
        quadratic[self.rows, self.columns] = multipliers[self.nu :]
        return Tilt(multipliers[: self.nu].copy(), (quadratic + quadratic.T) / 2)

    def errors(self, points: Matrix) -> Vector:
        second = points.T @ points / len(points) - np.eye(self.nu)
        return np.concatenate([points.mean(axis=0), second[self.rows, self.columns]])

    def first_jacobian(self, points: Matrix) -> Matrix:
        """Minus the covariance of the moments, which is exact for stationary chains at m = N."""
        values = np.hstack([points, points[:, self.rows] * points[:, self.columns]])
        return -np.cov(values, rowvar=False)


def _solve(
    rounds: Rounds, geometry: Geometry, block: Block, moments: _Moments, max_iterations: int
) -> tuple[Tilt, int, float]:
    multipliers, inverse, iterations = np.zeros(len(moments)), None, 0
    for chains, tolerance in _STAGES:
        last = None
        while True:
            tilt = moments.tilt(multipliers)
            rounds.add(replace(block, chains=range(chains), tilt=tilt))
            points = np.concatenate(geometry.whitened(np.concatenate([z for _, z in rounds])))
            iterations += 1
            with one_blas_thread():
                errors = moments.errors(points)
                error = float(np.sqrt(np.mean(errors**2)))
                rounds.meter.label = f"Constraining: iteration {iterations}, error {error:.2g}"
                if inverse is None:
                    inverse = np.linalg.pinv(moments.first_jacobian(points), hermitian=True)
                if last is not None:
                    move, change = multipliers - last[0], errors - last[1]
                    row = move @ inverse
                    inverse += np.outer(move - inverse @ change, row / (row @ change))
                if error < tolerance and (chains == 32 or np.abs(errors).max() < _WORST_ERROR):
                    break
                if iterations >= max_iterations:
                    raise PlomError(f"no convergence {error}")
                last, step = (multipliers, errors), -inverse @ errors
                multipliers = multipliers + step * min(1.0, _LARGEST_MOVE / np.abs(step).max())
    return tilt, iterations, error
