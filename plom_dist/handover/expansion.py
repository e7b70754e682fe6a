"""A polynomial chaos as a Dataset: its figures, its text, its files, and its values."""

import io
import json
import os
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from plom_dist.answers.given import as_rows
from plom_dist.answers.summary import plain_attrs
from plom_dist.arrays import Array, Matrix, Vector, magnitude, one_blas_thread, slabs, some_of
from plom_dist.atomic import PathLike, check_new_file, replacing
from plom_dist.errors import PlomError
from plom_dist.handover.germs import Germ
from plom_dist.handover.terms import term_values
from plom_dist.law.describe import percent
from plom_dist.report.text import table
from plom_dist.runs.origin import ResultKind
from plom_dist.tables.matching import label_codes, matched_table
from plom_dist.tables.names import listing

NOISE = "(unexplained)"  # the last germ
ENDINGS = (".json", ".nc")
_FORMAT, _VERSION = "plom_dist_chaos", 1
_MOST_FEATURES, _MOST_INPUTS = 6, 12  # that are shown: about one screen
_ABOUT = (
    "Alone is the share of the variance that an input causes by itself, and in total adds its "
    "interactions. Inputs that depend on each other are one germ. (unexplained) is one normal germ "
    "for the noise: it gives each response its own law, and moves them all together."
)


def as_dataset(
    germs: Sequence[Germ],
    terms: Array,
    coefficients: Matrix,
    features: Sequence[str],
    error: Vector,
    trend_error: Vector,
) -> xr.Dataset:
    """The first term is the constant. The others have mean 0 and variance 1, and no covariance."""
    units = magnitude(coefficients[1:], axis=0) if len(terms) > 1 else 1.0
    squares, has = np.square(coefficients[1:] / units), terms[1:] > 0
    shares, noisy = (squares / squares.sum(axis=0).clip(1e-300)).T, has[:, -1:]
    has = has[:, :-1] & ~noisy  # what an input does to the noise's size is unexplained
    texts = [json.dumps(x.as_object()) for x in germs]
    names = np.array([x.name for x in germs], object)
    variables: dict[str, Any] = {
        "terms": (("term", "germ"), terms),
        "coefficients": (("term", "feature"), coefficients),
        "polynomials": ("germ", np.array(texts, object)),
        "mean": ("feature", coefficients[0]),
        "variance": ("feature", squares.sum(axis=0) * np.square(units)),
        "first_order": (("feature", "input"), shares @ (has & (has.sum(axis=1) == 1)[:, None])),
        "total": (("feature", "input"), shares @ has),
        "unexplained": ("feature", shares @ noisy[:, 0]),
        "error": ("feature", error),
        "trend_error": ("feature", trend_error),
    }
    coords = {"feature": np.array(features, object), "germ": names, "input": names[:-1]}
    return xr.Dataset(variables, coords)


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
    expansion = _whole(expansion)
    germs, terms = _germs(expansion), expansion.terms.values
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
    values, names, taken = np.concatenate(parts), [], {*map(str, frame)}
    for name in (
        x + end for x in expansion.feature.values for end in ("", "_std")[: values.shape[2]]
    ):
        while name in taken:  # the table may have the true values too
            name += "_"
        names.append(name)
        taken.add(name)
    return pd.concat(
        [frame, pd.DataFrame(values.reshape(len(frame), -1), frame.index, names)], axis=1
    )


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


def is_chaos(result: Any) -> bool:
    return isinstance(result, xr.Dataset) and {"terms", "coefficients", "polynomials"} <= {*result}


def _whole(expansion: Any) -> xr.Dataset:
    """Also after a selection of features."""
    if not is_chaos(expansion):
        raise PlomError("Expected a polynomial chaos, as chaos returns it, or its file.")
    sizes = expansion.sizes
    if (
        "term" not in sizes
        or sizes.get("germ") != sizes.get("input", 0) + 1
        or expansion.germ[-1] != NOISE
    ):
        raise PlomError("This polynomial chaos has lost an input. Select only among its features.")
    if "feature" not in sizes:
        shared = {x: expansion[x].variable for x in ("terms", "polynomials")}
        expansion = expansion.expand_dims("feature").assign(shared)
    return expansion.transpose("term", "feature", "germ", "input")


def _germs(expansion: xr.Dataset) -> list[Germ]:
    return [Germ.restored(json.loads(text)) for text in expansion.polynomials.values]


def _object(expansion: xr.Dataset) -> dict[str, Any]:
    expansion = _whole(expansion)
    figures = [x for x in expansion if x not in ("terms", "polynomials")]
    return plain_attrs(expansion) | {
        _FORMAT: _VERSION,
        "germs": [x.as_object() for x in _germs(expansion)],
        "terms": expansion.terms.values.tolist(),
        "responses": {
            name: {x: _without_nan(expansion[x].isel(feature=k).values.tolist()) for x in figures}
            for k, name in enumerate(expansion.feature.values)
        },
    }


def _without_nan(value: Any) -> Any:
    return None if value != value else value


def check_chaos_path(path: Path, *, overwrite: bool) -> None:
    if path.suffix.lower() not in ENDINGS:
        raise PlomError(f"Cannot write {path}: the name of a chaos ends in .json or .nc.")
    check_new_file(path, overwrite=overwrite)


def write_chaos(expansion: xr.Dataset, path: Path, overwrite: bool) -> None:
    check_chaos_path(path, overwrite=overwrite)
    if path.suffix.lower() == ".json":
        content: Any = json.dumps(_object(expansion), allow_nan=False).encode()
    else:  # made in memory, since HDF5 may crash on a full disk
        attrs = {"attributes": json.dumps(plain_attrs(expansion)), _FORMAT: _VERSION}
        whole = _whole(expansion)
        xr.Dataset(whole.data_vars, whole.coords, attrs).to_netcdf(
            buffer := io.BytesIO(), engine="h5netcdf"
        )
        content = buffer.getvalue()
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def read_chaos(path: Path) -> xr.Dataset:
    if not path.is_file():
        raise PlomError(f"There is no file {path}.")
    try:
        if path.suffix.lower() == ".nc":
            opened = xr.load_dataset(path, engine="h5netcdf")
            saved = json.loads(opened.attrs["attributes"]) | {_FORMAT: opened.attrs[_FORMAT]}
        else:
            saved = json.loads(path.read_bytes())
        if (version := saved[_FORMAT]) == _VERSION:
            expansion = opened if path.suffix.lower() == ".nc" else _of_object(saved)
            _check_shapes(_germs(expansion), expansion)
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise PlomError(f"{path} is no polynomial chaos of plom-dist, or is damaged.") from error
    if version != _VERSION:
        raise PlomError(f"{path} is from a later release of plom-dist. Install that one.")
    expansion.attrs = {x: saved[x] for x in ("seed", "notes", "warnings") if x in saved}
    return expansion


def _of_object(saved: dict[str, Any]) -> xr.Dataset:
    responses, germs = saved["responses"], list(map(Germ.restored, saved["germs"]))
    coefficients, *errors = (
        np.array([x[name] for x in responses.values()], float).T
        for name in ("coefficients", "error", "trend_error")
    )
    return as_dataset(germs, np.array(saved["terms"]), coefficients, [*responses], *errors)


def _check_shapes(germs: list[Germ], expansion: xr.Dataset) -> None:
    counts, terms = [len(x.powers) for x in germs], expansion.terms.values
    shapes = all(
        x.coefficients.shape + x.powers.shape[1:] == (n, n, len(x.variables))
        and all({"column", "centre", "scale"} <= y.keys() for y in x.variables)
        for x, n in zip(germs, counts, strict=True)
    )
    numbered = terms.dtype.kind == "i" and ((terms >= 0) & (terms < counts)).all()
    if not (shapes and numbered and np.isfinite(expansion.coefficients).all()):
        raise ValueError("its parts do not go together")


def _lines(expansion: xr.Dataset) -> list[str]:
    expansion, lines = _whole(expansion), []
    count, germs = expansion.sizes["feature"], _germs(expansion)
    for one in (expansion.isel(feature=k) for k in some_of(count, _MOST_FEATURES)):
        ranked = np.argsort(-one.total.values, kind="stable")[:_MOST_INPUTS]
        rows = [
            [germs[k].name, germs[k].law, *(f"{one[x][k]:.3f}" for x in ("first_order", "total"))]
            for k in ranked
        ]
        rows.append([NOISE, germs[-1].law, "", f"{one.unexplained:.3f}"])
        errors = f"  It misses the trends by {percent(one.error.item())} of the spread"
        if np.isfinite(one.trend_error):
            errors += f", and they miss held-out rows by {percent(one.trend_error.item())}"
        figures = f"mean {one['mean']:.5g} and variance {one.variance:.5g}"
        lines += [f"{one.feature.item()} has {figures}", f"{errors}."]
        lines += [*table(["germ", "law", "alone", "in total"], rows), ""]
    if count > _MOST_FEATURES:
        lines.append(f"These are {_MOST_FEATURES} of {count:,} responses.")
    degree = sum(x.degrees[k] for x, k in zip(germs, expansion.terms.values.T, strict=True))
    size = f"The expansion has {expansion.sizes['term']:,} terms, up to degree {np.max(degree)}."
    return [*lines, *textwrap.wrap(f"{size} {_ABOUT}", 100), *expansion.attrs.get("notes", ())]


CHAOS = ResultKind("chaos", _lines, _object)
