"""A polynomial chaos as a Dataset: its figures, its text and its JSON."""

import json
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from plom_dist.answers.summary import plain_attrs
from plom_dist.arrays import Array, Matrix, Vector, magnitude, some_of
from plom_dist.errors import PlomError
from plom_dist.handover.germs import Germ
from plom_dist.law.describe import percent
from plom_dist.report.text import table
from plom_dist.runs.origin import ResultKind

NOISE = "(unexplained)"  # the last germ
FORMAT, VERSION = "plom_dist_chaos", 1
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


def is_chaos(result: Any) -> bool:
    return isinstance(result, xr.Dataset) and {"terms", "coefficients", "polynomials"} <= {*result}


def as_whole(expansion: Any) -> xr.Dataset:
    """Also after a selection of features."""
    if not is_chaos(expansion):
        raise PlomError("Expected a polynomial chaos, as chaos returns it, or its file.")
    sizes, germs = expansion.sizes, np.atleast_1d(expansion.coords.get("germ", [""])).tolist()
    inputs = np.atleast_1d(expansion.coords.get("input", [])).tolist()
    whole = {"term", "germ", "input"} <= {*sizes} and "feature" in expansion.coords
    if whole and germs[-1:] == [NOISE] and sorted(inputs) == sorted(germs[:-1]):
        if "feature" not in sizes:
            shared = {x: expansion[x].variable for x in ("terms", "polynomials")}
            expansion = expansion.expand_dims("feature").assign(shared)
        expansion = expansion.sel(input=germs[:-1]).transpose("term", "feature", "germ", "input")
        spreads = np.hypot.reduce(expansion.coefficients.values[1:], initial=0.0)
        constant = sizes["term"] and not expansion.terms[0].any()
        if constant and np.allclose(spreads, np.sqrt(expansion.variance), 1e-6, 1e-150):
            return expansion
    raise PlomError("This polynomial chaos has lost an input or a term. Select only its features.")


def germs_of(expansion: xr.Dataset) -> list[Germ]:
    return [Germ.restored(json.loads(text)) for text in expansion.polynomials.values]


def chaos_object(expansion: xr.Dataset) -> dict[str, Any]:
    expansion = as_whole(expansion)
    figures = [x for x in expansion if x not in ("terms", "polynomials")]
    return plain_attrs(expansion) | {
        FORMAT: VERSION,
        "germs": [x.as_object() for x in germs_of(expansion)],
        "terms": expansion.terms.values.tolist(),
        "responses": {
            name: {x: _without_nan(expansion[x].isel(feature=k).values.tolist()) for x in figures}
            for k, name in enumerate(expansion.feature.values)
        },
    }


def _without_nan(value: Any) -> Any:
    return None if value != value else value


def _lines(expansion: xr.Dataset) -> list[str]:
    expansion, lines = as_whole(expansion), []
    count, germs = expansion.sizes["feature"], germs_of(expansion)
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


CHAOS = ResultKind("chaos", _lines, chaos_object)
