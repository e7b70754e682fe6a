"""The tables of a page, as text."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plom_dist.arrays import Array
from plom_dist.report.text import number

MOST_NAMED = 12  # of the data's columns, in one table or on one axis
MISSING = "–"


@dataclass(frozen=True)
class PageTable:
    """`columns` maps each heading to its cells. `marked` are the rows to emphasise."""

    caption: str
    columns: dict[str, Sequence[str]]
    marked: Sequence[int] = ()

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))


def numbers(values: Array, form: str = "") -> Sequence[str]:
    write = f"{{:{form}}}".format if form else number
    return [write(x) if np.isfinite(x) else MISSING for x in values]
