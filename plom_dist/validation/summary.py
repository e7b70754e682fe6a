"""The scores of `validate` as text, and for JSON."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr

from plom_dist.errors import PlomError
from plom_dist.report.text import chains_line, table, with_error

_WORST = 6  # columns, so that the summary fits on a screen
SCORES = (
    "Mismatch is how unlike the held-out rows they are: new real rows would get 0, give or take "
    "chance. Novelty is how far they lie from the originals: 0 for copies, 1 for new real rows."
)
COLUMNS = (
    "The columns that are learned worst. The mean's error is in standard deviations, the spread "
    "should be 100%, and about 5% of the held-out rows should lie beyond the learned 2.5% and "
    "97.5% quantiles."
)


def method_columns(scores: xr.Dataset) -> dict[str, list[str]]:
    columns = {"rows": scores.method.values.tolist()}
    for name in ("mismatch", "novelty"):
        values, errors = (scores[x].values.round(6) for x in (name, f"{name}_stderr"))
        columns[name] = list(map(with_error, values, errors))
    return columns | {"variance kept": [f"{x:.0%}" for x in scores.variance_kept.values]}


def worst_features(scores: xr.Dataset, most: int) -> xr.Dataset:
    if "learned" not in scores.method:
        raise PlomError("This selection lacks the method 'learned', which is what is described.")
    learned = scores.sel({"method": "learned"}).dropna("feature")
    faults = [learned.mean_error, learned.spread_ratio - 1, (learned.beyond_tails - 0.05).clip(0)]
    return learned.isel(feature=np.argsort(-np.abs(faults).sum(axis=0), kind="stable")[:most])


def feature_columns(scores: xr.Dataset, most: int = _WORST) -> dict[str, list[str]]:
    worst = worst_features(scores, most)
    return {
        "column": worst.feature.values.tolist(),
        "mean off by": [f"{x:+.2f}" for x in worst.mean_error.values],
        "spread": [f"{x:.0%}" for x in worst.spread_ratio.values],
        "beyond the tails": [f"{x:.0%}" for x in worst.beyond_tails.values],
    }


def lines(scores: xr.Dataset) -> list[str]:
    folds = f"{scores.attrs['folds']} folds" + ", constrained" * scores.attrs["constrained"]
    text = [chains_line(folds, scores.attrs), "", *textwrap.wrap(scores.attrs["summary"], 100)]
    for words, columns in ((SCORES, method_columns(scores)), (COLUMNS, feature_columns(scores))):
        rows = list(zip(*columns.values(), strict=True))
        text += ["", *textwrap.wrap(words, 100), *table(list(columns), rows)] if rows else []
    return text


def as_object(scores: xr.Dataset) -> dict[str, Any]:
    by_method = scores.drop_dims("feature").to_dataframe().to_dict("index")
    by_feature = scores[["mean_error", "spread_ratio", "beyond_tails"]].to_dataframe()
    return {
        **scores.attrs,
        "scores": by_method,
        "features": by_feature.reset_index().to_dict("records"),
    }
