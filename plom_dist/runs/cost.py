"""What a run will cost, from timing a few chains on this core."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from plom_dist.chains.block import Block, all_states, chain_seconds
from plom_dist.chains.geometry import Geometry
from plom_dist.generators.base import generator_of, geometry_of
from plom_dist.model import Model, maps_of, rules_of
from plom_dist.runs.origin import ResultKind, with_origin

_TIMED_ORDERS = 6
_TIMED_SECONDS, _LONGEST_SECONDS = 0.1, 1.0
_TIMED_STEPS = 100


def estimate(model: Model, blocks: Sequence[Block], size: int, notes: list[str]) -> xr.Dataset:
    """The result of a dry run, whose output would take `size` bytes."""
    chains, hours = sum(len(block.chains) for block in blocks), _core_hours(model, blocks)
    attrs = {"chains": chains, "core_hours": hours, "output_bytes": size, "notes": notes}
    return with_origin(xr.Dataset(attrs=attrs), _COST, model)


def _core_hours(model: Model, blocks: Sequence[Block]) -> float:
    """The time of the chains in `blocks`. Some orders are timed, and the rest interpolated."""
    kinds = {type(block.sampler) for block in blocks}
    if len(kinds) > 1:
        return sum(_core_hours(model, [x for x in blocks if type(x.sampler) is k]) for k in kinds)
    by_order = {block.m: block for block in sorted(blocks, key=lambda block: block.m)}
    orders = np.array(list(by_order))
    timed = np.unique(orders[np.linspace(0, len(orders) - 1, _TIMED_ORDERS).round().astype(int)])
    geometry = geometry_of(model, *orders)
    slowness = [_slowness(geometry, by_order[m]) for m in timed]
    rough = [len(block.chains) * chain_seconds(geometry, block) for block in blocks]
    return float(np.interp([block.m for block in blocks], timed, slowness) @ rough) / 3600


def decode_seconds(model: Model) -> float:
    """The rough cost of turning one state into data, and of its sums."""
    ruled = model.n_samples**2 * (5e-10 + 5e-11 * model.nu) + 1e-8 * model.data.size
    own = generator_of(model).decode_seconds(model) + (ruled if rules_of(model) else 0)
    return model.data.size * (4e-9 + 5e-11 * model.nu) + own


def model_bytes(model: Model) -> int:
    components = model.nu * model.n_features
    bases = (1 + len(model.partition or ())) * maps_of(model).basis.nbytes
    return 8 * (model.data.size + model.eta.size + components) + bases


def _slowness(geometry: Geometry, block: Block) -> float:
    """The measured time of a short block like `block`, over its rough cost."""
    all_states(geometry, replace(block, chains=range(1), horizons=(2,)))  # loads the kernel
    least = block.sampler.grain
    affordable = block.horizons[-1] * _LONGEST_SECONDS / (least * chain_seconds(geometry, block))
    steps = min(block.horizons[-1], _TIMED_STEPS, max(2, int(affordable)))
    block = replace(block, horizons=(steps,))
    rough = chain_seconds(geometry, block)
    block = replace(block, chains=range(least * max(1, round(_TIMED_SECONDS / rough / least))))
    began = time.perf_counter()
    all_states(geometry, block)
    return (time.perf_counter() - began) / (len(block.chains) * rough)


def _lines(cost: xr.Dataset) -> list[str]:
    hours, size = cost.attrs["core_hours"], cost.attrs["output_bytes"]
    scale = min((len(str(size)) - 1) // 3, 5)
    return [
        f"Cost    {hours:.3g} core-hours ({hours * 3600:,.0f} s on one core like this one), "
        f"for {cost.attrs['chains']:,} chains",
        f"Output  about {size / 1000**scale:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[scale]}",
        *cost.attrs["notes"],
    ]


def _object(cost: xr.Dataset) -> dict[str, Any]:
    return cost.attrs


def _no_line(cost: xr.Dataset) -> str:
    """The Model's settings are shown, and no run has any."""
    return ""


_COST = ResultKind("estimate", _lines, _object, settings=_no_line)
