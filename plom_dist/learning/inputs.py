"""Reads `inputs`, `correlation`, `limits` and `axes`: as objects, texts, or a TOML file."""

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plom_dist.errors import PlomError
from plom_dist.tables import column_positions
from plom_dist.tables.names import tidy

CHOSEN = "chosen_run"  # the column that marks the runs which are no sample of the inputs' law
_LAW = re.compile(r"(.+?)=\s*([\w.]+\s*\(.*\))\s*", re.S)
_LEARNED = (None, "", "learned")


class Stated(NamedTuple):
    """As the user wrote it, by names or patterns."""

    inputs: list[tuple[Any, Any]] | None  # each with its law, or None
    correlation: list[tuple[Any, Any, Any]]
    limits: list[str]
    axes: list[tuple[Any, Any]]

    def __bool__(self) -> bool:
        return self.inputs is not None or any(self[1:])

    def laws(self, names: Sequence[str]) -> dict[int, Any]:
        """For each input's position, in order, its law or None. A name overrules a pattern."""
        laws: dict[int, Any] = {}
        named: set[int] = set()
        for key, law in self.inputs or ():
            is_pattern = "*" in str(key) and key not in names
            for k in column_positions(
                names, key if isinstance(key, str) else [key], option="inputs"
            ):
                if k in named and not is_pattern:
                    raise PlomError(f"`inputs`: {names[k]!r} is given twice.")
                if k not in named:
                    laws[k] = None if isinstance(law, str | None) and law in _LEARNED else law
                named |= set() if is_pattern else {k}
        return dict(sorted(laws.items()))


def stated(inputs: Any, correlation: Any, limits: Any, axes: Any) -> Stated:
    """The other three options add to those of a file."""
    sections: dict[str, Any] = {"inputs": inputs}
    lone = inputs[0] if isinstance(inputs, list | tuple) and len(inputs) == 1 else inputs
    if isinstance(lone, os.PathLike) or (isinstance(lone, str) and lone.lower().endswith(".toml")):
        sections = _read(Path(lone))
    return Stated(
        _inputs(sections["inputs"]),
        [*_pairs(sections.get("correlation")), *_pairs(correlation)],
        [*_texts(sections.get("limits"), "limits"), *_texts(limits, "limits")],
        [*_axes(sections.get("axes")), *_axes(axes)],
    )


def without_marks(data: Any) -> tuple[Any, tuple[int, ...]]:
    """The table without the column CHOSEN, and the rows that it marks."""
    if not (isinstance(data, pd.DataFrame) and CHOSEN in data.columns):
        return data, ()
    marks = data[CHOSEN].astype(object).where(data[CHOSEN].notna(), 0).to_numpy()
    if marks.ndim > 1 or not np.isin(marks, [0, 1]).all():
        raise PlomError(
            f"The column {CHOSEN!r} has 1 for a run that was chosen, and else 0 or nothing."
        )
    return data.drop(columns=CHOSEN), tuple(np.flatnonzero(marks).tolist())


def _read(path: Path) -> dict[str, Any]:
    try:
        sections = tomllib.loads(path.expanduser().read_text("utf-8-sig"))
    except OSError as error:
        raise PlomError(f"`inputs`: cannot read {path}: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise PlomError(
            f"`inputs`: {path} is no TOML file in UTF-8: {error}. A law stands in quotes, as in "
            'load = "normal(10, 1.5)".'
        ) from error
    inputs = sections.get("inputs")
    for table in (x for x in sections.values() if isinstance(x, dict)):
        if isinstance(table.get("limits"), list):  # TOML puts a key into the table above it
            sections["limits"] = table.pop("limits")
    for name in sorted(sections.keys() - Stated._fields):
        raise PlomError(
            f"`inputs`: {path} has {name!r}. Only [inputs], [correlation], [axes] and limits count."
        )
    if not inputs:
        raise PlomError(f"`inputs`: {path} lacks the table [inputs], with a line for each.")
    return sections


def _inputs(given: Any) -> list[tuple[Any, Any]] | None:
    if given is None:
        return None
    if isinstance(given, pd.Series) and all(isinstance(x, str) for x in given.index):
        given = given.to_dict()
    if isinstance(given, Mapping):
        entries = list(given.items())
    else:
        items = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
        entries = [x for item in items for x in _entries(item)]
    if not entries:
        raise PlomError("`inputs` is empty. Name the columns that the simulator was given.")
    return entries


def _entries(item: Any) -> list[tuple[Any, Any]]:
    """Of a text such as "a,b=normal(0, 1),c". Commas within brackets part nothing."""
    if not (isinstance(item, str) and re.search(r"=\s*[\w.]+\s*\(", item)):
        return [(item, None)]
    parts, depth = [""], 0
    for letter in item:
        depth += {"(": 1, ")": -1}.get(letter, 0)
        if letter == "," and not depth:
            parts.append("")
        else:
            parts[-1] += letter
    if depth:
        raise PlomError(f"`inputs`: the brackets of {item[:80]!r} do not match.")
    return [(tidy(x[1]), x[2]) if (x := _LAW.fullmatch(part)) else (part, None) for part in parts]


def _texts(given: Any, option: str) -> list[str]:
    texts = [] if given is None else given if isinstance(given, list | tuple) else [given]
    for text in (x for x in texts if not isinstance(x, str)):
        raise PlomError(f"`{option}` takes a text or a list of them, and not {text!r}.")
    return list(texts)


def _pairs(given: Any) -> list[tuple[Any, Any, Any]]:
    """From {("a", "b"): 0.5}, {"a": {"b": 0.5}}, a square DataFrame, or "a,b=0.5"."""
    given = given.to_dict() if isinstance(given, pd.DataFrame) else given
    if not isinstance(given, Mapping):
        given = dict(x.rpartition("=")[::2] for x in _texts(given, "correlation"))
    pairs = []
    for key, value in given.items():
        if isinstance(value, Mapping):
            pairs += [(key, other, x) for other, x in value.items() if other != key]
            continue
        if len(two := key.split(",") if isinstance(key, str) else np.ravel(key).tolist()) != 2:
            raise PlomError("`correlation` takes two inputs and a number, as in load,span=0.5.")
        pairs.append((*two, value))
    return pairs


def _axes(given: Any) -> list[tuple[Any, Any]]:
    if isinstance(given, Mapping):
        return list(given.items())
    return [x.rpartition("=")[::2] for x in _texts(given, "axes")]
