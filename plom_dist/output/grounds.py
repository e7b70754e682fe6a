"""What the answers of a Model rest on, for a page: its assumptions, and its held-out rows."""

from functools import partial
from typing import Any

import numpy as np

from plom_dist.answers.sections import page_table
from plom_dist.generators.base import description_of, law_of
from plom_dist.law.describe import percent
from plom_dist.law.fitted import FittedLaw
from plom_dist.model import Model, rule_lines
from plom_dist.report.canvas import spread_over
from plom_dist.report.text import number
from plom_dist.validation.page import band_panel
from plom_dist.validation.trend_scores import trend_scores

_MOST_INPUTS, _MOST_RESPONSES, _MOST_PANELS = 100, 12, 4
_IN_TABLES = ("Responses", "Declared laws")  # findings that the page shows in its own way


def grounds_of(model: Model) -> dict[str, Any]:
    law = law_of(model)
    source, findings = law.prior or law, description_of(model).findings
    inputs = law.varying_inputs
    rows = [[law.names[k], law.law_words(k), _range(source, k)] for k in inputs[:_MOST_INPUTS]]
    caption = "The inputs" + f": the first {len(rows)} of {len(inputs):,}" * (
        len(rows) < len(inputs)
    )
    assumed = {title: text for title, text in findings.items() if title not in _IN_TABLES}
    if rules := rule_lines(model):
        assumed["Rules that the rows keep"] = ". ".join(rules)
    return {
        "size": (source.model.n_samples, model.n_features),
        "inputs": page_table(caption, ["input", "its law", "in the table"], rows),
        "assumed": assumed,
        "warnings": model.warnings,
        **_held_out(source),
    }


def _range(law: FittedLaw, k: int) -> str:
    if law.types[k].kind == "category":
        return ", ".join(map(str, law.types[k].levels))
    return " to ".join(map(number, law.range_of(k)))


def _held_out(law: FittedLaw) -> dict[str, Any]:
    """The responses that are missed most come first."""
    errors, shares, bands = trend_scores(law, {"workers": None, "progress": False})
    worst, panels = sorted(errors, key=lambda k: -errors[k][1])[:_MOST_RESPONSES], []
    if bands is not None:
        shown = spread_over(
            np.array([k for k in worst if np.isfinite(shares[k])], int), _MOST_PANELS
        )
        panels = [partial(band_panel, law.names[k], bands[..., k]) for k in shown]
    rows = [
        [
            law.names[k],
            f"{errors[k][0]:.2g}",
            percent(errors[k][1]),
            f"{shares[k]:.0%}".replace("nan%", "–"),
        ]
        for k in worst
    ]
    header = ["response", "usual miss", "as a share of its spread", "rows within the 90% band"]
    caption = f"The {len(rows)} of {len(errors):,} responses that are missed most"
    return {"held": page_table(caption * (len(rows) < len(errors)), header, rows), "bands": panels}
