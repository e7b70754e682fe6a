"""What a calibration achieved, as sentences and tables, for the terminal and for the page."""

import textwrap

import pandas as pd

from plom_dist.generators.calibrated import calibration_of
from plom_dist.model import Model
from plom_dist.report.tables import numbers
from plom_dist.report.text import table

_SHOWN = 8  # rows of each table, so that both fit on a screen
_HEADINGS = {
    "data_mean": "mean: data",
    "target_mean": "target",
    "mean": "calibrated",
    "data_std": "std: data",
    "target_std": "target ",
    "std": "calibrated ",
}


def features_of(model: Model) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The measured features, the furthest miss first; and the others, the most moved first."""
    _, facts = calibration_of(model)
    features = facts["features"]
    measured = features.index.isin(facts["measured"])
    return (
        features[measured].sort_values("miss", key=lambda x: -x.abs().round(2), kind="stable"),
        features[~measured].sort_values("moved", key=lambda x: -x.abs(), kind="stable"),
    )


def sentences(model: Model) -> list[str]:
    _, facts = calibration_of(model)
    return [
        f"About {facts['effective_samples']:,.0f} of the {model.n_samples:,} originals carry the "
        "answer.",
        f"The part of the target that the data cannot express is {facts['unexpressed']:.2f} "
        "standard deviations (root mean square).",
    ]


def tables(model: Model, most: int) -> dict[str, dict[str, list[str]]]:
    """By caption, the cells of each column. A category's figure is the largest gap in a share."""
    found: dict[str, dict[str, list[str]]] = {}
    for features, what, order, figures in zip(
        features_of(model),
        ("measured features", "other features"),
        ("that miss most", "that moved most"),
        (("miss", "unexpressed"), ("moved",)),
        strict=True,
    ):
        shown = features[:most]
        which = f"The {most} of {len(features):,} {what} {order}" if len(features) > most else ""
        caption = (
            f'{which or f"The {what}"}, with "{figures[0]}" in the data\'s standard deviations:'
        )
        cells = {"feature": list(shown.index)}
        for name, heading in _HEADINGS.items():
            if shown[name].notna().any():
                cells[heading] = list(numbers(_snapped(shown, name)))
        cells |= {name: [f"{x:z.2f}" for x in shown[name]] for name in figures}
        found |= {caption: cells} if len(shown) else {}
    return found


def _snapped(features: pd.DataFrame, name: str) -> pd.Series:
    """A spread that is only rounding shows as 0."""
    return features[name].mask(features[name].abs() < 1e-9 * features.data_std, 0.0)


def lines(model: Model) -> list[str]:
    text = ["", *textwrap.wrap(" ".join(sentences(model)), 100)]
    for caption, cells in tables(model, _SHOWN).items():
        text += ["", caption, *table(list(cells), list(zip(*cells.values(), strict=True)))]
    return text
