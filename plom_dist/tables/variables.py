"""One table from the named arrays of a MATLAB, .npz or HDF5 file."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod

import numpy as np

from plom_dist.errors import PlomError, warn
from plom_dist.tables import limits
from plom_dist.tables.cells import plain_cell
from plom_dist.tables.objects import from_array, from_columns
from plom_dist.tables.raw import RawTable, ReadOptions
from plom_dist.tables.selection import column_positions, names_in

NAMES_VARIABLE = "columns"  # names the columns of the matrix beside it, so its rows are samples
MATLAB_OBJECT = "a MATLAB object: save a table with writetable, or as table2array of it"
_NAMES = re.compile(
    r"columns|headers?|((col|column|var|variable|feature)s?_?)?names", re.IGNORECASE
)
_ASK = "Say where the samples are with `samples_in='rows'` or `samples_in='columns'`."


@dataclass(frozen=True)
class Variable:
    name: str
    shape: tuple[int, ...]
    kind: str  # "numbers", "text", or what else it is, for a message
    load: Callable[[], np.ndarray] = lambda: np.empty(0)
    dims: tuple[str, ...] = ()  # the names of its `axes`, if the file gives them
    names: tuple[str, ...] = ()  # and those of its columns
    labels: tuple[Sequence[str], ...] = ()  # and any labels along each axis after the first

    @property
    def axes(self) -> tuple[int, ...]:
        """The shape without its axes of length 1."""
        return tuple(length for length in self.shape if length != 1)

    def __str__(self) -> str:
        size = " x ".join(map(str, self.shape)) or "scalar"
        return f"{self.name} ({size if self.kind == 'numbers' else self.kind})"


def array_variables(
    name: str, shape: tuple[int, ...], dtype: np.dtype, load: Callable[[], np.ndarray]
) -> list[Variable]:
    """An array as a variable or, if it is made of records, as one for each field."""
    if dtype.names is None:
        kinds = dict.fromkeys("biufc", "numbers") | dict.fromkeys("SU", "text")
        return [Variable(name, shape, kinds.get(dtype.kind, f"of type {dtype}"), load)]

    def field_variables(field: str) -> list[Variable]:
        part = dtype[field]
        return array_variables(
            f"{name}.{field}", shape + part.shape, part.base, lambda: load()[field]
        )

    return [variable for field in dtype.names for variable in field_variables(field)]


def _described(variables: list[Variable]) -> str:
    more = f" and {len(variables) - 8:,} more" if len(variables) > 8 else ""
    return ", ".join(map(str, variables[:8])) + more


def _is_data(variable: Variable) -> bool:
    return variable.kind == "numbers" and len(variable.axes) in (1, 2) and 0 not in variable.axes


def is_field(variable: Variable) -> bool:
    """Whether it has more axes than a table, as a value by member, year and site does."""
    return variable.kind == "numbers" and len(variable.axes) > 2 and 0 not in variable.axes


def chosen_variables(variables: list[Variable], settings: ReadOptions) -> list[Variable]:
    """The variables that hold samples. The name of a struct or group stands for its members."""
    labelled = names_in(settings.categories)
    variables = [
        replace(v, kind="numbers") if v.kind == "text" and labelled & _spellings(v) else v
        for v in variables
    ]
    if settings.variable is None:
        # Unasked, a field would swamp the columns beside it.
        if data := list(filter(_is_data, variables)) or list(filter(is_field, variables)):
            return data
        raise PlomError(
            f"There is no vector or matrix of numbers. Found: {_described(variables) or 'nothing'}."
        )
    members = {variable.name: [variable] for variable in variables}
    for variable in filter(_is_data, variables):
        for mark in re.finditer("[./]", variable.name):
            members.setdefault(variable.name[: mark.start()], []).append(variable)
    groups = list(members.values())
    positions = column_positions(members, settings.variable, option="variable")
    chosen = list({v.name: v for position in positions for v in groups[position]}.values())
    if unfit := [v for v in chosen if not (_is_data(v) or is_field(v))]:
        raise PlomError(f"`variable`: {_described(unfit)} is no vector or matrix of numbers.")
    if not chosen:
        raise PlomError("`variable` names no variable.")
    return chosen


def _sample_axes(data: list[Variable], stated: str | None, default: str | None) -> list[int]:
    """For each variable, which of its axes runs over the samples."""
    matrices = [variable for variable in data if len(variable.axes) >= 2]

    def axes_for(side: str) -> list[int] | None:
        axes = [len(v.axes) - 1 if side == "columns" else 0 for v in data]
        return axes if len({v.axes[a] for v, a in zip(data, axes, strict=True)}) == 1 else None

    fits = {
        side: axes
        for side in ([stated] if stated else ["rows", "columns"])
        if (axes := axes_for(side))
    }
    if len(fits) == 2 and matrices:
        if fields := list(filter(is_field, data)):
            raise PlomError(
                f"{_described(fields)} is no vector or matrix, and its samples may run along the "
                "first axis or the last. Say which with `samples_in='rows'` or "
                "`samples_in='columns'`, and each place on the other axes becomes a column."
            )
        if default is None:
            raise PlomError(f"The samples of {_described(data)} may be rows or columns. {_ASK}")
        return fits[default]
    shared = set.intersection(*(set(variable.axes) for variable in data))
    if fits:
        axes = next(iter(fits.values()))
    elif not stated and len(shared) == 1 and all(len(set(v.axes)) == len(v.axes) for v in matrices):
        axes = [variable.axes.index(*shared) for variable in data]
    else:
        raise PlomError(
            f"The variables do not have the same number of {stated or 'samples'}: "
            f"{_described(data)}. Choose among them with `variable`."
        )
    count = data[0].axes[axes[0]]
    if not stated and matrices and all(max(variable.axes) > count for variable in matrices):
        warn(
            f"Read {count:,} samples, the length that {_described(data)} share. If that is "
            "the number of features, choose with `variable` and `samples_in`."
        )
    return axes


def _short_names(data: list[Variable]) -> list[str]:
    """The variables' names, without the struct or group if all are in the same one."""
    last = [re.split("[./]", variable.name)[-1] for variable in data]
    parents = {v.name.removesuffix(name) for v, name in zip(data, last, strict=True)}
    return last if len(parents) == 1 and "" not in parents else [v.name for v in data]


def _spellings(variable: Variable) -> set[str]:
    return {variable.name, re.split("[./]", variable.name)[-1], *variable.names}


def _places(variable: Variable, shape: tuple[int, ...]) -> list[str]:
    """Where each value stands in one sample of this shape: by labels, or else counted from 1."""
    labels = variable.labels or [()] * len(shape)
    axes = [given or range(1, n + 1) for given, n in zip(labels, shape, strict=True)]
    return ["".join(f"_{label}" for label in place) for place in product(*axes)]


def _joined(data: list[Variable], arrays: list[np.ndarray], decimal: str | None) -> RawTable:
    """The variables side by side. Their `arrays` have the samples on the first axis."""
    if len(data) == 1 and len(data[0].axes) == 2 and not data[0].names:
        return from_array(arrays[0], decimal)
    names: list[str] = []
    for variable, name, array in zip(data, _short_names(data), arrays, strict=True):
        limits.check_count(len(names) + prod(array.shape[1:]), limits.MAX_COLUMNS, "columns")
        if len(variable.names) == prod(array.shape[1:]):
            names += variable.names
        else:
            names += [name + place for place in _places(variable, array.shape[1:])]
    columns = [column for array in arrays for column in array.reshape(len(array), -1).T]
    return from_columns(names, columns, decimal)


def _warn_of_choice(data: list[Variable], unused: list[Variable], count: int) -> None:
    """Say what was made of a file of `count` samples in which no variable was named."""
    if fields := list(filter(is_field, data)):
        warn(
            f"Read {_described(fields)} as {count:,} samples, with a column for each place on the "
            "other axes. `variable` and `samples_in` choose otherwise."
        )
    if not unused:
        return
    hint = ""
    if any(v.kind == "text" and v.axes == (count,) for v in unused):
        hint += " To keep a list of labels, name it in `categories`."
    if any(is_field(v) and count in v.axes for v in unused):
        hint += (
            " To read an array of more axes, with a column for each place, name it in `variable` "
            "with the others that you want."
        )
    warn(f"Left out what is no vector or matrix of numbers: {_described(unused)}.{hint}")


def read_variables(
    variables: list[Variable], settings: ReadOptions, *, default: str | None
) -> RawTable:
    """Join variables sample by sample. Samples are in `default` if the shapes leave it open."""
    data = chosen_variables(variables, settings)
    limits.check_count(sum(prod(v.axes) for v in data), limits.MAX_CELLS, "cells")
    lists = [
        v for v in variables if v.kind == "text" and len(v.axes) <= 1 and _NAMES.fullmatch(v.name)
    ]
    if len(data) == 1 and any(
        v.name == NAMES_VARIABLE and v.axes == data[0].axes[1:] for v in lists
    ):
        default = "rows"
    axes = _sample_axes(data, settings.samples_in, default)
    arrays = []
    for variable, axis in zip(data, axes, strict=True):
        limits.check_shape(variable.axes)
        arrays.append(np.moveaxis(variable.load().reshape(variable.axes), axis, 0))
    table = _joined(data, arrays, settings.decimal)

    used = {variable.name for variable in data}
    for variable in lists if len(data) == 1 else []:
        if prod(variable.shape) == table.values.shape[1]:
            table = replace(
                table, names=[str(plain_cell(name)) for name in variable.load().ravel()]
            )
            used.add(variable.name)
            break
    if settings.variable is None:
        _warn_of_choice(data, [v for v in variables if v.name not in used], len(table.values))
    return table
