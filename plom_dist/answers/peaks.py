"""A curve's greatest and least value, and where they lie, as in `P(max(u_*) > 3)`."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from plom_dist.arrays import Array, Vector
from plom_dist.errors import PlomError
from plom_dist.law.curves import numbers_in
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.plausible import Columns
from plom_dist.law.table import Positions
from plom_dist.tables import column_positions

# The columns' names may hold a pair of brackets, as in u(*).
_CALL = re.compile(r"\b(max|min|argmax|argmin)\s*\(((?:[^()]|\([^()]*\))*+)\)")


class Peak(NamedTuple):
    kind: str
    columns: Positions
    places: Vector  # of those along their curve

    def of(self, columns: Columns) -> Array:
        curve = np.stack(np.broadcast_arrays(*(columns[k] for k in self.columns)))
        values = getattr(np, self.kind)(curve, axis=0)
        return self.places[values] if self.kind.startswith("arg") else values


def peaks_in(text: Any, law: FittedLaw) -> Iterator[tuple[str, Peak]]:
    """Each with its own text, which is then a name. A column may have such a name already."""
    for call in _CALL.finditer(text) if isinstance(text, str) else ():
        if any(call[0] in name for name in law.names):
            continue
        try:
            columns = column_positions(law.names, call[2].strip().strip("'\"`"), option="of")
        except PlomError as error:
            raise PlomError(f"In {call[0]!r}, {str(error).partition(': ')[2]}") from None
        for k in (k for k in columns if law.types[k].kind == "category"):
            raise PlomError(f"In {call[0]!r}, {law.names[k]!r} is a category, which has no order.")
        if np.isnan(places := law.axis[columns]).any():
            places = numbers_in([law.names[k] for k in columns])
        if call[1].startswith("arg") and np.isnan(places).any():
            raise PlomError(
                f"In {call[0]!r}, the names do not tell where the columns lie along their curve. "
                "Give that in `axes` when learning."
            )
        yield call[0], Peak(call[1], tuple(columns), places)
