"""`fit` and `exact_distance`: the method's deterministic parts, for tables."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from plom_dist.build_model import check_sample_count, fit_model
from plom_dist.columns.rules import find_rules
from plom_dist.errors import PlomError, log as logger, warn
from plom_dist.fitting.empty_cells import FilledTable
from plom_dist.fitting.partition import partitioned
from plom_dist.fitting.rule_options import numbers_of, request_of
from plom_dist.generators.base import admit
from plom_dist.method.exact import exact_d2
from plom_dist.method.theory import theory
from plom_dist.model import Model, maps_of, rule_lines
from plom_dist.tables import as_table, column_positions
from plom_dist.tables.read import feature_names

if TYPE_CHECKING:
    import xarray as xr


def fit(
    data: Any,
    *,
    scaling: str = "minmax",
    log: str | Sequence[str | int] | None = None,
    log_positive: bool = False,
    pca_tol: float = 1e-6,
    epsilon: float | None = None,
    m: int | None = None,
    kappa: int = 1,
    rules: str | Mapping[Any, str] | None = None,
    bounds: str | Mapping[Any, tuple[float | None, float | None]] | None = None,
    ordering: str | Sequence[Any] | None = None,
    categories: str | Sequence[str | int] | None = None,
    partition: str | Sequence[Any] | None = None,
) -> Model:
    """Find the principal components and the basis of a table, whose rows are the samples.

    Parameters
    ----------
    data : pandas.DataFrame or array_like
        The table. A dict of columns and a list of rows serve too.
    scaling : {"minmax", "standard", "none"}
        How the columns are put on one footing before the PCA.
    log : str or sequence, optional
        Columns to learn in logarithms, by name or by position from 1. They keep their sign. Zeros
        among them need `rules`.
    log_positive : bool
        The same for every column whose values are all positive.
    pca_tol : float
        The share of the variance that the PCA may leave out.
    epsilon : float, optional
        The smoothing of the diffusion maps. By default it is chosen from the data.
    m : int, optional
        The order: how many basis vectors the chains keep. By default from the eigenvalues.
    kappa : int
        The power of the eigenvalues in `Model.g`. No sample depends on it.
    rules : "auto" or mapping, optional
        Find what each column obeys, and keep it in the learned rows: signs, bounds, whole numbers,
        steps, levels, shared values such as zeros, rising runs, and linear relations. A mapping
        does the same, but makes the columns that it names "continuous", "whole", "levels" or "free"
        of any rule.
    bounds : mapping, optional
        (low, high) for some columns. None leaves that side to `rules`, and infinity opens it.
    ordering : sequence, optional
        Columns that never exceed the next, such as ``["t_low", "t_high"]``, or several such lists.
    categories : str or sequence, optional
        Columns of text or of numeric codes, to learn as categories.
    partition : "auto" or sequence, optional
        Independent groups, each of which gets its own bandwidth, ε, m and chains. "auto" finds
        them, from 100 rows on. Or give them, as lists of components' numbers from 1, such as
        ``[[1], [2, 3]]``, or as lists of columns' names.

    Returns
    -------
    Model

    Examples
    --------
    >>> plom.fit(plom.example_data()).m
    10
    """
    asked: dict[str, Any] = {"rules": rules, "bounds": bounds, "ordering": ordering}
    asked |= {"categories": categories, "log_positive": log_positive, "partition": partition}
    asked |= {"scaling": scaling, "log": log, "pca_tol": pca_tol, "epsilon": epsilon}
    return announced(fit_quietly(data, m=m, kappa=kappa, **asked))


def fit_quietly(
    data: Any,
    *,
    log: Any,
    log_positive: bool,
    categories: Any,
    partition: Any,
    filled: FilledTable | None = None,
    **options: Any,
) -> Model:
    """`filled` is the table of `data`, if that was read already."""
    table = filled.table if filled else as_table(data, categories=categories)
    (values, labels), columns = numbers_of(table), feature_names(data, table)
    check_sample_count(len(values))
    stated = {name: options.pop(name) for name in ("rules", "bounds", "ordering")}
    request = request_of(data, table, columns, labels, **stated)
    request = filled.added_to(request) if filled else request
    logged = (values.min(axis=0) > 0) & bool(log_positive)
    logged[list(labels)] = False
    if isinstance(log, str) and log == "none" and log not in columns:
        log = []  # the word is for the command, which has no empty list
    if log is not None and (not hasattr(log, "__len__") or len(log)):
        logged[column_positions(columns, log, option="log")] = True
    for k in labels.keys() & set(np.flatnonzero(logged)):
        raise PlomError(f"`log`: {columns[k]!r} is a category, which has no logarithm.")
    rules = find_rules(values, tuple(columns), request) if request else None
    model = fit_model(values, columns=columns, logged=logged, rules=rules, **options)
    return partitioned(model, partition)


def announced(model: Model) -> Model:
    """Say what the fit found, and what it warns of."""
    for line in rule_lines(model):
        logger.info("Rules. %s.", line, extra={"summarized": True})
    for message in model.warnings:
        warn(message)
    return model


def exact_distance(model: Model) -> "xr.Dataset":
    """Compute the stationary d² for every m exactly, by summing all N^N terms of its law.

    Parameters
    ----------
    model : Model
        An unconstrained one, of at most 8 samples.

    Returns
    -------
    xarray.Dataset
        `d2` and `r`, by m.

    Examples
    --------
    >>> round(plom.exact_distance(plom.fit(data.head(6))).d2.sel(m=6).item(), 6)
    2.2
    """
    import xarray as xr

    admit(model, "exact_distance")
    d2, known = exact_d2(model.eta, maps_of(model)), theory(model.eta, maps_of(model))
    return xr.Dataset(
        {"d2": ("m", d2), "r": ("m", (d2 - known.f_d) / known.g_bar)},
        coords={"m": np.arange(1, model.n_samples + 1)},
    )
