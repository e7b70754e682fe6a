"""A comparison of learned samples with the data, and the cost of a run, as text and for JSON."""

from typing import Any

import xarray as xr

from plom_dist.generators.base import generator_of
from plom_dist.report.text import SCORES, chains_line, left_out_line, scores_in_words, table
from plom_dist.runs.results import origin_of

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
        f"The learned rows keep {attrs['variance_kept']:.0%} of the whitened data's variance."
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


def cost_lines(cost: xr.Dataset) -> list[str]:
    hours, size = cost.attrs["core_hours"], cost.attrs["output_bytes"]
    scale = min((len(str(size)) - 1) // 3, 5)
    return [
        f"Cost    {hours:.3g} core-hours ({hours * 3600:,.0f} s on one core like this one), "
        f"for {cost.attrs['chains']:,} chains",
        f"Output  about {size / 1000**scale:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[scale]}",
        *cost.attrs["notes"],
    ]


def given_settings(found: xr.Dataset) -> str:
    return chains_line(f"{found.attrs['realizations']:,}", found.attrs)


def given_lines(found: xr.Dataset) -> list[str]:
    attrs, shown = found.attrs, found.to_dataframe().reset_index()[:_SHOWN_FEATURES]
    rows = [[*row[:3], *scores_in_words(*row[3:])] for row in shown.to_numpy().tolist()]
    more = found.sizes["feature"] - len(shown)
    return [
        f"Wrote   {attrs['rows']:,} rows with {', '.join(attrs['given'])} to {attrs['out']}",
        "",
        left_out_line(origin_of(found).model),
        *table(("column", "mean", "std", *SCORES), rows),
        *([f"  and {more:,} more columns"] if more else []),
    ]


def given_object(found: xr.Dataset) -> dict[str, Any]:
    return {**found.attrs, "features": found.to_dataframe().reset_index().to_dict("records")}
