"""The user's Python functions and the peaks of curves, as further columns for statements."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from plom_dist.answers.parser import Vocabulary
from plom_dist.answers.peaks import Peak, peaks_in
from plom_dist.columns.rules import Rule
from plom_dist.errors import PlomError
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.plausible import Columns
from plom_dist.runs.frames import whole_frame
from plom_dist.runs.functions import evaluate

Function = Callable[[pd.DataFrame], Any]


@dataclass(frozen=True)
class Functions:
    columns: tuple[str, ...]
    rules: tuple[Rule, ...]
    named: dict[str, Function | Peak]

    @classmethod
    def of(cls, law: FittedLaw, function: Any) -> "Functions":
        functions = cls(tuple(law.names), law.types, {})
        if isinstance(function, Mapping):
            for name, one in function.items():
                functions.add(one, str(name))
        elif function is not None:
            functions.add(function)
        return functions

    def add(self, function: Any, name: str | None = None) -> str:
        """Its name: its own, or "function" for a lambda."""
        if not callable(function):
            raise PlomError(f"`function` must be a function of a DataFrame, not {function!r}.")
        if name is None:
            name = getattr(function, "__name__", "<").replace("<lambda>", "<")
            name = stem = "function" if name == "<" else name
            while name in self.columns or self.named.get(name, function) is not function:
                name = f"{stem}_{len(self.named) + 1}" if name == stem else f"{name}_"
        elif name in self.columns:
            raise PlomError(f"`function`: {name!r} is a column already. Choose another name.")
        self.named[name] = function
        return name

    def as_text(self, asked: Any) -> Any:
        """A function in the place of a statement stands for its mean."""
        return f"mean({self.add(asked)})" if callable(asked) else asked

    def vocabulary(self, law: FittedLaw, texts: Iterable[Any] = ()) -> Vocabulary:
        """With the peaks in `texts`. Each function is tried on the data, so that a mistake shows
        before any long work."""
        self.named.update(peak for text in texts for peak in peaks_in(text, law))
        data, rules = law.table.data, list(law.table.rules)
        columns = self.completed(dict(enumerate(data.T)))
        results = [columns[len(rules) + k] for k in range(len(self.named))]
        for values, function in zip(results, self.named.values(), strict=True):
            shared, counts = np.unique(values, return_counts=True)
            on_axis = isinstance(function, Peak) and function.kind.startswith("arg")
            rules.append(
                Rule("free", values=tuple(shared[on_axis | (counts > len(values) / 20 + 1)]))
            )
        return Vocabulary([*self.columns, *self.named], rules, np.column_stack([data, *results]))

    def needed(self, columns: set[int]) -> set[int]:
        """As `sources`. A function that no statement names is a mistake."""
        for k, name in enumerate(self.named, len(self.columns)):
            if k not in columns:
                raise PlomError(f"`function`: no statement names it. Ask for 'mean({name})', say.")
        return self.sources(columns)

    def sources(self, columns: set[int]) -> set[int]:
        """The table's columns that it takes to have these. A function may use any."""
        own, every = {k for k in columns if k < len(self.columns)}, range(len(self.columns))
        functions = self.named.values() if own < columns else ()
        return own.union(*(x.columns if isinstance(x, Peak) else every for x in functions))

    def completed(self, columns: Columns) -> Columns:
        completed = dict(columns)
        for k, function in enumerate(self.named.values(), len(self.columns)):
            if isinstance(function, Peak):
                completed[k] = function.of(columns)
                continue
            rows = np.stack(
                np.broadcast_arrays(*(columns[j] for j in range(len(self.columns)))), -1
            )
            flat = rows.reshape(-1, len(self.columns))
            table = whole_frame(
                flat, self.columns, self.rules
            )  # anew, since a function may edit it
            completed[k] = evaluate(function, table).reshape(rows.shape[:-1])
        return completed
