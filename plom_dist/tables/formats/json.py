"""JSON: a list for each column, records, lists of rows, and what pandas writes."""

import json
import re
from collections import Counter
from dataclasses import replace
from typing import Any, BinaryIO

from plom_dist.errors import PlomError, warn
from plom_dist.tables import limits
from plom_dist.tables.names import listing, quote
from plom_dist.tables.objects import from_columns, from_rows
from plom_dist.tables.raw import RawTable, ReadOptions
from plom_dist.tables.selection import column_positions
from plom_dist.tables.source import size_of
from plom_dist.tables.text.decoding import open_text


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise PlomError(f"The key {quote(key)} stands twice in one object. Rename one.")
    return members


def _integer(text: str) -> float:
    """Exact if it is too long for a float, and may be a code: 128 bits have 39 digits."""
    return int(text) if 16 <= len(text) <= 40 else float(text)


def _parse(text: str) -> Any:
    """One document, or the list of several, as JSON Lines has them."""
    decoder = json.JSONDecoder(object_pairs_hook=_object, parse_int=_integer)
    content, documents, end = re.compile(r"\S"), [], 0
    try:
        while start := content.search(text, end):
            document, end = decoder.raw_decode(text, start.start())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise PlomError(
            f"The JSON is not valid at line {error.lineno}, column {error.colno}: {error.msg}."
        ) from error
    return documents[0] if len(documents) == 1 else documents


def _is_column(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(v, list | dict) for v in value[:1])


def _from_labelled(members: dict[str, dict[str, Any]], decimal: str | None) -> RawTable:
    """Objects in an object: columns of labelled values or, under row numbers, records."""
    inner = list(dict.fromkeys(key for member in members.values() for key in member))
    if all(map(str.isdecimal, members)) and not all(map(str.isdecimal, inner)):
        return from_rows(list(members.values()), decimal)
    if not all(map(str.isdecimal, inner)):
        warn(
            f"Read {listing(list(members), 3)} as features. "
            "If they are samples, give `samples_in='columns'`."
        )
    limits.check_shape((len(inner), len(members)))
    columns = [[member.get(key) for key in inner] for member in members.values()]
    return from_columns(list(members), columns, decimal)


def _from_object(members: dict[str, Any], decimal: str | None) -> RawTable:
    if _is_column(members.get("columns")) and not _is_column(members.get("data", [])):
        table, names = _from_document(members["data"], decimal), members["columns"]
        if len(names) != table.values.shape[1]:
            raise PlomError(
                f"'columns' has {len(names)} names, which do not fit the rows of 'data'."
            )
        named = all(isinstance(name, str) for name in names)
        return replace(table, names=names) if named else table
    lists = [key for key, value in members.items() if isinstance(value, list)]
    objects = [key for key, value in members.items() if isinstance(value, dict)]
    nested = [
        key for key in objects if any(isinstance(v, list | dict) for v in members[key].values())
    ]
    tables = [key for key in lists if not _is_column(members[key])] or ([] if lists else nested)
    used = tables or lists or objects
    if not used:
        raise PlomError("The JSON object holds no lists of values.")
    if len(tables) > 1 or (tables and len(lists) > 1):
        raise PlomError(
            f"There are several tables: {listing(lists or tables)}. Choose one with `variable`."
        )
    if unused := list(members.keys() - used):
        warn(f"Left out {listing(sorted(unused))}: no part of the table.")
    if tables:
        return _from_document(members[tables[0]], decimal)
    if lists:
        return from_columns(lists, [members[key] for key in lists], decimal)
    return _from_labelled({key: members[key] for key in objects}, decimal)


def _from_document(document: Any, decimal: str | None) -> RawTable:
    if isinstance(document, dict):
        return _from_object(document, decimal)
    if isinstance(document, list):
        return from_rows(document, decimal)
    raise PlomError("The JSON holds a single value, not a table.")


def read(file: BinaryIO, settings: ReadOptions) -> RawTable:
    limits.check_bytes(size_of(file), markup=True)
    with open_text(file, settings.encoding) as text:
        document = _parse(text.read())
    if settings.variable is not None:
        if not isinstance(document, dict):
            raise PlomError("`variable` chooses among the keys of an object, but this is a list.")
        keys = list(document)
        chosen = column_positions(keys, settings.variable, option="variable")
        document = {keys[k]: document[keys[k]] for k in chosen}
    return _from_document(document, settings.decimal)
