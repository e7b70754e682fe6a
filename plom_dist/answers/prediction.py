"""A prediction as a table: its columns, in memory or in a file, and its text and JSON."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plom_dist.answers.summary import checked, plain_attrs, with_interval
from plom_dist.arrays import Array, Matrix, Vector
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.table import Positions
from plom_dist.report.text import quantile_name, table
from plom_dist.runs.frames import as_frame
from plom_dist.runs.origin import ResultKind
from plom_dist.tables.attributes import SharedDict
from plom_dist.tables.frames import Streamed, write_frame
from plom_dist.tables.names import unused_name

_MOST_ROWS, _MOST_FEATURES = 10, 6  # that are shown: about one screen


class PredictedTable:
    """The given rows, and the columns that are added to them.

    Its methods take the numbers in blocks of (rows, wanted, statistics), in which a category has
    the place of its label, and the label's probability.
    """

    def __init__(
        self,
        law: FittedLaw,
        given: pd.DataFrame,
        wanted: Positions,
        levels: Vector,
        beyond: Array,
        failing: Vector | None = None,
    ) -> None:
        self._given, self._beyond, taken = given, beyond, {*map(str, given), *law.names}
        self._levels: dict[str, Any] = {}
        self._used = np.ones((len(wanted), 2 + len(levels)), bool)
        ends, features = ["std", *map(quantile_name, levels)], SharedDict()
        for k, used in zip(wanted, self._used, strict=True):
            name, rule = law.names[k], law.types[k]
            if rule.kind == "category":
                labels = as_frame(np.array(rule.values)[:, None], (name,), (rule,))
                self._levels[name], used[2:] = labels[name].array, False
            own = ["probability"] if rule.kind == "category" else ends
            features[name] = [unused_name(f"{name}_{end}", taken) for end in own]
        flag = unused_name("beyond_data", taken)
        self._levels[flag] = np.array([False, True])
        self.attrs: dict[str, Any] = {"features": features, "flag": flag}
        self._last = {flag: beyond}
        if failing is not None:
            self.attrs["failure"] = unused_name("failure_chance", taken)
            self._last = {self.attrs["failure"]: failing, flag: beyond}
        self._names = [*(x for name, own in features.items() for x in (name, *own)), *self._last]

    def frame(self, blocks: Iterable[Array]) -> pd.DataFrame:
        values, first = np.empty((len(self._given), len(self._names)), order="F"), 0
        for rows in self._rows(blocks):
            values[first : (first := first + len(rows))] = rows
        return self._frame(values)

    def write(self, blocks: Iterable[Array], path: Path, overwrite: bool) -> pd.DataFrame:
        """Returns the rows that a summary shows."""
        head: list[Vector] = []

        def noted(rows: Matrix) -> Matrix:
            head.extend(rows[: _MOST_ROWS - len(head)].copy())
            return rows

        more = Streamed(self._names, self._levels, map(noted, self._rows(blocks)))
        write_frame(path, self._given, overwrite=overwrite, more=more)
        counts = {"rows": len(self._given), "beyond_data": int(self._beyond.sum())}
        self.attrs["written"] = {"out": str(path), **counts}
        return self._frame(np.array(head))

    def _rows(self, blocks: Iterable[Array]) -> Iterator[Matrix]:
        first = 0
        for block in blocks:
            some = slice(first, first := first + len(block))
            yield np.column_stack([block[:, self._used], *(x[some] for x in self._last.values())])

    def _frame(self, values: Matrix) -> pd.DataFrame:
        given = self._given.iloc[: len(values)]
        added = pd.DataFrame(values, given.index, self._names, copy=False)
        for name, levels in self._levels.items():
            added[name] = levels.take(added[name].to_numpy(int))
        return pd.concat([given, added], axis=1)


def _lines(frame: pd.DataFrame) -> list[str]:
    features, flag = frame.attrs["features"], frame.attrs["flag"]
    checked(frame, [flag, *features, *(x for own in features.values() for x in own)])
    lines, shown = [], list(features.items())[:_MOST_FEATURES]
    count = max(1, min(_MOST_ROWS, 3 * _MOST_ROWS // len(shown)))
    for name, own in shown:
        header = [name, *(x.removeprefix(f"{name}_") for x in own)]
        cells = frame[[name, *own, flag]].head(count).itertuples(index=False)
        rows = [
            [k, *cells_of(x[:-1]), "beyond the data" * bool(x[-1])] for k, x in enumerate(cells, 1)
        ]
        lines += [line.rstrip() for line in table(["row", *header, ""], rows)] + [""]
    if (failure := frame.attrs.get("failure")) in frame:
        chances = ", ".join(f"{x:.0%}" for x in frame[failure].head(count))
        lines += [f"The chance that such a run fails, row by row: {chances}.", ""]
    whole = frame.attrs.get("written", {"rows": len(frame), "beyond_data": frame[flag].sum()})
    more = [f"{whole['rows'] - count:,} more rows"] * (whole["rows"] > count)
    more += [f"{len(features) - len(shown):,} more columns"] * (len(features) > len(shown))
    beyond = f"Beyond the data: {whole['beyond_data']:,} of {whole['rows']:,} rows."
    return [*lines, *([f"There are {' and '.join(more)}."] if more else []), beyond]


def cells_of(values: Sequence[Any]) -> list[Any]:
    """A mean, its spread and its quantiles, with the digits that tell them apart."""
    if len(values) == 2 and not isinstance(values[0], float):
        return list(values)
    mean, spread, *quantiles = values
    first, *rest = (with_interval(x, 0, spread)[0] for x in (mean, *quantiles))
    return [first, f"{spread:.2g}", *rest]


def _object(frame: pd.DataFrame) -> dict[str, Any]:
    return plain_attrs(frame, "features", "flag", "failure") | {"rows": frame.to_dict("records")}


PREDICTION = ResultKind("prediction", _lines, _object)
