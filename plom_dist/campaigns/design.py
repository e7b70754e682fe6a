"""`design`: first runs that fill the space of the declared inputs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import qmc

from plom_dist import checks
from plom_dist.arrays import Matrix, one_blas_thread
from plom_dist.build_model import MAX_SAMPLES
from plom_dist.chains.seeds import Purpose, check_seed, generator
from plom_dist.columns.relations import distinct_rows
from plom_dist.errors import PlomError, warn
from plom_dist.law.declared import LEAST_ALLOWED, DeclaredLaw
from plom_dist.learning.declarations import without_table
from plom_dist.learning.inputs import stated

_MOST_OPTIMIZED = 300  # runs. More are even enough as they come, and would take minutes.


def design(
    inputs: Any,
    *,
    count: int,
    correlation: Any = None,
    limits: str | Sequence[str] | None = None,
    widen: float = 1.5,
    seed: int | None = None,
) -> pd.DataFrame:
    """Choose first runs that fill the space of the inputs, within their limits.

    Parameters
    ----------
    inputs : mapping or path
        Each input's law, as for `learn`.
    count : int
        The runs.
    correlation, limits : optional
        As for `learn`.
    widen : float
        A law without ends, such as a normal one, is covered so many times as wide, since risks are
        decided in its tails. With 1 the runs are a sample of the laws.
    seed : int, optional
        By default 0, so that the same call gives the same runs.

    Returns
    -------
    pandas.DataFrame
        A row for each run.

    Examples
    --------
    >>> plom.design({"load": "gumbel(5e4, 7.5e3)", "span": "uniform(3, 5)"}, count=40).shape
    (40, 2)
    """
    count, widen = (
        checks.count(count, "count", most=MAX_SAMPLES),
        checks.positive_number(widen, "widen"),
    )
    names, labels, declared = without_table(stated(inputs, correlation, limits, None))
    law, rng = declared.law(declared.columns), generator(check_seed(seed or 0), Purpose.DESIGN)
    with one_blas_thread():
        values = np.empty((0, law.dimension)) if law.limits else _hypercube(law, count, widen, rng)
        if len(values := values[np.sort(distinct_rows(values))] if len(values) else values) < count:
            values = _filled_up(values, law, count, widen, rng)
    runs = pd.DataFrame(values, columns=names)
    for k, (name, marginal) in enumerate(zip(names, law.marginals, strict=True)):
        if k in labels:
            runs[name] = np.array(labels[k], object)[values[:, k].astype(int)]
        elif marginal.chances is not None and not (marginal.knots % 1).any():
            runs[name] = runs[name].astype(int)
    return runs


def _at(law: DeclaredLaw, u: Matrix, widen: float) -> Matrix:
    widths = [widen if x.chances is None and x.open_ends.any() else 1.0 for x in law.marginals]
    return law.unlimited(ndtri(u.clip(1e-12, 1 - 1e-12)) * widths, np.empty(0))


def _hypercube(law: DeclaredLaw, count: int, widen: float, rng: np.random.Generator) -> Matrix:
    """A Latin one, whose points are swapped until they lie evenly."""
    how = "random-cd" if 1 < count <= _MOST_OPTIMIZED and law.dimension > 1 else None
    return _at(
        law, qmc.LatinHypercube(law.dimension, rng=rng, optimization=how).random(count), widen
    )


def _filled_up(
    values: Matrix, law: DeclaredLaw, count: int, widen: float, rng: np.random.Generator
) -> Matrix:
    """Any part of a Halton sequence's space is evenly filled by the points that fall into it."""
    more = _at(
        law, qmc.Halton(law.dimension, rng=rng).random(int(4 * count / LEAST_ALLOWED)), widen
    )
    if law.limits and len(more := more[~law.breaks(more, np.empty(0))]) < count:
        raise PlomError("The `limits` leave too little of the widened laws. Give `widen=1`.")
    values = np.vstack([values, more])
    if len(values := values[np.sort(distinct_rows(values))]) < count:
        warn(f"The inputs' levels and limits allow only {len(values):,} different runs.")
    return values[:count]
