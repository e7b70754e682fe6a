"""What a calibration achieved, as sentences and tables, for the terminal and for the page."""

import textwrap
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plom_dist.arrays import Array
from plom_dist.columns.rules import some_names
from plom_dist.generators.base import generator_of, law_of
from plom_dist.generators.calibrated import calibration_of
from plom_dist.law.curves import named_alike
from plom_dist.law.fitted import FittedLaw
from plom_dist.model import Model
from plom_dist.report.tables import numbers
from plom_dist.report.text import table, to_two_digits

_SHOWN = 8  # rows of each table, so that all fit on a screen
_HEADINGS = {
    "data_mean": "mean: data",
    "target_mean": "target",
    "mean": "calibrated",
    "data_std": "std: data",
    "target_std": "target ",
    "std": "calibrated ",
}


class ColumnsByRole(NamedTuple):
    """The rows of a calibration's `features`, each part with the most telling first."""

    inputs: pd.DataFrame  # that were not measured, and so are inferred
    others: pd.DataFrame
    measured: pd.DataFrame


def columns_of(model: Model) -> ColumnsByRole:
    facts = calibration_of(model)
    features = facts["features"]
    measured = features.index.isin(facts["measured"])
    outputs = _outputs(model, measured)
    inputs, others = (
        features[~measured & part].sort_values("moved", key=lambda x: -x.abs(), kind="stable")
        for part in (~outputs, outputs)
    )
    by_miss = features[measured].sort_values("miss", key=lambda x: -x.abs().round(2), kind="stable")
    return ColumnsByRole(inputs, others, by_miss)


def _outputs(model: Model, measured: Array) -> Array:
    """The responses, and the other points of a curve that was measured. All, if none is known."""
    curves = named_alike(model.columns, tuple(range(model.n_features)))
    found = [k for curve in curves if measured[list(curve)].any() for k in curve]
    if (law := _law_before(model)).known_structure or not found:
        found += [k for response in law.structure.trends for k in response.columns]
    return np.isin(range(model.n_features), found) | (not found)


@lru_cache(maxsize=2)  # a search takes seconds, and a Model never changes
def _law_before(model: Model) -> FittedLaw:
    return law_of(generator_of(model).of_chains(model))


def sentences(model: Model) -> list[str]:
    facts = calibration_of(model)
    if "intervals" in facts:
        return _posterior_sentences(facts)
    return [
        f"About {facts['effective_samples']:,.0f} of the {model.n_samples:,} rows carry the "
        "answer.",
        f"The part of the target that the data cannot express is {facts['unexpressed']:.2f} "
        "standard deviations (root mean square).",
    ]


def _posterior_sentences(facts: dict[str, Any]) -> list[str]:
    text = [f"The posterior is as exact as {facts['effective_samples']:,.0f} independent draws."]
    if facts["rows"] > 1:
        each = f"Each of the {facts['rows']:,} rows is a specimen, and these figures pool them."
        text.append(
            f"The {facts['rows']:,} rows are of one specimen." if facts["repeated"] else each
        )
    if silent := facts["uninformed"]:
        names = some_names(list(map(repr, silent)))
        text.append(f"The measurements say next to nothing of {names}, which the prior decides.")
    for name, (value, low, high) in list(facts["errors"].items())[:1]:
        more = ", and the others' are in proportion" * (
            len({*map(tuple, facts["errors"].values())}) > 1
        )
        text.append(
            f"The error of measuring {name!r} is {value:.2g} ({low:.2g} to {high:.2g}){more}."
        )
    return text


def _posterior_table(facts: dict[str, Any], most: int) -> dict[str, dict[str, list[str]]]:
    inputs = facts["features"].loc[list(facts["intervals"])]
    shown = inputs.iloc[np.sort(np.argsort((inputs["std"] / inputs.data_std).to_numpy())[:most])]
    cells = {"input": list(shown.index)}
    for title, mean, std in (("prior", "data_mean", "data_std"), ("posterior", "mean", "std")):
        pairs = zip(shown[mean], shown[std], strict=True)
        cells[title] = [
            f"{to_two_digits(x, size)} ± {to_two_digits(size, size)}" for x, size in pairs
        ]
    cells["95% interval"] = [
        " to ".join(to_two_digits(x, size) for x in facts["intervals"][name])
        for name, size in shown["std"].items()
    ]
    some = f"The {most} of {len(inputs):,} inputs that narrowed most:"
    return (
        {some if len(inputs) > most else "The inputs, before and after:": cells}
        if len(shown)
        else {}
    )


def tables(model: Model, most: int) -> dict[str, dict[str, list[str]]]:
    """By caption, the cells of each column. A category's figure is the largest gap in a share."""
    if "intervals" in (facts := calibration_of(model)):
        return _posterior_table(facts, most)
    found: dict[str, dict[str, list[str]]] = {}
    columns = columns_of(model)
    for features, what, order, figures in zip(
        columns,
        ("inferred inputs", "other columns", "measured columns"),
        ("that moved most", "that moved most", "that miss most"),
        (("moved",), ("moved",), ("miss", "unexpressed")),
        strict=True,
    ):
        what = what if len(columns.inputs) else what.replace("other", "inferred")
        shown = features[:most]
        which = f"The {most} of {len(features):,} {what} {order}" if len(features) > most else ""
        caption = (
            f'{which or f"The {what}"}, with "{figures[0]}" in the data\'s standard deviations:'
        )
        cells = {"column": list(shown.index)}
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
    text = []
    for caption, cells in tables(model, _SHOWN).items():
        text += [caption, *table(list(cells), list(zip(*cells.values(), strict=True))), ""]
    return text + textwrap.wrap(" ".join(sentences(model)), 100)
