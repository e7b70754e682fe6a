"""What a run will cost, from timing a few chains on this core."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plom_dist.chains.block import Block, chain_seconds, distances
from plom_dist.chains.geometry import Geometry
from plom_dist.method.model import Model
from plom_dist.runs.options import geometry_for
from plom_dist.studies.plan import StudyPlan
from plom_dist.studies.tally import CHECKPOINTS

_TIMED_ORDERS = 6
_TIMED_SECONDS = 0.1
_TIMED_STEPS = 100
# A double takes up to 24 characters as text; a workbook wraps it in XML and compresses that.
_BYTES_A_VALUE = {".csv": 19, ".xlsx": 14}


def core_hours(model: Model, blocks: Sequence[Block]) -> float:
    """The time of the chains in `blocks`. Some orders are timed, and the rest interpolated."""
    by_order = {block.m: block for block in sorted(blocks, key=lambda block: block.m)}
    orders = np.array(list(by_order))
    timed = np.unique(orders[np.linspace(0, len(orders) - 1, _TIMED_ORDERS).round().astype(int)])
    geometry = geometry_for(model, *orders)
    slowness = [_slowness(geometry, by_order[m]) for m in timed]
    rough = [len(block.chains) * chain_seconds(geometry, block) for block in blocks]
    return float(np.interp([block.m for block in blocks], timed, slowness) @ rough) / 3600


def study_blocks(plan: StudyPlan) -> list[Block]:
    chains, starts = range(plan.realizations), range(len(plan.settings.starts))
    return [plan.settings.block(plan.model, s, m, chains) for m in plan.orders for s in starts]


def study_bytes(plan: StudyPlan) -> int:
    reached = 1 + np.count_nonzero(plan.realizations >= CHECKPOINTS)
    sums = len(plan.settings.starts) * len(plan.orders) * reached * 3 * len(plan.settings.horizons)
    return _model_bytes(plan.model) + 8 * int(sums)


def sample_bytes(model: Model, realizations: int, suffix: str) -> int:
    values = _BYTES_A_VALUE.get(suffix, 8) * realizations * model.data.size
    return values + (_model_bytes(model) if suffix == ".zarr" else 0)


def _model_bytes(model: Model) -> int:
    return sum(x.nbytes for x in (model.data, model.eta, model._maps.basis, model._pca.components))


def _slowness(geometry: Geometry, block: Block) -> float:
    """The measured time of a short block like `block`, over its rough cost."""
    distances(geometry, replace(block, chains=range(1), horizons=(1,)))  # loads the kernel
    block = replace(block, horizons=(min(block.horizons[-1], _TIMED_STEPS),))
    rough = chain_seconds(geometry, block)
    block = replace(block, chains=range(max(1, round(_TIMED_SECONDS / rough))))
    began = time.perf_counter()
    distances(geometry, block)
    return (time.perf_counter() - began) / (len(block.chains) * rough)
