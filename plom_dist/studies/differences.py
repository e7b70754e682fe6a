"""Names for some studies, from the settings in which they differ."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from plom_dist.ranges import format_ranges
from plom_dist.studies.without_model import model_facts
from plom_dist.tables.names import counted

_OF_MODEL = {"n_samples": "N", "n_features": "n", "nu": "ν", "epsilon": "ε"}
# These follow from the table, or show in a figure, or hardly matter. So they are named only where
# the other settings leave two studies alike, and in this order.
_IF_NEEDED = ("nu", "epsilon", "dt", "steps", "sweeps", "realizations", "m", "seed")
# Attributes that are findings, or follow from the Model.
_NO_SETTINGS = {"model", "model_m", "m_opt", "entropy_ratio", "finished", "summary", "warnings"}


def names_of(curves: Sequence[xr.Dataset]) -> list[str]:
    """Those that no setting tells apart get numbers."""
    settings = [_settings(curve) for curve in curves]
    keys = dict.fromkeys(key for each in settings for key in each if key not in _IF_NEEDED)
    words: list[tuple[str, ...]] = [()] * len(curves)
    for key in (*keys, *_IF_NEEDED):
        values = [each.get(key, "") for each in settings]
        longer = [(*x, value) for x, value in zip(words, values, strict=True)]
        if len(set(longer)) > len(set(words)) or (key in keys and len(set(values)) > 1):
            words = longer
    names = [", ".join(filter(None, x)) or "plain" for x in words]
    if len(set(names)) == len(names):
        return names
    return [f"study {k + 1}" + f": {name}" * any(words[k]) for k, name in enumerate(names)]


def _settings(curve: xr.Dataset) -> dict[str, str]:
    """In words. One that is switched off has none."""
    facts = model_facts(curve)
    words = {"kind": ", ".join(word for word, value in facts.items() if not value)}
    words |= {key: f"{symbol} = {facts[key]}" for key, symbol in _OF_MODEL.items() if key in facts}
    steps = curve.steps.values
    words["steps"] = (
        counted(steps[0], "step") if len(steps) == 1 else f"{format_ranges(steps)} steps"
    )
    for key, value in curve.attrs.items():
        if key in ("control_variates", "coupled"):
            words[key] = key.replace("_", " ") * bool(value)
        elif key not in _NO_SETTINGS and np.isscalar(value):
            words[key] = (
                f"{key} = {value:.4g}" if isinstance(value, float) else f"{key} = {value!s}"
            )
    words["realizations"] = counted(int(curve.realizations.max()), "chain")
    return words | {"m": f"m = {format_ranges(curve.m.values)}"}
