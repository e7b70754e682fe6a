"""Learns a part's residuals with short chains, and turns them into rows at a given point."""

from dataclasses import dataclass, replace

import numpy as np

from plom_dist import checks
from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry, neighbourly_order
from plom_dist.chains.isde.sampler import Isde
from plom_dist.chains.seeds import Purpose
from plom_dist.conditioning.law import Law, Placed
from plom_dist.conditioning.parts import Part, log_weights
from plom_dist.errors import warn
from plom_dist.method.arrays import Array, Matrix, Vector, one_blas_thread
from plom_dist.method.density import bandwidths
from plom_dist.method.dynamics import default_steps, step_size_warnings
from plom_dist.method.encoding import ALL, Encoding
from plom_dist.method.keeping import Keeper, nearest_originals
from plom_dist.method.model import Model, order_of
from plom_dist.method.pca import fit_pca
from plom_dist.method.scaling import Scaling
from plom_dist.method.tuning import Finish
from plom_dist.runs import planning
from plom_dist.runs.constraints import plan_run, wants_constraint
from plom_dist.runs.options import RunOptions

_SHARE_OF_STEPS = 0.1  # of those of `sample`: longer chains would blur the residuals' shape


@dataclass(frozen=True, eq=False)
class Residuals(Geometry):
    """The table of a part's given features and residuals, for the workers."""

    x: Matrix  # of the rows, in the coordinates of the part's kernel
    rows: Array  # of the part, among the keeper's
    keeper: Keeper

    @classmethod
    def of_part(cls, part: Part, keeper: Keeper, tolerance: float) -> "Residuals":
        table = np.hstack([part.residuals, part.x.values])
        if not np.ptp(table, axis=0).any():  # the chains need something to move
            table = np.column_stack([table, np.linspace(0, 1, len(table))])
        zeros = np.zeros(table.shape[1])
        with one_blas_thread():
            pca, eta = fit_pca(table, tolerance=tolerance)
            order = neighbourly_order(eta, np.arange(len(eta)))
        scaling = Scaling("none", zeros, zeros + 1, zeros.astype(bool))
        encoding = Encoding(("",) * len(zeros), scaling, pca)
        own = part.nearness(), part.rows, keeper
        # The finish keeps the table's mean and variance, so that no constraint is needed.
        return cls(eta, eta[:, :0], order, encoding, *own, finish=Finish())

    def learned(self, states: Array, features: Array | slice = ALL) -> Array:
        """The learned table, with one more column: the nearest of the part's rows."""
        points = self.whitened(states)
        nearest = nearest_originals(points, self.eta)[..., None]
        return np.concatenate([self.encoding.decode(points), nearest], axis=-1)


@dataclass(frozen=True, kw_only=True)
class AtPoint:
    """Turns learned residuals into weighted rows at one point."""

    encoding: Encoding
    given: Array
    responses: Array
    values: Vector  # of the given features
    x: Vector  # the same, in the coordinates of the part's kernel
    location: Vector
    scale: Vector
    n_points: int = 1

    @classmethod
    def of(cls, law: Law, placed: Placed, k: int) -> "AtPoint":
        return cls(
            encoding=law.encoding,
            given=law.given,
            responses=law.responses,
            values=placed.values[k],
            x=placed.x[k],
            location=placed.prediction.location[k],
            scale=placed.prediction.scale[k],
        )

    def rows(self, learned: Array, geometry: Geometry) -> tuple[Matrix, Matrix]:
        assert isinstance(geometry, Residuals)
        nearest, count = learned[..., -1].astype(np.intp), len(self.responses)
        values = np.empty((*nearest.shape, len(self.encoding.columns)))
        shifted = self.location + self.scale * learned[..., :count]
        values[..., self.responses] = self.encoding.unwarp(shifted, self.responses)
        values[..., self.given] = self.values
        # Given values that break a tie among themselves, if only by rounding, still get an answer.
        keeper = geometry.keeper.given(self.given, self.values)
        keeper = keeper or geometry.keeper.untied().given(self.given, self.values)
        assert keeper
        rows = keeper.mend(values, geometry.rows[nearest]).reshape(nearest.size, -1)
        return rows, log_weights(geometry.x, self.x[None])[nearest.ravel()]

    def originals(self, geometry: Residuals) -> Matrix:
        """The part's own rows, as they would be at this point."""
        return self.rows(geometry.learned(geometry.eta[None]), geometry)[0]


def plan_residuals(model: Model, options: RunOptions) -> tuple[Model, Block]:
    """The Model to name in the result, and the chains as they would be on its own table."""
    if wants_constraint(options):
        planning.log.info(
            "Solving the constraints as asked, but the result is the same without them."
        )
        model, _ = plan_run(model, options)
    elif options["m"] is not None and order_of(model, options["m"]) != model.n_samples:
        warn("`m` has no effect here, since the residuals are learned with every basis vector.")
    dynamics = planning.chosen_dynamics(model, options["dynamics"])
    usual = max(1, round(_SHARE_OF_STEPS * default_steps(dynamics, model.s_hat)))
    steps = usual if options["steps"] is None else options["steps"]
    horizons = (checks.count(steps, "steps", most=planning.MAX_STEPS),)
    for message in step_size_warnings(dynamics, model.s_hat):
        warn(message)
    chains = range(planning.check_realizations(options["realizations"]))
    seed = planning.chosen_seed(options["seed"])
    return model, Block(chains, model.n_samples, horizons, Isde(dynamics), seed, Purpose.RESIDUALS)


def block_for(geometry: Residuals, block: Block, model: Model) -> Block:
    """`block` on a table of residuals, whose bandwidth, and so whose step, is its own."""
    assert isinstance(block.sampler, Isde) and block.sampler.dynamics.dt
    dt = block.sampler.dynamics.dt * bandwidths(*geometry.eta.shape)[1] / model.s_hat
    sampler = Isde(replace(block.sampler.dynamics, dt=dt))
    return replace(block, m=len(geometry.eta), sampler=sampler)
