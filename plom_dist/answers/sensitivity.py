"""`sensitivity`: Sobol's indices of each response, by Saltelli's and Jansen's estimators."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from plom_dist.answers.common import affordable, documented, finished, start
from plom_dist.answers.interval import Interval
from plom_dist.answers.summary import INTERVAL, allowance, plain_attrs
from plom_dist.arrays import Array, Matrix, Vector, magnitude, one_blas_thread
from plom_dist.columns.relations import tied_columns
from plom_dist.columns.rules import some_names
from plom_dist.errors import PlomError
from plom_dist.generators.base import law_of
from plom_dist.law.crowding import crowding_warnings
from plom_dist.law.curves import with_axis
from plom_dist.law.dependence import Dependence
from plom_dist.law.failure import FAILS
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.found_limits import mixtures
from plom_dist.law.plan import plan_of
from plom_dist.law.plausible import PLAUSIBLE, Draws, Plan, PlausibleModel, best_columns
from plom_dist.law.table import Positions
from plom_dist.model import Model
from plom_dist.parallel.tasks import Tasks
from plom_dist.report.text import table
from plom_dist.runs.origin import ResultKind, in_shape
from plom_dist.tables import column_positions

_POINTS, _BATCHES = 2**10, 32  # together they give an index to about 0.002
_MOST_FEATURES, _MOST_INPUTS = 6, 12  # that are shown: about one screen
_MUCH_UNEXPLAINED = 0.5
_MIXTURE = (
    "The shares of a mixture keep {}, so none can change alone. They count as one input, whose "
    "index is that of the blend as a whole. To compare blends, use predict or optimize."
)
_MEASURED = (
    "For {}, the variance is that of a new run at the calibrated inputs, with fresh noise. The "
    "calibration itself may have left less."
)
_FAILURES = (
    "{:.0%} of the runs fail, and the indices take the trends' values for them. If they all gave "
    "the table's least or greatest result, an index would move by up to {:.2f}."
)


@documented
def sensitivity(
    model: Model,
    *,
    features: str | Sequence[str | int] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Find which inputs matter: the share of each response's variance that each one causes.

    Inputs that depend on each other count as one, named as in "Fx + Fy". To say yourself which
    do, give `groups` to `learn`.

    Parameters
    ----------
    model : Model
        What `learn` returns, or any other Model.
    features : str or sequence, optional
        The responses to explain. By default those that were found. Name one that is too noisy for
        that.
    $answer_options

    Returns
    -------
    xarray.Dataset
        By `feature` and `input`: `first_order`, the share that an input causes alone, and `total`,
        which adds its interactions. By `feature`: `unexplained`, the share that no input causes.
        Each has a 95% interval, as in `total_low` and `total_high`.

    Examples
    --------
    >>> plom.sensitivity(model, features="deflection_100").total.dims
    ('feature', 'input')
    """
    seed = start(model, seed, workers)
    law, wanted = with_responses(model, features)
    groups, notes = independent_groups(law)
    plan = affordable(
        plan_of(law, (), {*wanted, *[FAILS] * bool(law.failure)}, seed=seed, groups=groups)
    )
    seconds = plan.seconds(_POINTS * (2 * len(groups) + 3))
    items = [(0, batch, None) for batch in range(_BATCHES)] + [(x, 0, None) for x in PLAUSIBLE]
    shared = plan, groups, wanted, magnitude(law.table.data[:, wanted], axis=0)
    with Tasks(shared, label="Indices", workers=workers, progress=progress) as tasks:
        sums = np.array(tasks.map(_variances, items, seconds))
        ends = np.sort(law.table.data[:, wanted], axis=0)[[0, -1]] if law.failure else ()
        moved = [tasks.map(_variances, [(0, k, x) for k in range(_BATCHES)], seconds) for x in ends]
    each, whole = _shares(sums), _shares(sums[:_BATCHES].mean(axis=0))
    error = each[:_BATCHES].std(axis=0, ddof=1) / np.sqrt(_BATCHES)
    doubt = Interval.of(whole, each[_BATCHES:] - each[0], error)
    variables: dict[str, Any] = {}
    for end, shares in zip(("", "_low", "_high"), (whole, *doubt.interval()), strict=True):
        first, total = shares.clip(0, 1)
        variables[f"first_order{end}"] = ("feature", "input"), np.minimum(first, total)[:-1].T
        variables[f"total{end}"] = ("feature", "input"), total[:-1].T
        variables[f"unexplained{end}"] = ("feature",), total[-1]
    names = np.array(law.names, dtype=object)
    inputs = np.array([" + ".join(names[list(group)]) for group in groups], dtype=object)
    result = xr.Dataset(variables, {"feature": names[list(wanted)], "input": inputs})
    result, warnings = (
        with_axis(result, law.axis[list(wanted)]),
        [*plan.warnings, *crowding_warnings(law)],
    )
    notes += [_MIXTURE.format(x.text) for x in mixtures(law)]
    if measured := [repr(law.names[k]) for k in wanted if k in law.measured]:
        notes.append(_MEASURED.format(some_names(measured)))
    if moved:
        share = best_columns(plan, _POINTS * _BATCHES, [FAILS])[FAILS].mean()
        shift = np.abs(_shares(np.mean(moved, axis=1)).clip(0, 1) - whole.clip(0, 1)).max()
        notes.append(_FAILURES.format(share, shift))
    if (worst := result.unexplained.max().item()) > _MUCH_UNEXPLAINED:
        warnings.append(
            f"No input explains {worst:.0%} of the variance of "
            f"{result.unexplained.idxmax().item()!r}. That is noise, an input that the table "
            "lacks, or a trend that so few rows cannot show."
        )
    return finished(result, _INDICES, model, warnings, seed=seed, notes=notes)


def with_responses(model: Model, features: Any) -> tuple[FittedLaw, Positions]:
    law = law_of(model)
    responses = tuple(sorted(k for x in law.structure.responses for k in x.columns))
    wanted = tuple(k for k in responses if law.rules[k].kind != "category")
    if features is not None:
        wanted = tuple(column_positions(law.names, features, option="features"))
    for k in wanted:
        if law.table.rules[k].kind == "category" or not law.table.varying[k]:
            raise PlomError(f"`features`: {law.names[k]!r} has no variance to explain.")
    if len({*responses, *wanted}) == law.table.varying.sum():
        raise PlomError("`features` leaves no column as an input.")
    for k in sorted({*wanted} - {*responses}) if law.declared.columns else ():
        raise PlomError(f"`features`: {law.names[k]!r} is one of the declared inputs.")
    if not {*wanted} <= {*responses}:
        law = law.with_responses(tuple(sorted({*responses, *wanted})))
    if why := law.structure.unsearched:
        raise PlomError(f"The indices need a trend, but {why}. Leave some columns out.")
    if not wanted:
        raise PlomError(
            "No column follows closely from the others, so none counts as a response. Name the "
            "responses in `features`."
        )
    return law, wanted


def independent_groups(law: FittedLaw) -> tuple[tuple[Positions, ...], list[str]]:
    """A false link would hide two inputs' own indices, so here it takes a clearer one."""
    groups, table = law.structure.groups, law.table
    if law.roles.groups is not None or all(len(group) == 1 for group in groups):
        return groups, []
    if not (inputs := tuple(k for k in law.structure.inputs if k not in law.declared.columns)):
        return groups, []
    numbers = np.array([k for k in inputs if table.rules[k].kind != "category"], int)
    tied = tied_columns(table.data, numbers)
    with one_blas_thread():
        strict = Dependence(table, inputs).groups(
            [*tied, *(x.columns for x in law.limits)], strict=True
        )
    strict += law.declared.groups
    notes = [
        f"{' + '.join(law.names[k] for k in group)} may depend a little on each other, and "
        "count as independent. If they do, name them as a group when learning."
        for group in groups
        if not any({*group} <= {*other} for other in strict)
    ]
    return strict, notes


def _variances(
    shared: tuple[Plan, tuple[Positions, ...], Positions, Vector],
    item: tuple[int, int, Vector | None],
) -> Array:
    """(first-order, total and whole; each group, and then the residuals; features)

    The item is a model's number, a batch, and any values for the runs that fail.
    """
    (plan, groups, wanted, units), (number, batch, of_failed) = shared, item
    model = PlausibleModel(plan, number)
    one, other = map(model.draws, np.split(plan.points(_POINTS, batch, copies=2), 2, axis=1))

    def responses(draws: Draws) -> Matrix:
        columns = model.columns(
            draws, np.empty((1, 0)), [*wanted, *[FAILS] * (of_failed is not None)]
        )
        values = np.array([np.broadcast_to(columns[k], _POINTS) for k in wanted])
        if of_failed is not None:
            values = np.where(draws.u[:, 0] * 1031 % 1 < columns[FAILS], of_failed[:, None], values)
        return values / units[:, None]

    swapped = [{k: other.inputs[k] for k in group if k in other.inputs} for group in groups]
    first, second = responses(one), responses(other)
    again = responses(other._replace(inputs=one.inputs))

    def changes_from(at: Matrix, noise: Draws) -> Array:
        mixed = (noise._replace(inputs=one.inputs | inputs) for inputs in swapped)
        return np.array([*(responses(x) - at for x in mixed), again - first])

    changes, with_other_noise = changes_from(first, one), changes_from(again, other)
    # What an input does to the size of the noise is unexplained, so it is no part of its total.
    total = (changes * with_other_noise).mean(axis=-1) / 2
    both = np.hstack([first, second])
    alone = ((second - both.mean(axis=1, keepdims=True)) * changes).mean(axis=-1)
    return np.array(np.broadcast_arrays(alone, total, both.var(axis=1)))


def _shares(variances: Array) -> Array:
    return variances[..., :2, :, :] / variances[..., 2:, :, :].clip(1e-300)


def _lines(indices: xr.Dataset) -> list[str]:
    indices, lines = in_shape(indices), []
    count = indices.sizes["feature"]
    for place in np.unique(np.linspace(0, count - 1, _MOST_FEATURES).round().astype(int)):
        most, header, rows = index_rows(indices.isel(feature=place))
        lines += [most, *table(header, rows), ""]
    if count > _MOST_FEATURES:
        lines.append(f"These are {_MOST_FEATURES} of {count:,} responses. The figure has all.")
    about = f"Each figure is a share of the response's variance. {allowance(indices)}"
    return [*lines, about, *indices.attrs["notes"]]


def index_rows(one: xr.Dataset) -> tuple[str, list[str], list[list[str]]]:
    """Of one response: a sentence, and a table's header and rows."""
    ranked = one.sortby(one.total, ascending=False)
    shown = (ranked.isel(input=k) for k in range(min(ranked.sizes["input"], _MOST_INPUTS)))
    rows = [[x.input.item(), *_cells(x, "first_order"), *_cells(x, "total")] for x in shown]
    rows.append(["(unexplained)", "", "", *_cells(ranked, "unexplained")])
    most = f"{ranked.feature.item()} depends most on {rows[0][0]} ({ranked.total[0].item():.0%})"
    return most, ["input", "alone", INTERVAL, "in total", INTERVAL], rows


def _cells(one: xr.Dataset, name: str) -> list[str]:
    value, low, high = (one[name + end].item() for end in ("", "_low", "_high"))
    return [f"{value:.3f}", f"{low:.3f} to {high:.3f}"]


def _table(indices: xr.Dataset) -> pd.DataFrame:
    return in_shape(indices).to_dataframe(["feature", "input"]).reset_index()


def _object(indices: xr.Dataset) -> dict[str, Any]:
    return plain_attrs(indices) | {"indices": _table(indices).to_dict("records")}


_INDICES = ResultKind("sensitivity", _lines, _object, _table)
