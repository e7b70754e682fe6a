"""A comparison of learned samples with the data, and the cost of a run, as text and for JSON."""

from typing import Any

import xarray as xr

from plom_dist.generators.base import generator_of
from plom_dist.report.text import chains_line, table
from plom_dist.runs.origin import ResultKind, origin_of

_SHOWN_FEATURES = 12


def settings(found: xr.Dataset) -> str:
    return chains_line(f"{found.attrs['realizations']:,}", found.attrs)


def lines(found: xr.Dataset) -> list[str]:
    features, attrs = found.to_dataframe().reset_index(), found.attrs
    head = [f"Wrote   {attrs['rows']:,} rows to {attrs['out']}"] if "out" in attrs else []
    if not generator_of(origin_of(found).model).like_data:
        return head
    shown = (
        features.dropna(subset="variance_ratio")
        .nsmallest(_SHOWN_FEATURES, "variance_ratio")
        .sort_index()
    )
    header = ("column", "mean: data", "learned", "std: data", "learned", "variance ratio")
    return [
        *head,
        "",
        f"The learned rows keep {attrs['variance_kept']:.0%} of the data's variance, on average "
        "over its principal components."
        + (
            f" The {len(shown)} columns that keep least:"
            if len(shown) < features.variance_ratio.count()
            else ""
        ),
        *table(header, shown.iloc[:, : len(header)].to_numpy().tolist()),
        *_shares(found),
    ]


def _shares(found: xr.Dataset) -> list[str]:
    if "share_error" not in found or found.share_error.isnull().all():
        return []
    worst, most = found.share_error.idxmax().item(), found.share_error.max().item()
    within = f"within {most:.2g} of the data's (furthest in {worst!r})" if most else "the data's"
    return [f"The share of each level, label and shared value is {within}."]


def as_object(found: xr.Dataset) -> dict[str, Any]:
    return {**found.attrs, "comparison": found.to_dataframe().reset_index().to_dict("records")}


COMPARISON = ResultKind("comparison", lines, as_object, settings=settings, with_score=True)
