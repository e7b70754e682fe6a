"""Puts the user's column names into figures as they were typed."""

from functools import cache
from typing import Any

import numpy as np
from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ft2font import FT2Font

from plom_dist.arrays import Array

_LONGEST = 36


def shortened(name: str, longest: int = _LONGEST) -> str:
    """`name` on one line. A long one loses its middle, since names often differ at the end."""
    name = " ".join(name.splitlines()).replace("\t", " ")
    half = (longest - 1) // 2
    return name if len(name) <= longest else f"{name[:half]}…{name[-half:]}"


def literal(text: str) -> dict[str, Any]:
    """Text properties that read no mathematics into `text`, and find fonts for its letters."""
    families = list(rcParams["font.family"])
    if not text.isascii():
        usual = font_manager.findfont(font_manager.FontProperties())
        missing = frozenset(text) - _letters(font_manager.get_font(usual), frozenset(text))
        families += _families_with(missing)
    return {"parse_math": False, "usetex": False, "fontfamily": families}


def name_axes(axes: Axes, *, x: str | None = None, y: str | None = None) -> None:
    for axis, name in ((axes.xaxis, x), (axes.yaxis, y)):
        if name is not None:
            axis.set_label_text(shortened(name), **literal(name))


def positions(axis: Axis, values: Array) -> Array:
    """Where `values` lie on `axis`. Labels of text become its ticks, at 0, 1, ..."""
    if values.dtype.kind not in "OU":
        return values
    labels = [shortened(label, 12) for label in values]
    axis.set_ticks(np.arange(len(labels)), labels, **literal("".join(labels)))
    return np.arange(len(labels))


def along_columns(axes: Axes, features: Any) -> Array:
    """The places on the x axis of a result's coordinate `feature`: along their curve's own axis,
    or else evenly, with a few of their names as ticks."""
    columns = features.values
    if "axis" in features.coords and abs(np.sign(np.diff(features.axis)).sum()) == len(columns) - 1:
        name_axes(
            axes, x=f"along {shortened(str(columns[0]), 14)} to {shortened(str(columns[-1]), 14)}"
        )
        return features.axis.values
    ticks = np.unique(np.linspace(0, len(columns) - 1, 3).round().astype(int))
    labels = [shortened(str(columns[k]), 16) for k in ticks]
    axes.set_xticks(ticks, labels, **literal("".join(labels)))
    return np.arange(len(columns))


def name_legend(axes: Axes) -> None:
    for text in key.get_texts() if (key := axes.get_legend()) else []:
        text.set(**literal(text.get_text()))


def _letters(font: FT2Font, wanted: frozenset[str]) -> frozenset[str]:
    return frozenset(letter for letter in wanted if font.get_char_index(ord(letter)))


@cache
def _families_with(missing: frozenset[str]) -> tuple[str, ...]:
    families = []
    for entry in sorted(font_manager.fontManager.ttflist, key=lambda x: (x.name, x.fname)):
        if not missing:
            break
        # Last Resort has a placeholder for every letter.
        if entry.weight != 400 or entry.style != "normal" or entry.name.startswith("Last Resort"):
            continue
        try:
            found = _letters(FT2Font(entry.fname), missing)
        except (OSError, RuntimeError):  # removed or damaged since Matplotlib listed it
            continue
        if found:
            families.append(entry.name)
            missing -= found
    return tuple(families)
