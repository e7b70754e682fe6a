"""`fit` and `exact_distance`: the method's deterministic parts, for tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from plom_dist.errors import PlomError, warn
from plom_dist.method.construction import fit_model
from plom_dist.method.exact import exact_d2
from plom_dist.method.model import Model
from plom_dist.method.theory import theory
from plom_dist.runs.options import check_model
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
    """Build the deterministic objects from a DataFrame or a 2-D array, samples in rows.

    scaling: "minmax", "standard" or "none".
    log: columns to learn in logarithms, by name or by position from 1; they come back positive.
    log_positive: the same for every column whose values are all positive.
    pca_tol: the share of the variance that the PCA may leave out.
    epsilon, m: the diffusion maps' smoothing and the order; None chooses them from the data.
    kappa: the power of the eigenvalues in `Model.g`. No sample depends on it.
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
    """The stationary `d2` and `r` for every m, from all N^N terms. N is at most 8."""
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
