"""The Gibbs chains of a study: what is asked, the table of what they found, and running them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from plom_dist import checks
from plom_dist.arrays import Matrix
from plom_dist.chains.block import Block, all_states
from plom_dist.chains.gibbs.sampler import FIELDS, LANES
from plom_dist.errors import PlomError
from plom_dist.generators.base import geometry_of
from plom_dist.model import Model
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds
from plom_dist.runs.commits import committing
from plom_dist.studies.phases import Weighed, weigh

_USUAL_SWEEPS, _FEWEST_SWEEPS = 600, 10
_MOST_CHAINS = 4096  # weighing compares each chain with every other
JOB = Job(shape=(FIELDS,), produce=all_states)


def chosen_effort(
    model: Model, stationary: bool, chains: int | None, sweeps: int | None
) -> tuple[int, int]:
    """The chains for each m, and the sweeps that relax each. Both are 0 without `stationary`."""
    if not stationary:
        if chains is not None or sweeps is not None:
            raise PlomError("`stationary_chains` and `sweeps` need `stationary=True`.")
        return 0, 0
    if chains is None:
        # Few samples make chains cheap, and let them hop between phases, which takes more of them.
        chains = LANES * int(np.clip(4 * (64 / model.n_samples) ** 2, 4, 64))
    sweeps = _USUAL_SWEEPS if sweeps is None else sweeps
    return (
        checks.whole_number(chains, "stationary_chains", least=2, most=_MOST_CHAINS),
        checks.whole_number(sweeps, "sweeps", least=_FEWEST_SWEEPS, most=10**7),
    )


@dataclass(frozen=True)
class SweepTable:
    """A row for each chain that was asked for: its m, and then its FIELDS, NaN until it has run.

    The rows are in the order of m, and then of the chains.
    """

    values: Matrix = field(default_factory=lambda: np.empty((0, 1 + FIELDS)))
    sweeps: int = 0
    _weighed: dict[tuple[int, int], Weighed] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def orders(self) -> tuple[int, ...]:
        return tuple(np.unique(self.values[:, 0]).astype(int).tolist())

    @property
    def is_finished(self) -> bool:
        return not np.isnan(self.values).any()

    def of(self, m: int) -> Matrix:
        """A view of the chains of one m."""
        return self.values[slice(*np.searchsorted(self.values[:, 0], [m, m + 1])), 1:]

    def to_run(self, m: int) -> range:
        return range(int(np.isfinite(self.of(m)[:, -1]).sum()), len(self.of(m)))

    def with_room(self, orders: tuple[int, ...], chains: int, sweeps: int) -> "SweepTable":
        """The table with at least `chains` rows for each of `orders`. None is ever dropped."""
        new = np.repeat(orders, [max(0, chains - len(self.of(m))) for m in orders])
        if not len(new):
            return self
        rows = np.vstack([self.values, np.column_stack([new, np.full((len(new), FIELDS), np.nan)])])
        return SweepTable(rows[np.argsort(rows[:, 0], kind="stable")], sweeps)

    def only(self, orders: tuple[int, ...]) -> "SweepTable":
        rows = self.values[np.isin(self.values[:, 0], orders)]
        return SweepTable(rows, self.sweeps if len(rows) else 0, self._weighed)

    def weighed(self, m: int, model: Model) -> Weighed:
        done = self.to_run(m).start
        if (m, done) not in self._weighed:
            self._weighed[m, done] = weigh(self.of(m)[:done], model.s, model.n_samples)
        return self._weighed[m, done]


def run_sweeps(
    model: Model,
    table: SweepTable,
    blocks: list[Block],
    commit: Callable[[], None],
    where: dict[str, Any],
) -> None:
    """Fill the rows of `blocks` in `table`."""
    if not (blocks := [block for block in blocks if block.chains]):
        return
    geometry = geometry_of(model, *(block.m for block in blocks))
    with committing(commit) as advanced, Rounds(geometry, JOB, label="Sweeps", **where) as rounds:
        for block in blocks:
            rounds.add(block)
        for block, found in rounds:
            table.of(block.m)[block.chains.start : block.chains.stop] = found
            advanced()
