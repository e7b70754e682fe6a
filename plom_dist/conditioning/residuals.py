"""Learns a subgroup's residuals with short chains, and turns them into rows at a given point."""

from dataclasses import dataclass, replace

import numpy as np

from plom_dist import checks
from plom_dist.arrays import Array, Matrix, Vector, one_blas_thread
from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.isde.sampler import Isde
from plom_dist.chains.seeds import Purpose, chosen_seed
from plom_dist.columns.enforce import RuleEnforcer, nearest_originals
from plom_dist.columns.logarithms import Logarithms
from plom_dist.conditioning.model import ConditionalModel, PointPredictions
from plom_dist.encoding import ALL, Encoding, Exact
from plom_dist.errors import warn
from plom_dist.generators.base import MAX_STEPS, admit, chosen_dynamics
from plom_dist.generators.learned import Rescaled
from plom_dist.method.density import bandwidths
from plom_dist.method.dynamics import default_steps, step_size_warnings
from plom_dist.method.pca import fit_pca
from plom_dist.method.scaling import Scaling
from plom_dist.model import Model, order_of
from plom_dist.options import RunOptions
from plom_dist.regression.predictor import SubgroupFit, log_weights
from plom_dist.runs import planning
from plom_dist.runs.constraints import wants_constraint

_SHARE_OF_STEPS = 0.1  # of those of `sample`: longer chains would blur the residuals' shape


@dataclass(frozen=True, eq=False)
class Residuals(Rescaled):
    """The table of a subgroup's given features and residuals, for the workers.

    Rescaling keeps its mean and variance, so that no constraint is needed.
    """

    x: Matrix  # of the rows, in the coordinates of the subgroup's kernel
    members: Array  # the rows of the subgroup, among the enforcer's
    enforcer: RuleEnforcer

    @classmethod
    def of_subgroup(
        cls, subgroup: SubgroupFit, enforcer: RuleEnforcer, tolerance: float
    ) -> "Residuals":
        table = np.hstack([subgroup.residuals, subgroup.x.values])
        if not np.ptp(table, axis=0).any():  # the chains need something to move
            table = np.column_stack([table, np.linspace(0, 1, len(table))])
        zeros = np.zeros(table.shape[1])
        with one_blas_thread():
            pca, eta = fit_pca(table, tolerance=tolerance)
        scaling = Scaling("none", zeros, zeros + 1, Logarithms.none(len(zeros)))
        plain = Geometry.of(eta, eta[:, :0], Encoding(("",) * len(zeros), scaling, pca))
        return cls.extending(plain, subgroup.nearness(), subgroup.rows, enforcer)

    def rows(self, states: Array, features: Array | slice = ALL) -> Array:
        """The learned table, with one more column: the nearest of the subgroup's rows."""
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
    x: Vector  # the same, in the coordinates of the subgroup's kernel
    location: Vector
    scale: Vector
    n_points: int = 1

    @classmethod
    def of(cls, law: ConditionalModel, placed: PointPredictions, k: int) -> "AtPoint":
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
        values = np.zeros((*nearest.shape, len(self.encoding.columns)))
        values[..., self.responses] = self.location + self.scale * learned[..., :count]
        # Given values that break a tie among themselves, if only by rounding, still get an answer.
        enforcer = geometry.enforcer.given(self.given, self.values)
        enforcer = enforcer or geometry.enforcer.untied().given(self.given, self.values)
        encoding, exact = replace(self.encoding, enforcer=enforcer), Exact(self.given, self.values)
        rows = encoding.ruled(values, geometry.members[nearest], exact).reshape(nearest.size, -1)
        return rows, log_weights(geometry.x, self.x[None])[nearest.ravel()]

    def originals(self, geometry: Residuals) -> Matrix:
        """The subgroup's own rows, as they would be at this point."""
        return self.rows(geometry.rows(geometry.eta[None]), geometry)[0]


def plan_residuals(model: Model, options: RunOptions) -> Block:
    """The chains as they would be on the Model's own table."""
    admit(model, "given")
    if wants_constraint(options):
        warn("`constrain` has no effect with `given`, whose rows keep their variance anyway.")
    if options["m"] is not None and order_of(model, options["m"]) != model.n_samples:
        warn("`m` has no effect here, since the residuals are learned with every basis vector.")
    dynamics = chosen_dynamics(model, options["dynamics"])
    usual = max(1, round(_SHARE_OF_STEPS * default_steps(dynamics, model.s_hat)))
    steps = usual if options["steps"] is None else options["steps"]
    horizons = (checks.count(steps, "steps", most=MAX_STEPS),)
    for message in step_size_warnings(dynamics, model.s_hat):
        warn(message)
    chains = range(planning.check_realizations(options["realizations"]))
    seed = chosen_seed(options["seed"])
    return Block(chains, model.n_samples, horizons, Isde(dynamics), seed, Purpose.RESIDUALS)


def block_for(geometry: Residuals, block: Block, model: Model) -> Block:
    """`block` on a table of residuals, whose bandwidth, and so whose step, is its own."""
    assert isinstance(block.sampler, Isde) and block.sampler.dynamics.dt
    dt = block.sampler.dynamics.dt * bandwidths(*geometry.eta.shape)[1] / model.s_hat
    sampler = Isde(replace(block.sampler.dynamics, dt=dt))
    return replace(block, m=len(geometry.eta), sampler=sampler)
