"""Learned samples as rows of a table: streamed to the master, shuffled, and `draw`."""

from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from plom_dist import checks
from plom_dist.arrays import Array, Matrix
from plom_dist.chains.block import Block
from plom_dist.chains.geometry import pieces
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.conditioning.rows import GivenRows
from plom_dist.generators.base import geometry_of
from plom_dist.model import Model, check_model, column_rules
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds
from plom_dist.run_options import DrawOptions, RunOptions, where, with_options
from plom_dist.runs.constraints import plan_run
from plom_dist.runs.frames import whole_frame
from plom_dist.runs.planning import MAX_REALIZATIONS
from plom_dist.sampling import moments, pointwise
from plom_dist.sampling.audit import audited_realizations

_SHUFFLED_VALUES = 2**20


@with_options
def draw(
    model: Model,
    *,
    count: int,
    given: Mapping[Any, Any] | None = None,
    **options: Unpack[DrawOptions],
) -> pd.DataFrame:
    """Draw learned rows, shuffled, as a table like the one that was fitted.

    It warns as `compare` does. For more rows than fit in memory, give `count` to `write_samples`.

    Parameters
    ----------
    model : Model
        What `fit` returns.
    count : int
        The rows.
    given : mapping, optional
        A value or a label for some columns. Every row has exactly those, and the other columns
        follow the law that `conditional` describes.
    {options}

    Returns
    -------
    pandas.DataFrame
        With the table's names. With rules, also its labels and its types.

    Examples
    --------
    >>> plom.draw(plom.fit(data, rules="auto"), count=1000, constrain=True, seed=0).shape
    (1000, 3)
    """
    asked = RunOptions(**options, realizations=chains_for(model, count))
    stream = (
        Stream(*plan_run(model, asked), where(asked))
        if given is None
        else GivenRows(model, given, count, asked)
    )
    values = stream.few(count) if isinstance(stream, Stream) else None
    if values is None:
        values = np.concatenate(list(shuffled(stream, count, stream.seed)))
        stream.result()
    return whole_frame(values, tuple(model.columns), column_rules(model))


def shuffled(chains: Iterable[Matrix], count: int, seed: int) -> Iterator[Matrix]:
    """`count` of the chains' rows. Chains are independent, so mixing a batch of them is enough."""
    rng = generator(seed, Purpose.SHUFFLE)
    batch, size = [], 0
    for rows in chains:
        batch.append(rows)
        size += len(rows)
        if size >= min(count, _SHUFFLED_VALUES / rows.shape[1]):
            yield np.concatenate(batch)[rng.permutation(size)[:count]]
            batch, size, count = [], 0, count - size


def chains_for(model: Model, count: int) -> int:
    return -(-checks.count(count, "count", most=MAX_REALIZATIONS) // check_model(model).n_samples)


class Stream:
    """A run whose realizations the master takes in order, and compares with the data."""

    def __init__(self, model: Model, block: Block, place: dict[str, Any]) -> None:
        self._model, self._block, self._place = model, block, place
        self.seed = block.seed
        self._geometry = geometry_of(model, block.m)
        self._sums = moments.no_sums(self._geometry)
        self._first: list[Array] = []

    def __iter__(self) -> Iterator[Matrix]:
        """One realization at a time. Workers send the states, which are small."""
        geometry = self._geometry
        with closing(self._states()) as blocks:
            for states in blocks:
                for piece in pieces(states, moments.piece_size(geometry)):
                    values = geometry.rows(piece)
                    if self._sums[0] < audited_realizations(self._model):
                        self._first.append(values)
                    self._sums += moments.sums_of(geometry, piece, values)
                    yield from values

    def few(self, count: int) -> Matrix | None:
        """What `shuffled` would give, with its warnings issued, if part of a chain will do."""
        order = generator(self.seed, Purpose.SHUFFLE).permutation(self._model.n_samples)
        run = self._model, self._geometry, self._block
        return pointwise.few_rows(*run, order, count, self._place)

    def _states(self) -> Generator[Array, None, None]:
        geometry, block, place = self._geometry, self._block, self._place
        if pointwise.is_shared(geometry, block, place["workers"]):
            yield pointwise.shared_states(geometry, block, place)
            return
        # Counting the master's work as a cost keeps the workers from running far ahead of it.
        job = Job(shape=geometry.state_shape(block.m), extra_seconds=1e-7 * self._model.data.size)
        with Rounds(geometry, job, label="Sampling", **place) as rounds:
            rounds.add(block)
            yield from (states for _, states in rounds)

    def result(self) -> xr.Dataset:
        first = np.concatenate(self._first)
        return moments.comparison(self._model, self._sums, self._block.settings(), first)
