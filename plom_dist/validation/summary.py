"""The scores of `validate` as text, and for JSON."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr

from plom_dist.errors import PlomError
from plom_dist.law.describe import percent
from plom_dist.report.text import chains_line, table, with_error
from plom_dist.runs.origin import ResultKind

_WORST = 6  # columns, so that the summary fits on a screen
SCORES = (
    "Mismatch is how unlike the held-out rows they are: new real rows would get 0, give or take "
    "chance. Novelty is how far they lie from the originals: 0 for copies, 1 for new real rows. "
    "AUC is how well a classifier tells them from the held-out rows: 0.5 for not at all."
)
RELATIONS = (
    "What the data keep. A response is followed by how far rows lie from its trend, as a share of "
    "its spread. A gap is followed by the share of rows in it."
)
COLUMNS = (
    "The columns that are learned worst. The mean's error is in standard deviations, the spread "
    "should be 100%, and about 5% of the held-out rows should lie beyond the learned 2.5% and "
    "97.5% quantiles."
)


def method_columns(scores: xr.Dataset) -> dict[str, list[str]]:
    columns = {"rows": scores.method.values.tolist()}
    for heading in ("mismatch", "novelty", "AUC"):
        values, errors = (scores[heading.lower() + x].values.round(6) for x in ("", "_stderr"))
        columns[heading] = list(map(with_error, values, errors))
    return columns | {"variance kept": [f"{x:.0%}" for x in scores.variance_kept.values]}


def worst_features(scores: xr.Dataset, most: int) -> xr.Dataset:
    if "learned" not in scores.method:
        raise PlomError("This selection lacks the method 'learned', which is what is described.")
    learned = scores.sel({"method": "learned"})
    learned = learned.dropna("feature", subset=["mean_error", "spread_ratio", "beyond_tails"])
    faults = [learned.mean_error, learned.spread_ratio - 1, (learned.beyond_tails - 0.05).clip(0)]
    return learned.isel(feature=np.argsort(-np.abs(faults).sum(axis=0), kind="stable")[:most])


def feature_columns(scores: xr.Dataset, most: int = _WORST) -> dict[str, list[str]]:
    worst = worst_features(scores, most)
    return {
        "column": worst.feature.values.tolist(),
        "mean off by": [f"{x:+z.2f}" for x in worst.mean_error.values],
        "spread": [f"{x:.0%}" for x in worst.spread_ratio.values],
        "beyond the tails": [f"{x:.0%}" for x in worst.beyond_tails.values],
    }


def relation_columns(scores: xr.Dataset, most: int = _WORST) -> dict[str, list[str]]:
    """The responses that the learned rows miss most, and then the gaps that they fill most."""
    learned, rows = scores.sel({"method": "learned"}), []
    excess = (learned.trend_miss - learned.trend_miss_held).dropna("feature")
    for name in excess.sortby(-excess).feature.values[:most]:
        own = learned.sel(feature=name)
        rows.append(
            [name, "trend", percent(float(own.trend_miss)), percent(float(own.trend_miss_held))]
        )
    gaps = learned.in_gaps.dropna("feature").to_series().nlargest(most)
    rows += [[name, "gap", percent(share), "0%"] for name, share in gaps.items()]
    headings = "column", "has a", "learned rows", "real rows"
    return {heading: [row[k] for row in rows] for k, heading in enumerate(headings)}


def settings(scores: xr.Dataset) -> str:
    folds = f"{scores.attrs['folds']} folds" + ", constrained" * scores.attrs["constrained"]
    return chains_line(folds, scores.attrs)


def lines(scores: xr.Dataset) -> list[str]:
    text = textwrap.wrap(scores.attrs["summary"], 100)
    tables = {SCORES: method_columns(scores), COLUMNS: feature_columns(scores)}
    for words, columns in ({RELATIONS: relation_columns(scores)} | tables).items():
        rows = list(zip(*columns.values(), strict=True))
        text += ["", *textwrap.wrap(words, 100), *table(list(columns), rows)] if rows else []
    return text


def as_object(scores: xr.Dataset) -> dict[str, Any]:
    by_method = scores.drop_dims("feature").to_dataframe().to_dict("index")
    names = [name for name, values in scores.data_vars.items() if "feature" in values.dims]
    by_feature = scores[names].to_dataframe(["method", "feature"])
    return {
        **scores.attrs,
        "scores": by_method,
        "features": by_feature.reset_index().to_dict("records"),
    }


VALIDATION = ResultKind("validation", lines, as_object, settings=settings)
