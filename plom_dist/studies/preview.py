"""A few realizations for the figures, drawn in this thread at a bounded cost.

They are the first of those that `sample` and `compare` give for the same settings, and need no
back end: a report is written alike on a laptop, beside a cluster and on MPI's rank 0.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from plom_dist.arrays import Array, Matrix
from plom_dist.chains.block import Block, chain_seconds, states
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.seeds import chosen_seed
from plom_dist.errors import PlomError
from plom_dist.generators.base import chosen_dynamics, generator_of, geometry_of
from plom_dist.model import Model
from plom_dist.runs.cost import decode_seconds
from plom_dist.runs.origin import origin_of
from plom_dist.runs.planning import sampling_block
from plom_dist.sampling import moments
from plom_dist.sampling.audit import audited_realizations
from plom_dist.studies.edited import as_given
from plom_dist.studies.findings import leading_order
from plom_dist.studies.record import record_of

_MOST_REALIZATIONS = 100
_USUAL_SECONDS = 1.0
_LONGEST_SECONDS = 5.0  # for a single chain


@dataclass(frozen=True)
class Preview:
    """The chains of `block`, in their reduced states."""

    model: Model
    geometry: Geometry
    block: Block
    states: Array

    def values(self, features: Array) -> Matrix:
        """The learned samples of some features, one realization after another."""
        return self.geometry.rows(self.states, features).reshape(-1, len(features))

    def comparison(self) -> xr.Dataset:
        """What `compare` returns for these realizations."""
        sums = moments.block_sums(self.states, self.geometry, self.block)
        first = self.geometry.rows(self.states[: audited_realizations(self.model)])
        return moments.comparison(self.model, sums, self.block.settings(), first)


def draw(
    found: Model | xr.Dataset,
    *,
    realizations: int | None = None,
    m: int | None = None,
    steps: int | None = None,
    seed: int | None = None,
) -> Preview:
    """None takes the study's best m, first horizon and seed, or else the Model's defaults.

    Without `realizations` the cost is bounded: by their count, then by a shorter horizon, and if
    that is not enough by a PlomError.
    """
    model = found if isinstance(found, Model) else origin_of(found).model
    dynamics, stored_seed, asked_steps = None, None, steps
    if not isinstance(found, Model):
        curve, settings = as_given(found), record_of(found).settings
        stored_seed = settings.seed
        if generator_of(model).of_chains(model) is model:  # else its rows come from no chains
            m = leading_order(curve) if m is None else m
            steps, dynamics = int(curve.steps[0]) if steps is None else steps, settings.dynamics
    count = 1 if realizations is None else realizations
    block = sampling_block(model, realizations=count, m=m, steps=steps, dynamics=dynamics)
    block = replace(block, seed=chosen_seed(seed, stored_seed))
    geometry = geometry_of(model, block.m)
    if realizations is None:
        shorter = asked_steps or generator_of(model).usual_steps(
            model, chosen_dynamics(model, dynamics)
        )
        block = _affordable(model, geometry, block, shorter)
    return Preview(model, geometry, block, states(geometry, block))


def _affordable(model: Model, geometry: Geometry, block: Block, shorter: int) -> Block:
    if chain_seconds(geometry, block) > _LONGEST_SECONDS:
        block = replace(block, horizons=(min(block.horizons[0], shorter),))
    seconds = chain_seconds(geometry, block)
    if seconds > _LONGEST_SECONDS:
        raise PlomError(
            f"One realization would take about {seconds:,.0f} s. To draw some all the same, give "
            "realizations= to plom.figures.samples or plom.figures.moments."
        )
    count = _USUAL_SECONDS / (seconds + decode_seconds(model))
    return replace(block, chains=range(int(np.clip(count, 1, _MOST_REALIZATIONS))))
