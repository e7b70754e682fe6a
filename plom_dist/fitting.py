"""`fit` and `exact_distance`: the method's deterministic parts, for tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from plom_dist.errors import PlomError, warn
from plom_dist.method.construction import fit_model
from plom_dist.method.exact import exact_d2
from plom_dist.method.model import Model, check_model
from plom_dist.method.theory import theory
from plom_dist.tables import as_table, column_positions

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
) -> Model:
    """Find the principal components and the basis of a table, whose rows are the samples.

    Parameters
    ----------
    data : pandas.DataFrame or array_like
        The table. A dict of columns and a list of rows serve too.
    scaling : {"minmax", "standard", "none"}
        How the columns are put on one footing before the PCA.
    log : str or sequence, optional
        Columns to learn in logarithms, by name or by position from 1. They come back positive.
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

    Returns
    -------
    Model

    Examples
    --------
    >>> plom.fit(plom.example_data()).m
    10
    """
    table = as_table(data)
    values, columns = table.to_numpy(), list(table.columns)
    logged = (values > 0).all(axis=0) if log_positive else np.zeros(len(columns), bool)
    if log is not None and (not hasattr(log, "__len__") or len(log)):
        logged[column_positions(columns, log, option="log")] = True
    model = fit_model(
        values,
        columns=columns,
        scaling=scaling,
        logged=logged,
        pca_tol=pca_tol,
        epsilon=epsilon,
        m=m,
        kappa=kappa,
    )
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

    if check_model(model).constraint:
        raise PlomError(
            "The exact distance is that of the plain method: this model is constrained."
        )
    d2, known = exact_d2(model), theory(model)
    return xr.Dataset(
        {"d2": ("m", d2), "r": ("m", (d2 - known.f_d) / known.g_bar)},
        coords={"m": np.arange(1, model.n_samples + 1)},
    )
