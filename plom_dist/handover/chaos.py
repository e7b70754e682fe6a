"""`chaos`: a sparse polynomial chaos expansion of the responses, fitted to the law.

At each point of the inputs, a response's own law is written as a series in one normal germ. Each
coefficient of that series is then expanded in the inputs' germs.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from plom_dist.answers.common import documented, finished, start
from plom_dist.answers.predictor import draws_for
from plom_dist.answers.sensitivity import independent_groups, with_responses
from plom_dist.arrays import Array, Matrix, Vector, magnitude, one_blas_thread, slabs
from plom_dist.conditioning.given import shown
from plom_dist.errors import PlomError
from plom_dist.handover.chaos_warnings import chaos_warnings
from plom_dist.handover.expansion import CHAOS, NOISE, as_dataset
from plom_dist.handover.germs import Germ, Variable
from plom_dist.handover.terms import TOLERANCE, sparse_fit, term_values
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.plan import plan_of
from plom_dist.law.plausible import Columns, Draws, PlausibleModel
from plom_dist.law.table import Positions
from plom_dist.model import Model
from plom_dist.parallel.tasks import Tasks
from plom_dist.validation.trend_scores import trend_scores

_FITTED, _HELD, _FOR_GERMS = 2**13, 2**11, 2**15  # points. The first is 13 for each term or more.
_NODES, _MOST_DRAWS = 32, 256  # of the noise at each point: in its own order, or else at random
_NOISE_DEGREE = 4  # which follows a skew and heavy tails
_CELLS, _MOST_RESPONSES = 2**21, 1000  # numbers in one task; columns, which then take 400 MB
_NEGLIGIBLE = 0.2  # of the error: terms that together are smaller add 2% to it when they go


@documented
def chaos(
    model: Model,
    *,
    features: str | Sequence[str | int] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Expand the responses in polynomials that are orthonormal for the inputs' laws.

    Each independent input is a germ. Inputs that depend on each other are one germ together, with
    polynomials in all of them. A last, standard normal germ carries what they leave unexplained.
    `save` writes the result as .json or .nc, and `evaluate` computes it at any inputs.

    Parameters
    ----------
    model : Model
        What `learn` returns, or any other Model.
    features : str or sequence, optional
        The responses. By default those that were found.
    $answer_options

    Returns
    -------
    xarray.Dataset
        `terms` has the number of each germ's polynomial, which for one input is its degree, and
        `coefficients` goes by `term` and `feature`. `polynomials` describes each germ in JSON. By
        `feature`: the `mean` and the `variance`; the expansion's own `error` against the trends,
        and theirs on held-out rows, `trend_error`, both in spreads. The Sobol indices are named as
        in `sensitivity`.

    Examples
    --------
    >>> plom.chaos(model, features="deflection_100").coefficients.dims
    ('term', 'feature')
    """
    seed = start(model, seed, workers)
    law, wanted = with_responses(model, features)
    if len(wanted) > _MOST_RESPONSES:
        raise PlomError(
            f"A chaos takes at most {_MOST_RESPONSES:,} responses, and there are {len(wanted):,}. "
            "Name some in `features`."
        )
    groups, notes = independent_groups(law)
    whole = PlausibleModel(plan_of(law, (), wanted, seed=seed, groups=groups), 0)
    with one_blas_thread():
        batches = (
            whole.plan.points(count, k) for k, count in enumerate((_FITTED, _HELD, _FOR_GERMS))
        )
        inputs = whole.draws(np.vstack(list(batches))).inputs
        many = {k: x[-_FOR_GERMS:] for k, x in inputs.items()}
        germs = [_germ(law, columns, many) for columns, _ in whole.plan.laws]
    given = (*sorted(inputs),)
    points = np.column_stack([inputs[k][:-_FOR_GERMS] for k in given])
    place: dict[str, Any] = {"workers": workers, "progress": progress}
    series, rest, units = _noise_series(law, given, wanted, points, seed, place)
    with one_blas_thread():
        columns = _named(law, dict(zip(given, points.T, strict=True)))
        terms, coefficients, errors = _expanded(germs, columns, series, rest)
    germs = [
        x.up_to(most) for x, most in zip([*germs, _noise_germ()], terms.max(axis=0), strict=True)
    ]
    names, known = [law.names[k] for k in wanted], trend_scores(law, place).errors
    of_trends = np.array([known[k][1] if k in known else np.nan for k in wanted])
    result = as_dataset(germs, terms, coefficients * units, names, errors, of_trends)
    warnings = [*whole.plan.warnings, *chaos_warnings(law, result, wanted, given, points[:_FITTED])]
    notes += ["Where runs fail, the expansion has the trends' values."] * bool(law.failure)
    return finished(result, CHAOS, model, warnings, seed=seed, notes=notes)


def _named(law: FittedLaw, columns: Columns) -> dict[str, Array]:
    """By name, and with labels in place of their codes."""
    return {law.names[k]: shown(x, law.rules[k]) for k, x in columns.items()}


def _germ(law: FittedLaw, columns: Positions, points: Columns) -> Germ:
    """A lone declared input has its table of quantiles, on which the integrals are exact."""
    declared = law.declared.by_column
    weights, words = np.full(_FOR_GERMS, 1 / _FOR_GERMS), law.law_words(columns[0])
    if columns[0] in declared:
        limited = any({*x.columns} & {*columns} for x in law.declared.limits)
        words = ", ".join(map(law.law_words, columns)) + ", with limits" * limited
        if len(columns) == 1 and not limited:
            points, weights = {columns[0]: declared[columns[0]].knots}, declared[columns[0]].weights
    variables: list[Variable] = []
    for k in columns:
        rule, own = law.rules[k], dict[str, Any](column=law.names[k])
        if rule.only_if >= 0:
            levels = dict(
                zip(law.rules[rule.only_if].values, law.rules[rule.only_if].levels, strict=True)
            )
            own |= {
                "only_if": law.names[rule.only_if],
                "only_at": [levels[x] for x in rule.only_at],
            }
        variables += [own | {"label": x} for x in rule.levels] if rule.kind == "category" else [own]
    name = " + ".join(law.names[k] for k in columns)
    return Germ.of(name, words, variables, _named(law, points), weights)


def _noise_germ(count: int | None = None) -> Germ:
    """Hermite's polynomials, or those of `count` equally likely normal quantiles."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NOISE_DEGREE + 1)
    if count:
        nodes, weights = ndtri((np.arange(count) + 0.5) / count), np.ones(count)
    variables = [{"column": NOISE}]
    return Germ.of(
        NOISE, "normal(0, 1)", variables, {NOISE: nodes}, weights / weights.sum(), _NOISE_DEGREE
    )


def _noise_series(
    law: FittedLaw, given: Positions, wanted: Positions, points: Matrix, seed: int, place: Any
) -> tuple[Array, Vector, Vector]:
    """(points, degrees, wanted); the variance that they leave; and the unit of both."""
    plan = plan_of(law, given, wanted, seed=seed)
    draws = draws_for(plan, np.empty(0), _NODES)
    count = int(np.clip(2 ** int(np.log2(2**12 / len(wanted))), _NODES, _MOST_DRAWS))
    draws = draws._replace(residuals=draws.residuals[:count], u=draws.u[:count])
    units, count = magnitude(law.table.data[:, wanted], axis=0), len(draws.u)
    basis = _noise_germ(count).at({NOISE: ndtri((np.arange(count) + 0.5) / count)})
    size = int(np.clip(_CELLS // (count * plan.width), 1, _HELD))
    blocks = [points[some] for some in slabs(len(points), size)]
    shared = PlausibleModel(plan, 0), draws, wanted, units, basis
    with Tasks(shared, label="Expanding", **place) as tasks:
        series, rest = map(
            np.concatenate, zip(*tasks.map(_series, blocks, plan.seconds(size)), strict=True)
        )
    return series, rest.mean(axis=0), units


def _series(
    shared: tuple[PlausibleModel, Draws, Positions, Vector, Matrix], points: Matrix
) -> tuple[Array, Matrix]:
    model, draws, wanted, units, basis = shared
    columns, shape = model.columns(draws, points[:, None], wanted), (len(points), len(draws.u))
    values = np.sort([np.broadcast_to(columns[k], shape) for k in wanted]) / units[:, None, None]
    series = values @ basis.T / shape[1]
    return series.transpose(1, 2, 0), np.square(values - series @ basis).mean(axis=2).T


def _expanded(
    germs: list[Germ], columns: dict[str, Array], series: Array, rest: Vector
) -> tuple[Array, Matrix, Vector]:
    """The terms, with the noise's degree last; their coefficients; and each response's error."""
    variances = series[:, 0].var(axis=0) + np.square(series[:, 1:]).sum(axis=1).mean(axis=0) + rest
    spreads = np.where(variances > 1e-26, np.sqrt(variances), 1.0)  # else it is only rounding
    y, polynomials = (series / spreads).reshape(len(series), -1), [x.at(columns) for x in germs]
    terms, flat = sparse_fit(polynomials, [x.degrees for x in germs], y, _FITTED)
    held = term_values(terms, [x[:, _FITTED:] for x in polynomials]).T

    def errors() -> Vector:
        misses = (y[_FITTED:] - held @ flat).reshape(-1, *series.shape[1:])
        return np.sqrt(np.square(misses).sum(axis=1).mean(axis=0) + rest / spreads**2)

    coefficients = flat.reshape(-1, series.shape[2])  # a view, by term and then by degree
    sizes = np.square(coefficients / errors().clip(TOLERANCE))
    order = np.argsort(sizes[1:].max(axis=1), kind="stable") + 1
    gone = (sizes[order].cumsum(axis=0) < _NEGLIGIBLE**2).all(axis=1)
    coefficients[order[gone]] = 0
    kept, degrees = np.r_[0, order[~gone][::-1]], series.shape[1]
    return np.c_[terms[kept // degrees], kept % degrees], coefficients[kept] * spreads, errors()
