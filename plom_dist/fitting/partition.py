"""The option `partition`: reads the groups that are given, or finds them."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from plom_dist.arrays import Array, one_blas_thread
from plom_dist.build_model import refit
from plom_dist.columns.relations import distinct_rows, tied_columns
from plom_dist.columns.rules import some_names
from plom_dist.errors import PlomError, log
from plom_dist.law.dependence import joined
from plom_dist.method.independence import (
    FEWEST_ROWS,
    can_test,
    dependent_pairs,
    independent_groups,
    keeps_margins,
)
from plom_dist.method.partition import Partition, members
from plom_dist.model import Model, component_labels, encoding_of, rules_of, with_warnings
from plom_dist.ranges import parse_ranges
from plom_dist.tables import column_positions

# So many components, and such a share of them, must lie outside the largest group. To split off
# fewer hardly lowers the dimension, and relies on the test where it is weakest.
_FEWEST_APART, _SHARE_APART = 2, 0.25
_COMPONENTS = re.compile(r"\s*h?-?\d+\s*(-\s*h?\d+\s*)?")
_FORMS = (
    "Give 'auto', or a list of groups: of components' numbers, such as [[1], [2, 3]], or of "
    "columns' names."
)


def partitioned(model: Model, given: Any) -> Model:
    """The plain `model`, fitted again with the partition that is `given` or asked for."""
    if given is None:
        return model
    if isinstance(given, Mapping) or not isinstance(given, Iterable):
        raise PlomError(f"`partition`: cannot read {given!r}. {_FORMS}")
    groups, every = [given] if isinstance(given, str) else list(given), np.arange(model.n_samples)
    word = groups[0] if len(groups) == 1 and isinstance(groups[0], str) else None
    if not groups or word == "none":  # the word is for the command, which has no empty list
        return model
    if word != "auto":
        partition = _given_partition(model, groups)
        model = refit(model, every, partition=partition)
        return with_warnings(model, _dependence_warnings(model, of_columns=partition.of_columns))
    if searched := find_partition(model):
        return refit(model, every, partition=searched)
    if (count := len(distinct_rows(model.data))) < FEWEST_ROWS:
        warning = (
            f"It takes {FEWEST_ROWS} distinct rows to tell that groups are independent, and there "
            f"are {count}. So all is learned as one group. If you know the groups, give them as "
            "`partition`."
        )
        return with_warnings(model, (warning,))
    log.info("No independent groups were found, so all is learned as one group.")
    return model


def find_partition(model: Model) -> Partition | None:
    """Independent groups of columns, or else of components, if there are any that the rows show."""
    if len(rows := distinct_rows(model.data)) < FEWEST_ROWS:
        return None
    with one_blas_thread():
        return _of_columns(model, rows) or _of_components(model, rows)


def _of_columns(model: Model, rows: Array) -> Partition | None:
    encoding = encoding_of(model)
    varying = np.flatnonzero(encoding.varying)
    tested = independent_groups(encoding.warp(model.data[rows])[:, varying], of_columns=True)
    if not tested.any():
        return None
    groups = joined(tuple(varying), [*(varying[x] for x in members(tested)), *_ties(model)])
    return Partition(_labels(groups, model.n_features), True, True) if len(groups) > 1 else None


def _of_components(model: Model, rows: Array) -> Partition | None:
    eta, pca = model.eta[rows], encoding_of(model).pca
    labels = independent_groups(eta, of_columns=False)
    if model.nu - np.bincount(labels).max() < max(_FEWEST_APART, _SHARE_APART * model.nu):
        return None
    if not keeps_margins(eta, np.sqrt(pca.eigenvalues)[:, None] * pca.components, labels):
        return None
    return Partition(tuple(labels.tolist()), False, True)


def _given_partition(model: Model, groups: list[Any]) -> Partition:
    texts = [_component_ranges(group, model.columns) for group in groups]
    if any(texts) and not all(texts):
        raise PlomError(f"`partition` has groups of components and groups of columns. {_FORMS}")
    if of_columns := not any(texts):
        positions = [column_positions(model.columns, x, option="partition") for x in groups]
        names, needed = [f"column {x!r}" for x in model.columns], encoding_of(model).varying
    else:
        positions = [_component_positions(text, model.nu) for text in texts]
        names, needed = [f"component {k + 1}" for k in range(model.nu)], np.ones(model.nu, bool)
    counts = Counter(k for group in positions for k in group)
    if twice := [names[k] for k, count in counts.items() if count > 1]:
        raise PlomError(f"`partition`: {twice[0]} is listed twice. Each is in one group.")
    if missing := [names[k] for k in np.flatnonzero(needed).tolist() if k not in counts]:
        raise PlomError(f"`partition` leaves out {some_names(missing)}. Each must be in a group.")
    for number in (k + 1 for k, group in enumerate(positions) if not needed[group].any()):
        raise PlomError(f"`partition`: group {number} has only constant columns. Leave it out.")
    labels = _labels(positions, len(names))
    for tie in _ties(model) if of_columns else ():
        if len({labels[k] for k in tie if needed[k]}) > 1:
            raise PlomError(
                f"`partition`: a rule ties {some_names([repr(model.columns[k]) for k in tie])} "
                "together, so they are not independent. Put them in one group."
            )
    return Partition(labels, of_columns, False)


def _component_ranges(group: Any, columns: list[str]) -> str | None:
    """A group of components as one text. None for a group of columns."""
    items = list(group) if isinstance(group, Iterable) and not isinstance(group, str) else [group]
    if not items or not all(
        isinstance(x, str | Integral) and not isinstance(x, bool) for x in items
    ):
        raise PlomError(f"`partition`: cannot read the group {group!r}. {_FORMS}")
    parts = [part for x in items if isinstance(x, str) for part in x.split(",")]
    if any(part.strip() in columns or not _COMPONENTS.fullmatch(part) for part in parts):
        return None
    return ",".join(map(str, items)).replace("h", "")


def _component_positions(text: Any, nu: int) -> list[int]:
    try:
        return [k - 1 for k in parse_ranges(text, name="partition", largest=nu)]
    except PlomError as error:
        raise PlomError(
            f"{error} Numbers are components, counted from 1, and the PCA keeps {nu}. Give "
            "columns by their names."
        ) from None


def _labels(groups: Iterable[Iterable[int]], count: int) -> tuple[int, ...]:
    """A constant column that no group names is in the first."""
    label_of = {k: label for label, group in enumerate(groups) for k in group}
    return tuple(label_of.get(k, 0) for k in range(count))


def _ties(model: Model) -> list[tuple[int, ...]]:
    """The columns of each rule that spans several, which no pairing of groups may break."""
    if not (rules := rules_of(model)):
        return []
    related: Array = np.flatnonzero([bool(rule.relation) for rule in rules.columns])
    return [*rules.ordering, *tied_columns(model.data, related)]


def _dependence_warnings(model: Model, *, of_columns: bool) -> tuple[str, ...]:
    eta, labels = model.eta[distinct_rows(model.data)], component_labels(model)
    if not (labels.any() and can_test(len(eta), labels)):
        return ()
    with one_blas_thread():
        links = dependent_pairs(eta, labels, of_columns=of_columns)
    pairs = [f"{a + 1} and {b + 1}" for a, b in np.argwhere(np.triu(links | links.T))]
    message = (
        f"These groups of `partition` depend on each other: {some_names(pairs)}. The learned rows "
        "lose that dependence. Join them, or use `partition='auto'`."
    )
    return (message,) * bool(pairs)
