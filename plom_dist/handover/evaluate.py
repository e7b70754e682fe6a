"""`evaluate`: a polynomial chaos at each row of a table."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from plom_dist.answers.given import as_rows
from plom_dist.arrays import Array, one_blas_thread, slabs
from plom_dist.atomic import PathLike
from plom_dist.errors import PlomError
from plom_dist.handover.chaos_files import read_chaos
from plom_dist.handover.expansion import NOISE, as_whole, germs_of
from plom_dist.handover.germs import Germ
from plom_dist.handover.terms import term_values
from plom_dist.tables.matching import label_codes, matched_table
from plom_dist.tables.names import listing, unused_name


def evaluate(expansion: xr.Dataset | PathLike, *, given: Any, noise: Any = None) -> pd.DataFrame:
    """Compute a polynomial chaos for each row of a table. It needs no Model.

    Parameters
    ----------
    expansion : xarray.Dataset or path
        What `chaos` returns, or its .json or .nc file.
    given : pandas.DataFrame, mapping or path
        Rows with all its inputs. Polynomials soar beyond the inputs' laws, so stay within those.
    noise : float or array_like, optional
        The last germ: a standard normal number for each row, or one for all.

    Returns
    -------
    pandas.DataFrame
        Row for row: the given columns, and each response. Without `noise` that is its mean, and
        NAME_std is the spread of the noise about it.

    Examples
    --------
    >>> expansion = plom.chaos(model, features="deflection_100")
    >>> plom.evaluate(expansion, given={"depth": 0.4, "load_10": [9, 11]}).shape
    (2, 4)
    """
    if isinstance(expansion, str | os.PathLike):
        expansion = read_chaos(Path(expansion))
    expansion = as_whole(expansion)
    germs, terms = germs_of(expansion), expansion.terms.values
    try:
        frame, columns = _given(germs[:-1], given)
    except PlomError as error:
        raise PlomError(f"`given`: {error}") from error.__cause__
    try:
        columns[NOISE] = np.broadcast_to(np.array(0 if noise is None else noise, float), len(frame))
        np.asarray_chkfinite(columns[NOISE])
    except (TypeError, ValueError):
        raise PlomError("`noise` must be a finite number, or one for each row.") from None
    coefficients, parts = expansion.coefficients.values, []
    degrees = np.arange(terms[:, -1].max() + 1)
    with one_blas_thread():
        for some in slabs(len(frame), 4096):
            *inputs, last = (x.at({k: y[some] for k, y in columns.items()}) for x in germs)
            values = term_values(terms[:, :-1], inputs)
            series = np.array(
                [values[x].T @ coefficients[x] for x in terms[:, -1] == degrees[:, None]]
            )
            drawn = (series * last[degrees, :, None]).sum(axis=0)
            spread = np.hypot.reduce(series[1:], initial=0.0)
            parts.append(np.stack([series[0], spread], -1) if noise is None else drawn[..., None])
    values, taken = np.concatenate(parts), {*map(str, frame)}  # which may have the true values too
    own = [unused_name(name, taken) for name in expansion.feature.values]
    names = [[x, unused_name(f"{x}_std", taken)] if noise is None else [x] for x in own]
    added = pd.DataFrame(values.reshape(len(frame), -1), frame.index, np.ravel(names))
    return pd.concat([frame, added], axis=1)


def _given(germs: list[Germ], source: Any) -> tuple[pd.DataFrame, dict[str, Array]]:
    variables = {x["column"]: x for germ in germs for x in germ.variables}
    levels: dict[str, list[Any]] = {}
    for x in (x for germ in germs for x in germ.variables if "label" in x):
        levels.setdefault(x["column"], []).append(x["label"])
    labels = {name: [x for x in own if isinstance(x, str)] for name, own in levels.items()}
    optional = [name for name, x in variables.items() if "only_if" in x]
    source = as_rows(source)
    frame = matched_table(source, [*variables], labels, optional)
    if missing := [name for name in variables if name not in frame]:
        raise PlomError(f"the expansion also needs {listing(missing)}.")
    columns = {}
    for name in variables:
        cells = frame[name]
        if labels.get(name):
            columns[name] = np.array([*levels[name], np.nan], object)[
                label_codes(cells, labels[name])
            ]
        else:
            columns[name] = pd.to_numeric(cells.astype(object), errors="coerce").to_numpy(float)
    for name, variable in variables.items():
        values = pd.Series(columns[name])
        wrong = (~values.isin(levels[name]) if name in levels else values.isna()).to_numpy()
        if (by := variable.get("only_if")) in columns:
            wrong = wrong & pd.Series(columns[by]).isin(variable["only_at"]).to_numpy()
        for row in np.flatnonzero(wrong)[:1]:
            raise PlomError(f"in row {row + 1}, {name!r} cannot be {frame[name].iloc[row]!r}.")
    return frame.set_axis(source.index) if _same_rows(source, frame) else frame, columns


def _same_rows(source: Any, frame: pd.DataFrame) -> bool:
    return isinstance(source, pd.DataFrame) and len(source) == len(frame)
